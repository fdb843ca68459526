# Set POSTGRES_PASSWORD and REDIS_PASSWORD in .env, then:
#   docker compose up --build --detach --scale worker=2
# See docs/how-to/deploy.md.

x-calibrant: &calibrant
  image: calibrant:0.1.0
  environment:
    CALIBRANT_DATABASE_URL: postgresql://calibrant@postgres:5432/calibrant
    CALIBRANT_BROKER_URL: redis://redis:6379/0
    # Outside the URLs they need no escaping. Models do not inherit them.
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    CALIBRANT_BROKER_PASSWORD: ${REDIS_PASSWORD:?Set REDIS_PASSWORD in .env}
    CALIBRANT_GRACE_SECONDS: ${CALIBRANT_GRACE_SECONDS:-}
    CALIBRANT_SILENCE_SECONDS: ${CALIBRANT_SILENCE_SECONDS:-}
    CALIBRANT_KEEP_DAYS: ${CALIBRANT_KEEP_DAYS:-}
    CALIBRANT_LOG_FORMAT: ${CALIBRANT_LOG_FORMAT:-}
  volumes:
    - home:/var/lib/calibrant
    - ${MODELS_FOLDER:-models}:/models:ro
  depends_on:
    migrate: { condition: service_completed_successfully }
    redis: { condition: service_healthy }
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges"]

x-probe: &probe
  interval: 30s
  timeout: 20s
  start_period: 60s

services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: calibrant
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    # A busy worker or API may hold some fifty connections.
    command: [postgres, -c, max_connections=300]
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the server that sets up a new volume answers on the socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=calibrant]
      interval: 5s
      start_period: 60s
    restart: unless-stopped

  redis:
    image: redis:7
    # Its messages only say "look for what is due", so it need keep nothing.
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?Set REDIS_PASSWORD in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?Set REDIS_PASSWORD in .env}
    healthcheck:
      test: [CMD, redis-cli, -e, -h, 127.0.0.1, ping]
      interval: 5s
    restart: unless-stopped

  migrate:
    <<: *calibrant
    build: .
    command: [calibrant, db, upgrade]
    depends_on:
      postgres: { condition: service_healthy }
    restart: "no"

  api:
    <<: *calibrant
    command: [calibrant, serve, --host, 0.0.0.0, --port, "8000"]
    ports:
      - ${API_ADDRESS:-127.0.0.1}:${API_PORT:-8000}:8000
    healthcheck:
      <<: *probe
      test: >-
        python3 -c "import http.client, sys;
        api = http.client.HTTPConnection('127.0.0.1', 8000); api.request('GET', '/readyz');
        answer = api.getresponse(); print(answer.read().decode()); sys.exit(answer.status != 200)"

  scheduler:
    <<: *calibrant
    command: [calibrant, scheduler]
    healthcheck:
      <<: *probe
      test: [CMD, calibrant, health, scheduler]

  worker:
    <<: *calibrant
    command: [calibrant, worker]
    healthcheck:
      <<: *probe
      test: [CMD, calibrant, health, worker]

volumes:
  database:
  home:
  models:
