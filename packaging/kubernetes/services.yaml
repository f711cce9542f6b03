---
# How members find each other. It lists pods that are not ready, since they become ready by
# finding each other.
apiVersion: v1
kind: Service
metadata:
  name: hearsay-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app: hearsay
  ports:
    - {name: peers, port: 7400}
    - {name: links, port: 7404}
---
# For clients. It leads only to pods that have joined and are not stopping.
apiVersion: v1
kind: Service
metadata:
  name: hearsay
spec:
  selector:
    app: hearsay
  ports:
    - {name: redis, port: 7401, targetPort: redis}
    - {name: memcached, port: 7402, targetPort: memcached}
    - {name: http, port: 7403, targetPort: http}
