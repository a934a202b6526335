# Copies a bucket between two stores, with a shard in each pod. It meets the restricted Pod Security level.
#   kubectl create secret generic s3nd-stores --from-file=config      # an AWS config file with the profiles old and new
#   kubectl create configmap s3nd-plan --from-file=plan.json
#   kubectl apply -f shards-job.yaml
#   kubectl logs --selector job-name=s3nd-copy --tail=-1 | s3nd summary -
apiVersion: batch/v1
kind: Job
metadata:
  name: s3nd-copy
spec:
  completionMode: Indexed
  completions: 16
  parallelism: 16
  backoffLimitPerIndex: 3
  podFailurePolicy:
    rules:
      # A mistake in the command would be the same in every pod.
      - { action: FailJob, onExitCodes: { operator: In, values: [2] } }
      - { action: Ignore, onPodConditions: [{ type: DisruptionTarget }] }
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      containers:
        - name: s3nd
          image: localhost/s3nd:1.1.0
          args:
            - sync
            - --shard=auto
            - --shard-plan=/plan/plan.json
            - --source-profile=old
            - --profile=new
            - --json
            - --quiet
            - --detailed-exit-status
            - s3://survey
            - s3://survey
          env:
            # The same as completions, which Kubernetes does not tell a pod.
            - { name: JOB_COMPLETION_COUNT, value: '16' }
            - { name: AWS_CONFIG_FILE, value: /stores/config }
            - { name: AWS_EC2_METADATA_DISABLED, value: 'true' }
          resources:
            requests: { cpu: '1', memory: 1Gi }
          securityContext:
            runAsNonRoot: true
            runAsUser: 65534
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          volumeMounts:
            - { name: stores, mountPath: /stores, readOnly: true }
            - { name: plan, mountPath: /plan, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: stores, secret: { secretName: s3nd-stores } }
        - { name: plan, configMap: { name: s3nd-plan } }
        - { name: tmp, emptyDir: {} }
