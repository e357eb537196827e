---
apiVersion: networking.istio.io/v1
kind: ServiceEntry
metadata:
  name: {{name}}
  namespace: {{namespace}}
spec:
  # A name and a port of the filter's own. Istio keeps one service for each name, so the real
  # name would hide anyone else's entry for it.
  hosts: [{{alias}}]
  exportTo: ["."]
  location: MESH_EXTERNAL
  resolution: DNS
  endpoints:
    - address: {{host}}
  ports:
    - number: {{port}}
      targetPort: {{target_port}}
      name: http-oidc-gate
      protocol: HTTP
---
apiVersion: networking.istio.io/v1
kind: DestinationRule
metadata:
  name: {{name}}
  namespace: {{namespace}}
spec:
  host: {{alias}}
  exportTo: ["."]
  trafficPolicy:
    # Close an idle connection before the server or a firewall does so under a call.
    connectionPool:
      http: {idleTimeout: 4s}
    {{tls}}
