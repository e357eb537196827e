apiVersion: apps/v1
kind: Deployment
metadata: {name: web, namespace: web, labels: {app: web}}
spec:
  selector: {matchLabels: {app: web}}
  template:
    metadata:
      labels: {app: web, sidecar.istio.io/inject: "true"}
      annotations: {sidecar.istio.io/interceptionMode: NONE}
    spec:
      containers:
        - {name: app, image: app}
        - {name: istio-proxy, image: auto, envFrom: [{secretRef: {name: oidc-gate}}]}
---
# The workload's ports. The proxy binds them itself, since nothing here redirects its traffic.
apiVersion: networking.istio.io/v1
kind: Sidecar
metadata: {name: web, namespace: web}
spec:
  ingress:
    - port: {number: 8000, name: http, protocol: HTTP}
      defaultEndpoint: 127.0.0.1:$APP
    - port: {number: 8081, name: tcp, protocol: TCP}
      defaultEndpoint: 127.0.0.1:$APP
  egress:
    - port: {number: 8082, name: http, protocol: HTTP}
      hosts: ["./other.internal"]
    - hosts: ["./*"]
---
apiVersion: security.istio.io/v1
kind: PeerAuthentication
metadata: {name: default, namespace: web}
spec:
  mtls: {mode: DISABLE}
---
# Something that the workload calls.
apiVersion: networking.istio.io/v1
kind: ServiceEntry
metadata: {name: other, namespace: web}
spec:
  hosts: [other.internal]
  resolution: DNS
  # With the address itself, istiod would take the proxy for this endpoint.
  endpoints: [{address: app.localhost}]
  ports: [{number: 8082, targetPort: $APP, name: http, protocol: HTTP}]
