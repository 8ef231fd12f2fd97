apiVersion: v1
kind: Service
metadata:
  name: heartgate
spec:
  selector: {app: heartgate}
  ports:
    - {name: http, port: 80, targetPort: http}
