# What a worker needs to run batches as Jobs, in its own namespace only.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: calibrant-worker
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: calibrant-worker
rules:
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [create, get, list, delete]
  - apiGroups: [""]
    # To say why a Job waits.
    resources: [pods, events, persistentvolumeclaims]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: calibrant-worker
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: calibrant-worker }
subjects:
  - { kind: ServiceAccount, name: calibrant-worker }
