---
# Draining machines takes one pod at a time, and waits until its replacement has settled.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: hearsay
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app: hearsay
