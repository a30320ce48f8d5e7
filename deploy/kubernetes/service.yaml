# Callers need no stickiness. End TLS at an ingress or a mesh: the kubelet's gRPC probes do not speak it.
apiVersion: v1
kind: Service
metadata:
  name: stopeplan
spec:
  selector:
    app.kubernetes.io/name: stopeplan
  ports:
    - name: grpc
      port: 50051
      targetPort: grpc
      appProtocol: kubernetes.io/h2c
