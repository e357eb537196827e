# A team's own resources. $NAMES are filled in by the test.
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: edge, namespace: web}
spec:
  gatewayClassName: istio
  listeners: [{name: http, port: 8000, protocol: HTTP}]
---
apiVersion: networking.istio.io/v1
kind: ServiceEntry
metadata: {name: app, namespace: web}
spec:
  hosts: [app.internal]
  resolution: DNS
  # With the address itself, istiod would take the proxy for this endpoint.
  endpoints: [{address: app.localhost}]
  ports: [{number: $APP, name: http, protocol: HTTP}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: app, namespace: web}
spec:
  parentRefs: [{name: edge}]
  rules:
    - matches: [{path: {value: /app}}, {path: {value: /mcp}}]
      backendRefs: [{group: networking.istio.io, kind: Hostname, name: app.internal, port: $APP}]
