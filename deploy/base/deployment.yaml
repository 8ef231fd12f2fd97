apiVersion: apps/v1
kind: Deployment
metadata:
  name: heartgate
spec:
  replicas: 2
  selector:
    matchLabels: {app: heartgate}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app: heartgate}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: heartgate}
      containers:
        - name: heartgate
          image: heartgate
          ports:
            - {name: http, containerPort: 8080}
            - {name: metrics, containerPort: 9090}
          env:
            - {name: POD_NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
            - {name: HEARTGATE_ISSUER, value: "http://heartgate.$(POD_NAMESPACE).svc"}
            - {name: HEARTGATE_METRICS_LISTEN, value: "0.0.0.0:9090"}
            - {name: HEARTGATE_DRAIN_SECONDS, value: "10"}
            - {name: HEARTGATE_DEVICE, value: cpu}
            - {name: HEARTGATE_MASTER_KEY_FILE, value: /run/heartgate/master-key}
            - name: DATABASE_URL
              valueFrom:
                secretKeyRef: {name: heartgate, key: database-url}
            - name: HEARTGATE_ADMIN_KEY
              valueFrom:
                secretKeyRef: {name: heartgate, key: admin-key}
            - name: HEARTGATE_NEXT_MASTER_KEY
              valueFrom:
                secretKeyRef: {name: heartgate, key: next-master-key, optional: true}
          volumeMounts:
            - {name: master-key, mountPath: /run/heartgate, readOnly: true}
          # A start that changes the model re-reads every recording first.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 3
            timeoutSeconds: 3
            failureThreshold: 2
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      volumes:
        - name: master-key
          secret:
            secretName: heartgate
            defaultMode: 0440
            items: [{key: master-key, path: master-key}]
