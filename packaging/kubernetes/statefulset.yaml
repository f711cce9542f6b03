---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: hearsay
spec:
  serviceName: hearsay-peers
  replicas: 3
  # No pod is ready until --min-members have started, so none may wait for the one before it.
  # A rollout still replaces one at a time.
  podManagementPolicy: Parallel
  updateStrategy:
    type: RollingUpdate
  selector:
    matchLabels:
      app: hearsay
  template:
    metadata:
      labels:
        app: hearsay
    spec:
      # A Service named hearsay would set HEARSAY_PORT to a URL.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # For --drain-ms, and then the handover.
      terminationGracePeriodSeconds: 300
      securityContext:
        runAsNonRoot: true
        fsGroup: 65534
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app: hearsay
      volumes:
        - name: keys
          secret:
            secretName: hearsay
            defaultMode: 288  # 0440
        # `hearsay import` keeps a memcached's list of keys in /tmp, and the root is read-only.
        - name: tmp
          emptyDir: {}
      containers:
        - name: hearsay
          image: hearsay
          imagePullPolicy: IfNotPresent
          args:
            - --bind=0.0.0.0
            - --link-port=7404
            - --join=hearsay-peers
            - --min-members=2
            - --memory=1GB
            # A stopping pod serves until every proxy has dropped it.
            - --drain-ms=5000
            - --secret-file=/keys/secret
            - --password-file=/keys/password
          env:
            - name: HEARSAY_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: HEARSAY_ADVERTISE
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            - name: HEARSAY_ZONE
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
          ports:
            - {name: peers, containerPort: 7400}
            - {name: redis, containerPort: 7401}
            - {name: memcached, containerPort: 7402}
            - {name: http, containerPort: 7403}
            - {name: links, containerPort: 7404}
          volumeMounts:
            - {name: keys, mountPath: /keys, readOnly: true}
            - {name: tmp, mountPath: /tmp}
          # At least --memory × 1.1 + 16 MiB.
          resources:
            requests: {cpu: 1, memory: 1200Mi}
            limits: {memory: 1200Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # A pod is not Ready until this has passed once, so a rollout goes on only when the
          # new pod holds its keys and the cluster has settled.
          # Restarting a pod that cannot join would not help it, so it is given a day.
          startupProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 43200
          # Not /readyz: after a death that fails on all the survivors while they rebuild copies,
          # and the clients' Service would have no pods left.
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          # /healthz fails from SIGTERM on, and a second signal would end the handover. So this
          # takes longer to give up than the grace period lasts.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 32
