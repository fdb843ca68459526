apiVersion: batch/v1
kind: Job
metadata:
  name: calibrant-migrate
spec:
  # It must be gone before the next release's can be applied.
  ttlSecondsAfterFinished: 600
  backoffLimit: 10
  template:
    metadata:
      labels: { app: calibrant, part: migrate }
    spec:
      restartPolicy: OnFailure
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: migrate
          image: calibrant:0.1.0
          args: [calibrant, db, upgrade]
          envFrom:
            - configMapRef: { name: calibrant }
            - secretRef: { name: calibrant }
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          resources:
            requests: { cpu: 100m, memory: 192Mi }
