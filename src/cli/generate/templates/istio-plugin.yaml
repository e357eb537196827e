# Written by `oidc-gate istio`. The proxy's environment must have: {{variables}}
# If it replaces a {{other_kind}}, apply this and then run: {{delete}}
apiVersion: extensions.istio.io/v1alpha1
kind: {{kind}}
metadata:
  name: {{name}}
  namespace: {{namespace}}
spec:
  {{target}}
  phase: AUTHN
  {{module}}
