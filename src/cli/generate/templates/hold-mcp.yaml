# While the filter reads a body, this buffer keeps the request's head from all that comes later.
# Requests that the filter has let in skip it.
name: {{name}}.hold
typed_config:
  "@type": type.googleapis.com/envoy.extensions.common.matching.v3.ExtensionWithMatcher
  extension_config:
    name: buffer
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.filters.http.buffer.v3.Buffer
      max_request_bytes: {{bytes}}
  xds_matcher:
    {{decided}}
