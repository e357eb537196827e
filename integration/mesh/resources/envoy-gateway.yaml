# A team's own resources. $NAMES are filled in by the test.
apiVersion: gateway.networking.k8s.io/v1
kind: GatewayClass
metadata: {name: envoy}
spec: {controllerName: gateway.envoyproxy.io/gatewayclass-controller}
---
apiVersion: v1
kind: Secret
type: kubernetes.io/tls
metadata: {name: certificate, namespace: web}
stringData: {tls.crt: $CERTIFICATE, tls.key: $KEY}
---
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: edge, namespace: web}
spec:
  gatewayClassName: envoy
  listeners:
    # These two are one listener in Envoy.
    - {name: team, port: 8000, protocol: HTTP, hostname: team.test}
    - {name: http, port: 8000, protocol: HTTP}
    - {name: https, port: 8443, protocol: HTTPS, tls: {certificateRefs: [{name: certificate}]}}
    - {name: internal, port: 8090, protocol: HTTP}
---
apiVersion: v1
kind: Service
metadata: {name: app, namespace: web}
spec:
  ports: [{name: http, port: 80}]
---
# The API server refuses a loopback address here, but not a name for one.
apiVersion: discovery.k8s.io/v1
kind: EndpointSlice
metadata: {name: app, namespace: web, labels: {kubernetes.io/service-name: app}}
addressType: FQDN
endpoints: [{addresses: [app.localhost]}]
ports: [{name: http, port: $APP}]
