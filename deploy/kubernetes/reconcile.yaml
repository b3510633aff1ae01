apiVersion: batch/v1
kind: CronJob
metadata:
  name: stagewire-reconcile
spec:
  schedule: 0 3 * * *
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 1
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false  # they would set variables that start with STAGEWIRE_
          securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
          volumes: [{name: scratch, emptyDir: {}}]
          containers:
            - name: reconcile
              image: stagewire
              args: [reconcile, --json]
              envFrom: [{configMapRef: {name: stagewire}}, {secretRef: {name: stagewire}}]
              securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
              volumeMounts: [{name: scratch, mountPath: /tmp}]
              resources: {requests: {cpu: 500m, memory: 1Gi}, limits: {memory: 4Gi}}
