# Written by `oidc-gate envoy-gateway`. The Secret {{secret}}, beside the proxy's pods, must have: {{variables}}
# Envoy Gateway needs extensionApis.enableEnvoyPatchPolicy.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyPatchPolicy
metadata:
  name: {{name}}
  namespace: {{gateway_namespace}}
spec:
  targetRef: {{gateway}}
  type: JSONPatch
  jsonPatches:
    {{patches}}
---
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyExtensionPolicy
metadata:
  name: {{name}}
  namespace: {{policy_namespace}}
spec:
  targetRefs: {{targets}}
  wasm:
    - name: {{instance}}
      code: {{code}}
      # Never true: a crash would then skip authentication.
      failOpen: false
      env:
        hostKeys: {{variables}}
      config:
        {{configuration}}
