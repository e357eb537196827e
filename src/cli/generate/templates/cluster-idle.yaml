typed_extension_protocol_options:
  envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
    "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
    # Close an idle connection before the server or a firewall does so under a call.
    common_http_protocol_options: {idle_timeout: 4s}
    explicit_http_config:
      http_protocol_options: {}
