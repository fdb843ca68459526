apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: calibrant-home
spec:
  # A lost pod's run is continued by another, perhaps on another node.
  accessModes: [ReadWriteMany]
  resources:
    requests: { storage: 50Gi }
---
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
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
      volumes:
        - name: home
          persistentVolumeClaim: { claimName: calibrant-home }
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
          # No liveness probe: an outage of the database would restart the pod, and kill its models.
          readinessProbe:
            exec: { command: [calibrant, health, worker] }
            periodSeconds: 30
            timeoutSeconds: 20
