# Run it before the first start, and at each upgrade. It removes itself ten minutes after it ends.
apiVersion: batch/v1
kind: Job
metadata: {name: migrate, namespace: tercet}
spec:
  backoffLimit: 3
  ttlSecondsAfterFinished: 600
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: tercet
          image: registry.example/tercet:0.1.0
          args: [migrate]
          envFrom: [configMapRef: {name: settings}, secretRef: {name: operator-logins}]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 512Mi}
          volumeMounts: [{name: ca, mountPath: /etc/tercet/ca}]
      volumes: [{name: ca, configMap: {name: authorities}}]
