apiVersion: apps/v1
kind: Deployment
metadata:
  name: heartgate
spec:
  # A spare GPU for a third pod cannot be counted on.
  strategy:
    rollingUpdate: {maxUnavailable: 1, maxSurge: 0}
  template:
    spec:
      tolerations:
        - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
      containers:
        - name: heartgate
          env:
            - {name: HEARTGATE_DEVICE, value: cuda}
          resources:
            requests: {cpu: "4", memory: 3Gi}
            limits: {cpu: "8", memory: 6Gi, nvidia.com/gpu: 1}
