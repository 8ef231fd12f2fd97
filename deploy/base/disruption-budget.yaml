apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: heartgate
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: heartgate}
