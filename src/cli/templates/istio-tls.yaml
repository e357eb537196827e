---
apiVersion: networking.istio.io/v1
kind: DestinationRule
metadata:
  name: {{name}}
  namespace: {{namespace}}
spec:
  host: {{host}}
  exportTo: ["."]
  trafficPolicy:
    portLevelSettings:
      - port:
          number: {{port}}
        tls:
          mode: SIMPLE
          sni: {{host}}
          subjectAltNames: [{{host}}]
          {{ca_file}}
