apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base]
images:
  - {name: heartgate, newTag: 0.3.0-cuda}
patches:
  - path: gpu.yaml
