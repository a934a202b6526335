# Its hostNetwork and hostPath need a namespace at the privileged Pod Security level.
# It uses the image from the Containerfile; if you push that to a
# registry, change its name below. It needs a Secret named s3nd with
# AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and S3ND_AUTH_TOKEN. The nodes must have loaded tcp_bbr.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: s3nd
spec:
  selector:
    matchLabels: { app: s3nd }
  template:
    metadata:
      labels: { app: s3nd }
    spec:
      # Scripts on the node reach it at localhost, and its sockets get the node's own TCP settings.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      automountServiceAccountToken: false
      # A Service named s3nd would set S3ND_PORT to a URL, and the daemon would not start.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      containers:
        - name: s3nd
          image: localhost/s3nd:1.1.0
          envFrom:
            - secretRef: { name: s3nd }
          env:
            - { name: S3ND_ENDPOINT_URL, value: 'https://s3.example.org' }
            - { name: S3ND_HOST, value: '' }
            - { name: S3ND_ALLOWED_ROOTS, value: /data }
            - { name: S3ND_UPLOAD_PARTSIZE, value: auto }
            - { name: S3ND_UPLOAD_BWLIMIT_TOTAL, value: 4G }
          ports:
            - { name: http, containerPort: 15555 }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 5
          resources:
            # No CPU limit: throttling would land in the middle of a burst.
            requests: { cpu: '2', memory: 512Mi }
          securityContext:
            runAsNonRoot: true
            runAsUser: 65534
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          volumeMounts:
            - { name: data, mountPath: /data, readOnly: true }
      volumes:
        - name: data
          hostPath: { path: /data, type: Directory }
