# Envoy skips a wasm filter that failed to start on a reload, whatever its failure policy.
# This refuses every request, except that those on which the filter made a decision skip it.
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
    matcher_list:
      matchers:
        - predicate:
            single_predicate:
              input:
                name: outcome
                typed_config:
                  "@type": type.googleapis.com/envoy.extensions.matching.common_inputs.network.v3.FilterStateInput
                  key: wasm.{{name}}.outcome
              value_match: {safe_regex: {google_re2: {}, regex: ".+"}}
          on_match:
            action:
              name: skip
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.common.matcher.action.v3.SkipFilter
