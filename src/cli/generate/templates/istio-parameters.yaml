---
# This takes effect once the Gateway refers to it:
# {{attach}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{name}}
  namespace: {{namespace}}
data:
  deployment: |
    {{patch}}
