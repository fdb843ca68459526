apiVersion: apps/v1
kind: Deployment
metadata:
  name: calibrant-worker
  labels: { app: calibrant }
spec:
  replicas: 2
  selector:
    matchLabels: { app: calibrant, part: worker }
  template:
    metadata:
      labels: { app: calibrant, part: worker }
      annotations:
        cluster-autoscaler.kubernetes.io/safe-to-evict: "false"
    spec:
      serviceAccountName: calibrant-worker
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
      volumes:
        - name: home
          persistentVolumeClaim: { claimName: calibrant-home }
        - name: models
          persistentVolumeClaim: { claimName: calibrant-models }
      containers:
        - name: worker
          image: calibrant:0.1.0
          args: [calibrant, worker]
          envFrom:
            - configMapRef: { name: calibrant }
            - secretRef: { name: calibrant }
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          # Add what your models need, if they run in the pod.
          resources:
            requests: { cpu: "1", memory: 1Gi }
          volumeMounts:
            - { name: home, mountPath: /var/lib/calibrant }
            # Writable, since it is filled through a worker.
            - { name: models, mountPath: /models }
          # No liveness probe: an outage of the database would restart the pod, and kill its models.
          readinessProbe:
            exec: { command: [calibrant, health, worker] }
            periodSeconds: 30
            timeoutSeconds: 20
