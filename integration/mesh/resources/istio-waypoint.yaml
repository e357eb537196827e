# A waypoint, and two Services that use it.
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: waypoint, namespace: web}
spec:
  gatewayClassName: istio-waypoint
  listeners: [{name: mesh, port: 15008, protocol: HBONE}]
---
apiVersion: v1
kind: Service
metadata: {name: app, namespace: web, labels: {istio.io/use-waypoint: waypoint}}
spec:
  ports: [{name: http, port: 80}]
---
apiVersion: v1
kind: Service
metadata: {name: team, namespace: web, labels: {istio.io/use-waypoint: waypoint}}
spec:
  ports: [{name: http, port: 80}]
---
# Istio uses a waypoint only once its Service has an endpoint. Nothing calls this address.
apiVersion: discovery.k8s.io/v1
kind: EndpointSlice
metadata: {name: waypoint, namespace: web, labels: {kubernetes.io/service-name: waypoint}}
addressType: IPv4
endpoints: [{addresses: [192.0.2.2], conditions: {ready: true}}]
ports: [{name: mesh, port: 15008}, {name: status-port, port: 15021}]
