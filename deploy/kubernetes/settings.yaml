# The passwords are in a Secret named calibrant, as PGPASSWORD and CALIBRANT_BROKER_PASSWORD.
# See docs/how-to/deploy.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: calibrant
data:
  CALIBRANT_DATABASE_URL: postgresql://calibrant@calibrant-postgres:5432/calibrant
  CALIBRANT_BROKER_URL: redis://calibrant-redis:6379/0
  CALIBRANT_LOG_FORMAT: json
