# Envoy skips a wasm filter that failed to start on a reload, whatever its failure policy.
# This refuses every request on which the filter made no decision.
name: {{name}}.guard
typed_config:
  "@type": type.googleapis.com/envoy.extensions.filters.http.rbac.v3.RBAC
  rules_stat_prefix: {{name}}_guard
  rules:
    policies:
      decided:
        permissions: [{any: true}]
        principals:
          - filter_state:
              key: wasm.{{name}}.outcome
              string_match: {safe_regex: {regex: ".+"}}
