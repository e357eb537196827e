# {{why}}
- type: type.googleapis.com/envoy.config.{{type}}
  name: {{name}}
  operation:
    op: add
    {{json_path}}
    path: {{path}}
    value:
      {{value}}
