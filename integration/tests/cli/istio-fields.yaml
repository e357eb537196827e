# The fields of Istio's resources that we use. A list has the form of its items, a string is a
# pattern, a number is a maximum, and {} is any object. `make mesh` asks Istio itself.
placement: &placement
  selector: {matchLabels: {}}
  targetRefs: [{group: "(gateway.networking.k8s.io)?", kind: Gateway|Service, name: &name "[a-z0-9.-]+"}]
  match: [{mode: SERVER, ports: [{number: &port 65535}]}]
  phase: AUTHN
module: &module
  url: "(oci|https?|file)://.+"
  imagePullSecret: *name
  failStrategy: FAIL_RELOAD
  vmConfig: {env: [{name: '\w+', valueFrom: HOST}]}
  pluginConfig: {}

WasmPlugin:
  <<: [*placement, *module]
TrafficExtension:
  <<: *placement
  wasm: *module
ServiceEntry:
  hosts: [*name]
  exportTo: ["[.]"]
  location: MESH_EXTERNAL
  resolution: DNS
  endpoints: [{address: *name}]
  ports: [{number: *port, targetPort: *port, name: *name, protocol: HTTP}]
DestinationRule:
  host: *name
  exportTo: ["[.]"]
  trafficPolicy:
    connectionPool: {http: {idleTimeout: "\\d+s"}}
    tls: {mode: SIMPLE, sni: *name, subjectAltNames: [*name], caCertificates: "/.+"}
