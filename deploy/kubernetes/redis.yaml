apiVersion: v1
kind: Service
metadata:
  name: calibrant-redis
spec:
  selector: { app: calibrant, part: redis }
  ports:
    - port: 6379
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: calibrant-redis
spec:
  replicas: 1
  selector:
    matchLabels: { app: calibrant, part: redis }
  template:
    metadata:
      labels: { app: calibrant, part: redis }
    spec:
      automountServiceAccountToken: false
      containers:
        - name: redis
          image: redis:7
          args: [redis-server, --save, "", --requirepass, $(REDISCLI_AUTH)]
          env:
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: { name: calibrant, key: CALIBRANT_BROKER_PASSWORD }
          resources:
            requests: { cpu: 50m, memory: 64Mi }
          readinessProbe:
            exec: { command: [redis-cli, -e, -h, 127.0.0.1, ping] }
            timeoutSeconds: 5
