# A team's own resources around the gateway. $NAMES are filled in by the test.
apiVersion: v1
kind: Secret
type: kubernetes.io/tls
metadata: {name: certificate, namespace: istio-system}
stringData: {tls.crt: $CERTIFICATE, tls.key: $KEY}
---
apiVersion: networking.istio.io/v1
kind: Gateway
metadata: {name: edge, namespace: istio-system}
spec:
  selector: {istio: ingressgateway}
  servers:
    - port: {number: 8000, name: http, protocol: HTTP}
      hosts: ["*"]
      tls: {httpsRedirect: true}
    - port: {number: 8443, name: https, protocol: HTTPS}
      hosts: ["*"]
      tls: {mode: SIMPLE, credentialName: certificate}
    - port: {number: 8090, name: http-team, protocol: HTTP}
      hosts: ["*"]
---
apiVersion: networking.istio.io/v1
kind: ServiceEntry
metadata: {name: app, namespace: istio-system}
spec:
  hosts: [app.internal]
  resolution: DNS
  # With the address itself, istiod would take the proxy for this endpoint.
  endpoints: [{address: app.localhost}]
  ports: [{number: $APP, name: http, protocol: HTTP}]
---
# The filter's endpoints have no route.
apiVersion: networking.istio.io/v1
kind: VirtualService
metadata: {name: app, namespace: istio-system}
spec:
  hosts: ["*"]
  gateways: [edge]
  http:
    - match: [{uri: {prefix: /team}}]
      route: [{destination: {host: id.localhost}}]
    - match: [{uri: {regex: "/[^/]*"}}]
      route: [{destination: {host: app.internal}}]
---
# The team has an entry of its own for the provider's host, in another namespace.
apiVersion: networking.istio.io/v1
kind: ServiceEntry
metadata: {name: provider, namespace: team}
spec:
  hosts: [id.localhost]
  resolution: DNS
  endpoints: [{address: app.localhost}]
  ports: [{number: $APP, name: http, protocol: HTTP}]
---
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata: {name: no-options, namespace: istio-system}
spec:
  selector:
    matchLabels: {istio: ingressgateway}
  action: DENY
  rules: [{to: [{operation: {methods: [OPTIONS]}}]}]
