# Needs a Secret named heartgate with the keys database-url, master-key and admin-key.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [deployment.yaml, service.yaml, disruption-budget.yaml, network-policy.yaml]
images:
  - {name: heartgate, newTag: 0.3.0}
