# To read a body, the filter must send an empty OPTIONS request on in its place.
# This buffer holds that request, so that nothing later sees it. All others skip it.
name: {{name}}.hold
typed_config:
  "@type": type.googleapis.com/envoy.extensions.common.matching.v3.ExtensionWithMatcher
  extension_config:
    name: buffer
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.filters.http.buffer.v3.Buffer
      max_request_bytes: 131072
  xds_matcher:
    {{decided}}
    on_no_match:
      matcher:
        matcher_list:
          matchers:
            - predicate:
                not_matcher:
                  single_predicate:
                    input:
                      name: method
                      typed_config:
                        "@type": type.googleapis.com/envoy.type.matcher.v3.HttpRequestHeaderMatchInput
                        header_name: ":method"
                    value_match: {exact: OPTIONS}
              on_match: {{skip}}
