- match:
    path: {{path}}
  route: {cluster: app}
  typed_per_filter_config:
    oidc-gate.hold:
      "@type": type.googleapis.com/envoy.extensions.filters.http.buffer.v3.BufferPerRoute
      buffer: {max_request_bytes: 131072}
