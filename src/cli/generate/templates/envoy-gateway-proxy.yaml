---
# This takes effect once the Gateway refers to it:
# {{attach}}
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyProxy
metadata:
  name: {{name}}
  namespace: {{namespace}}
spec:
  # What the GatewayClass sets stays, unless it is set here too.
  mergeType: StrategicMerge
  {{bootstrap}}
  provider:
    type: Kubernetes
    kubernetes:
      envoyDeployment:
        patch:
          type: StrategicMerge
          value: {{patch}}
