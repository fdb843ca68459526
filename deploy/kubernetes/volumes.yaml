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
# Models' directories. The API checks their templates and inputs, and the workers run them.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: calibrant-models
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: { storage: 10Gi }
