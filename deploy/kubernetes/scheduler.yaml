apiVersion: apps/v1
kind: Deployment
metadata:
  name: calibrant-scheduler
  labels: { app: calibrant }
spec:
  replicas: 1
  selector:
    matchLabels: { app: calibrant, part: scheduler }
  template:
    metadata:
      labels: { app: calibrant, part: scheduler }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: scheduler
          image: calibrant:0.1.0
          args: [calibrant, scheduler]
          envFrom:
            - configMapRef: { name: calibrant }
            - secretRef: { name: calibrant }
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          resources:
            requests: { cpu: 50m, memory: 192Mi }
          readinessProbe:
            exec: { command: [calibrant, health, scheduler] }
            periodSeconds: 30
            timeoutSeconds: 20
