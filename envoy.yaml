# An example of a whole Envoy configuration, for a site with three kinds of caller: browsers log in
# at Keycloak, a CLI sends its ID token in a header, and the app signs its own tokens for service
# accounts. The x-osmo-* headers and the /api/auth paths are this app's choice, not defaults.
# Everything listens on loopback. For your own site, let `oidc-gate envoy` write the configuration.
admin:
  address:
    socket_address: {address: 127.0.0.1, port_value: 9901}

# These turn parts of the metrics' names into labels.
stats_config:
  stats_tags:
    - {tag_name: route, regex: '^wasmcustom\..*?(route=\.=(.*?);\.;)'}
    - {tag_name: provider, regex: '^wasmcustom\..*?(provider=\.=(.*?);\.;)'}
    - {tag_name: outcome, regex: '^wasmcustom\..*?(outcome=\.=(.*?);\.;)'}
    - {tag_name: error, regex: '^wasmcustom\..*?(error=\.=(.*?);\.;)'}
    - {tag_name: purpose, regex: '^wasmcustom\..*?(purpose=\.=(.*?);\.;)'}
    - {tag_name: result, regex: '^wasmcustom\..*?(result=\.=(.*?);\.;)'}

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
                          time: "%START_TIME%"
                          request_id: "%REQ(X-REQUEST-ID)%"
                          client: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%"
                          # The filter turns a POST whose body it reads into an OPTIONS request.
                          method: "%CEL('wasm.oidc-gate.stub' in filter_state ? 'POST' : request.method)%"
                          host: "%REQ(:AUTHORITY)%"
                          path: "%PATH(NQ:PATH)%"
                          status: "%RESPONSE_CODE%"
                          duration_ms: "%DURATION%"
                          # Who gave the status: the app, the filter, the guard or Envoy.
                          details: "%RESPONSE_CODE_DETAILS%"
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
                          environment_variables: &variables
                            host_env_keys: [CLIENT_SECRET, COOKIE_SECRET]
                          # Before 1.39, Envoy reads variables only into a new VM. This gets one when they change.
                          configuration:
                            "@type": type.googleapis.com/google.protobuf.Struct
                            value: *variables
                        configuration:
                          "@type": type.googleapis.com/google.protobuf.StringValue
                          value: |
                            {
                              "base_url": "http://localhost:10000",
                              "providers": [
                                {"name": "keycloak", "cluster": "keycloak", "switch_by_logout": true,
                                 "issuer": "http://localhost:8180/realms/osmo",
                                 "client_id": "osmo-browser-flow",
                                 "client_secret": {"env": "CLIENT_SECRET"},
                                 "audiences": ["osmo-browser-flow", "osmo-device"]},
                                {"name": "service", "cluster": "app",
                                 "issuer": "osmo", "audiences": ["osmo"],
                                 "jwks_uri": "http://osmo/api/auth/jwt/public_key"}
                              ],
                              "private_responses": true,
                              "session": {"secrets": [{"env": "COOKIE_SECRET"}], "trusted_origins": []},
                              "paths": {"callback": "/api/auth/getAToken"},
                              "tokens": [
                                {"header": "x-osmo-auth"},
                                {"header": "authorization", "prefix": "Bearer "},
                                {"cookie": "IdToken"}
                              ],
                              "headers": {"x-osmo-user": "preferred_username", "x-osmo-roles": "roles"},
                              "routes": [
                                {"path": "/api/auth/login", "access": "public"},
                                {"prefix": "/api/auth/jwt", "access": "public"},
                                {"name": "admin", "prefix": "/api/admin", "require": {"roles": ["osmo-admin"]}}
                              ]
                            }
                  # To read a body, the filter must send an empty OPTIONS request on in its place.
                  # This buffer holds that request, so that nothing later sees it. All others skip it.
                  - name: hold
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.common.matching.v3.ExtensionWithMatcher
                      extension_config:
                        name: buffer
                        typed_config:
                          "@type": type.googleapis.com/envoy.extensions.filters.http.buffer.v3.Buffer
                          max_request_bytes: 131072
                      xds_matcher:
                        matcher_tree:
                          input:
                            name: outcome
                            typed_config:
                              "@type": type.googleapis.com/envoy.extensions.matching.common_inputs.network.v3.FilterStateInput
                              key: wasm.oidc_gate.outcome
                          exact_match_map:
                            map:
                              allowed: {action: {name: skip, typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.common.matcher.action.v3.SkipFilter}}}
                              anonymous: {action: {name: skip, typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.common.matcher.action.v3.SkipFilter}}}
                              public: {action: {name: skip, typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.common.matcher.action.v3.SkipFilter}}}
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
                                  on_match: {action: {name: skip, typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.common.matcher.action.v3.SkipFilter}}}
                  # Envoy skips a wasm filter that failed to start on a reload, whatever its failure policy.
                  # This refuses every request, except that those that the filter has let in skip it.
                  - name: guard
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.common.matching.v3.ExtensionWithMatcher
                      extension_config:
                        name: deny
                        typed_config:
                          "@type": type.googleapis.com/envoy.extensions.filters.http.rbac.v3.RBAC
                          rules_stat_prefix: oidc_gate_guard
                          rules:
                            action: DENY
                            policies:
                              undecided: {permissions: [{any: true}], principals: [{any: true}]}
                      xds_matcher:
                        matcher_tree:
                          input:
                            name: outcome
                            typed_config:
                              "@type": type.googleapis.com/envoy.extensions.matching.common_inputs.network.v3.FilterStateInput
                              key: wasm.oidc_gate.outcome
                          exact_match_map:
                            map:
                              allowed: {action: {name: skip, typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.common.matcher.action.v3.SkipFilter}}}
                              anonymous: {action: {name: skip, typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.common.matcher.action.v3.SkipFilter}}}
                              public: {action: {name: skip, typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.common.matcher.action.v3.SkipFilter}}}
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
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          # Close an idle connection before the server or a firewall does so under a call.
          common_http_protocol_options: {idle_timeout: 4s}
          explicit_http_config:
            http_protocol_options: {}
