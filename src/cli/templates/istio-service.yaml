---
apiVersion: networking.istio.io/v1
kind: ServiceEntry
metadata:
  name: {{name}}
  namespace: {{namespace}}
spec:
  hosts: [{{host}}]
  exportTo: ["."]
  location: MESH_EXTERNAL
  resolution: DNS
  ports:
    # A port of the filter's own, so that apps' calls to this host are left alone.
    - number: {{port}}
      targetPort: {{target_port}}
      name: http-oidc-gate
      protocol: HTTP
