# The reference deployment. Browsers log in at Keycloak, a CLI sends its ID token in a header,
# and the app signs its own tokens for service accounts. Everything listens on loopback.
admin:
  address:
    socket_address: {address: 127.0.0.1, port_value: 9901}

static_resources:
  listeners:
    - name: main
      address:
        socket_address: {address: 127.0.0.1, port_value: 10000}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: main
                # This is the edge: believe no X-Forwarded-Proto from clients.
                use_remote_address: true
                upgrade_configs:
                  - upgrade_type: websocket
                access_log:
                  - name: envoy.access_loggers.stdout
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.access_loggers.stream.v3.StdoutAccessLog
                      log_format:
                        # Without the query, which holds the code on a callback.
                        json_format:
                          request_id: "%REQ(X-REQUEST-ID)%"
                          path: "%PATH(NQ:PATH)%"
                          status: "%RESPONSE_CODE%"
                          outcome: "%FILTER_STATE(wasm.oidc_gate.outcome:PLAIN)%"
                          user: "%FILTER_STATE(wasm.oidc_gate.user:PLAIN)%"
                          provider: "%FILTER_STATE(wasm.oidc_gate.provider:PLAIN)%"
                          impersonator: "%FILTER_STATE(wasm.oidc_gate.impersonator:PLAIN)%"
                          error: "%FILTER_STATE(wasm.oidc_gate.error:PLAIN)%"
                route_config:
                  virtual_hosts:
                    - name: app
                      domains: ["*"]
                      routes:
                        # The filter must let a request's head go in order to read its body.
                        # The buffer filter holds that head, so the app never sees it.
                        - match: {path: /oauth2/backchannel-logout}
                          route: {cluster: app}
                          typed_per_filter_config:
                            hold:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.buffer.v3.BufferPerRoute
                              buffer: {max_request_bytes: 131072}
                        - match: {prefix: /}
                          route: {cluster: app}
                http_filters:
                  - name: oidc_gate
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm
                      config:
                        name: oidc_gate
                        # Never FAIL_OPEN: a crash would then skip authentication.
                        failure_policy: FAIL_RELOAD
                        vm_config:
                          runtime: envoy.wasm.runtime.v8
                          code:
                            local: {filename: dist/oidc_gate.wasm}
                          environment_variables:
                            host_env_keys: [CLIENT_SECRET, COOKIE_SECRET]
                        configuration:
                          "@type": type.googleapis.com/google.protobuf.StringValue
                          value: |
                            {
                              "base_url": "http://localhost:10000",
                              "providers": [
                                {"name": "keycloak", "cluster": "keycloak",
                                 "issuer": "http://localhost:8180/realms/osmo",
                                 "client_id": "osmo-browser-flow",
                                 "client_secret": {"env": "CLIENT_SECRET"},
                                 "audiences": ["osmo-browser-flow", "osmo-device"]},
                                {"name": "service", "cluster": "app",
                                 "issuer": "osmo", "audiences": ["osmo"],
                                 "jwks_uri": "http://osmo/api/auth/jwt/public_key"}
                              ],
                              "session": {"secrets": [{"env": "COOKIE_SECRET"}]},
                              "paths": {"callback": "/api/auth/getAToken"},
                              "tokens": [
                                {"header": "x-osmo-auth"},
                                {"header": "authorization", "prefix": "Bearer "}
                              ],
                              "headers": {"x-osmo-user": "preferred_username", "x-osmo-roles": "roles"},
                              "routes": [
                                {"prefix": "/api/auth/jwt", "access": "public"},
                                {"prefix": "/api/admin", "require": {"roles": ["osmo-admin"]}}
                              ]
                            }
                  - name: hold
                    disabled: true
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.buffer.v3.Buffer
                      max_request_bytes: 131072
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: app
      load_assignment:
        cluster_name: app
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: 127.0.0.1, port_value: 8181}
    - name: keycloak
      load_assignment:
        cluster_name: keycloak
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: 127.0.0.1, port_value: 8180}
