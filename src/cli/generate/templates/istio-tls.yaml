tls:
  mode: SIMPLE
  sni: {{host}}
  subjectAltNames: [{{host}}]
  {{ca_file}}
