# While the filter reads a body, this buffer keeps the request's head from all that comes later.
# Requests on which the filter has made its decision skip it.
name: {{name}}.hold
typed_config:
  "@type": type.googleapis.com/envoy.extensions.common.matching.v3.ExtensionWithMatcher
  extension_config:
    name: buffer
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.filters.http.buffer.v3.Buffer
      max_request_bytes: {{bytes}}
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
