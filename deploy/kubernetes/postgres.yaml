# Leave this file out if you have a Postgres, and name yours in settings.yaml.
apiVersion: v1
kind: Service
metadata:
  name: calibrant-postgres
spec:
  clusterIP: None
  selector: { app: calibrant, part: postgres }
  ports:
    - port: 5432
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: calibrant-postgres
spec:
  serviceName: calibrant-postgres
  selector:
    matchLabels: { app: calibrant, part: postgres }
  template:
    metadata:
      labels: { app: calibrant, part: postgres }
    spec:
      automountServiceAccountToken: false
      containers:
        - name: postgres
          image: postgres:17
          args: [postgres, -c, max_connections=300]
          env:
            - { name: POSTGRES_USER, value: calibrant }
            - name: POSTGRES_PASSWORD
              valueFrom:
                secretKeyRef: { name: calibrant, key: PGPASSWORD }
            # The volume's root may hold lost+found, and initdb wants an empty folder.
            - { name: PGDATA, value: /var/lib/postgresql/data/calibrant }
          resources:
            requests: { cpu: 250m, memory: 512Mi }
          volumeMounts:
            - { name: database, mountPath: /var/lib/postgresql/data }
          readinessProbe:
            exec: { command: [pg_isready, --host=127.0.0.1, --username=calibrant] }
            timeoutSeconds: 5
  volumeClaimTemplates:
    - metadata:
        name: database
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
