# In: from namespaces labelled heartgate-client=true, and metrics from `monitoring`. Out: DNS, Postgres and PgBouncer.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: heartgate
spec:
  podSelector:
    matchLabels: {app: heartgate}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {heartgate-client: "true"}
      ports: [{port: 8080}]
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports: [{port: 9090}]
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}, {port: 5432}, {port: 6432}]
