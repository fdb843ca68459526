"""docker-compose.yml, run by docker-compose on the private podman."""

import json
import shutil

from tests.deploy.checkout import PASSWORD, ROOT, run
from tests.deploy.system.podman import BASE
from tests.support.clusters import program

_INSTALL = "RUN apt-get update && apt-get install -y --no-install-recommends"
# Debian's servers under the official images' names, taking the same settings.
STAND_INS = {
    "redis:7": f"""
FROM {BASE}
{_INSTALL} redis-server
ENTRYPOINT ["sh", "-c", "exec \\"$@\\" --protected-mode no", "sh"]
""",
    "postgres:17": f"""
FROM {BASE}
{_INSTALL} postgresql && install -d -o postgres /var/lib/postgresql/data
ENV PATH=/usr/lib/postgresql/15/bin:$PATH PGDATA=/var/lib/postgresql/data
RUN echo '[ -e $PGDATA/base ] || {{ printenv POSTGRES_PASSWORD >/tmp/password &&' \\
    'initdb -E UTF8 -U $POSTGRES_USER --pwfile /tmp/password &&' \\
    'echo "host all all all scram-sha-256" >>$PGDATA/pg_hba.conf &&' \\
    'echo "CREATE DATABASE $POSTGRES_USER" | postgres --single postgres; }};' \\
    'exec "$@" -h 0.0.0.0' >/start
USER postgres
ENTRYPOINT ["sh", "/start"]
""",
}


class Stack:
    def __init__(self, podman, folder, models):
        self.podman, self.folder = podman, folder
        folder.mkdir()
        shutil.copy(ROOT / "docker-compose.yml", folder)
        settings = {"POSTGRES_PASSWORD": PASSWORD, "REDIS_PASSWORD": PASSWORD}
        settings |= {"MODELS_FOLDER": models}
        settings |= {"CALIBRANT_GRACE_SECONDS": 8, "CALIBRANT_SILENCE_SECONDS": 8}
        (folder / ".env").write_text("".join(f"{k}='{v}'\n" for k, v in settings.items()))
        self.token = None

    def shell(self, script):
        """Here `docker compose` is docker-compose, and both clients talk to podman."""
        compose = f'shift; {program("docker-compose")} "$@"'
        plain = f'{program("docker")} --host "$DOCKER_HOST" "$@"'
        docker = f'docker() {{ if [ "$1" = compose ]; then {compose}; else {plain}; fi; }}'
        command = *self.podman.inside, "sh", "-ec", f"{docker}\n{script}"
        with self.podman.checking_health():
            return run(*command, cwd=self.folder, env=self.podman.environment)

    def compose(self, words):
        return self.shell(f"docker compose {words}")

    def containers(self, service):
        label = f"--filter=label=com.docker.compose.service={service}"
        return self.podman.run("ps", "-q", label).split()

    def is_healthy(self, service):
        checks = (self.podman.attempt("healthcheck", "run", c) for c in self.containers(service))
        return {check.returncode for check in checks} == {0}

    def api(self, path, body=None):
        """Through the published port."""
        options = ["--fail-with-body", "-sS", "--noproxy", "*", "--oauth2-bearer", self.token]
        options += ["--json", json.dumps(body)] if body else []
        address = f"http://127.0.0.1:8000/api/v1/{path}"
        return json.loads(run(*self.podman.inside, program("curl"), *options, address))
