# Written by `oidc-gate envoy`. Envoy's environment must have: {{variables}}
admin:
  address:
    socket_address: {{admin}}

# These turn parts of the metrics' names into labels.
{{stats}}

static_resources:
  listeners:
    - name: main
      address:
        socket_address: {{listen}}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: main
                use_remote_address: true
                # With 0, Envoy overwrites the X-Forwarded-Proto that it receives.
                xff_num_trusted_hops: {{trusted_hops}}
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
                          outcome: "%FILTER_STATE(wasm.{{name}}.outcome:PLAIN)%"
                          user: "%FILTER_STATE(wasm.{{name}}.user:PLAIN)%"
                          provider: "%FILTER_STATE(wasm.{{name}}.provider:PLAIN)%"
                          impersonator: "%FILTER_STATE(wasm.{{name}}.impersonator:PLAIN)%"
                          error: "%FILTER_STATE(wasm.{{name}}.error:PLAIN)%"
                          {{mcp_fields}}
                route_config:
                  ignore_port_in_host_matching: true
                  virtual_hosts:
                    {{virtual_hosts}}
                http_filters:
                  - name: "{{name}}"
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm
                      config:
                        name: "{{name}}"
                        # Never FAIL_OPEN: a crash would then skip authentication.
                        failure_policy: FAIL_RELOAD
                        vm_config:
                          runtime: envoy.wasm.runtime.v8
                          code:
                            local:
                              filename: {{wasm}}
                          environment_variables: &variables
                            host_env_keys: {{variables}}
                          # Before 1.39, Envoy reads variables only into a new VM. This gets one when they change.
                          configuration:
                            "@type": type.googleapis.com/google.protobuf.Struct
                            value: *variables
                        configuration:
                          "@type": type.googleapis.com/google.protobuf.StringValue
                          value: |
                            {{configuration}}
                  {{filters}}
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
          {{listener_tls}}

  clusters:
    {{clusters}}
