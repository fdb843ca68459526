# Only Calibrant's own pods may reach its Postgres and Redis.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: calibrant-stores
spec:
  podSelector:
    matchLabels: { app: calibrant }
    matchExpressions:
      - { key: part, operator: In, values: [postgres, redis] }
  ingress:
    - from:
        - podSelector:
            matchLabels: { app: calibrant }
