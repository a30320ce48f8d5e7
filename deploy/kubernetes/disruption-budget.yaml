apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stopeplan
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: stopeplan
