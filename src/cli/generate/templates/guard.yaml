# Envoy skips a wasm filter that failed to start on a reload, whatever its failure policy.
# This refuses every request, except that those that the filter has let in skip it.
name: {{name}}.guard
typed_config:
  "@type": type.googleapis.com/envoy.extensions.common.matching.v3.ExtensionWithMatcher
  extension_config:
    name: deny
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.filters.http.rbac.v3.RBAC
      rules_stat_prefix: {{name}}_guard
      rules:
        action: DENY
        policies:
          undecided: {permissions: [{any: true}], principals: [{any: true}]}
  xds_matcher:
    {{decided}}
