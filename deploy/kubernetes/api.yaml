apiVersion: v1
kind: Service
metadata:
  name: calibrant-api
spec:
  selector: { app: calibrant, part: api }
  ports:
    - port: 8000
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: calibrant-api
  labels: { app: calibrant }
spec:
  replicas: 1
  selector:
    matchLabels: { app: calibrant, part: api }
  template:
    metadata:
      labels: { app: calibrant, part: api }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      volumes:
        - name: models
          persistentVolumeClaim: { claimName: calibrant-models }
      containers:
        - name: api
          image: calibrant:0.1.0
          args: [calibrant, serve, --host, 0.0.0.0, --port, "8000"]
          envFrom:
            - configMapRef: { name: calibrant }
            - secretRef: { name: calibrant }
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          resources:
            requests: { cpu: 100m, memory: 256Mi }
          volumeMounts:
            - { name: models, mountPath: /models, readOnly: true }
          ports:
            - containerPort: 8000
          startupProbe:
            httpGet: { path: /healthz, port: 8000 }
            failureThreshold: 12
          livenessProbe:
            httpGet: { path: /healthz, port: 8000 }
            timeoutSeconds: 10
          # An unready pod leaves its Service, and the API works without a scheduler or a broker.
          readinessProbe:
            httpGet: { path: "/readyz?only=database", port: 8000 }
            timeoutSeconds: 10
