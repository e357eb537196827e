# promtool test rules monitoring/alerts.test.yaml
# All is well for 20 minutes. Then the provider `a` and the replicas `down` and `slow` have trouble.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'oidc_gate_provider_requests{provider="a", result="succeeded"}', values: 0+60x20 1200+0x20}
      - {series: 'oidc_gate_provider_requests{provider="a", result="failed"}', values: 0+1x20 20+60x20}
      - {series: 'oidc_gate_provider_requests{provider="b", result="refused"}', values: 0+60x40}
      - {series: 'oidc_gate_client_refused', values: 4+0x20 4+1x20}
      - {series: 'oidc_gate_keys_overdue_s{provider="a"}', values: 0+0x20 0+60x20}
      - {series: 'oidc_gate_store_down{instance="down"}', values: 0+0x18 1 0 1+0x20}
      - {series: 'oidc_gate_store_lag_ms{instance="down"}', values: 500+0x20 0+60000x20}
      - {series: 'oidc_gate_revocation_unsent{instance="down"}', values: 0+0x20 3+0x20}
      - {series: 'oidc_gate_store_down{instance="slow"}', values: 0+0x40}
      - {series: 'oidc_gate_store_lag_ms{instance="slow"}', values: 500+0x20 45000+0x20}
      - {series: 'oidc_gate_revocation_unsent{instance="slow"}', values: 0+0x18 1+0x22}
      - {series: 'oidc_gate_revocation_records{instance="slow"}', values: 0+30000x40}
      - {series: 'oidc_gate_logouts_evicted{instance="down"}', values: 0+0x20 0+1x20}
      - {series: 'oidc_gate_requests{error="login_loop"}', values: 1+0x20 1+1x20}
      - {series: 'oidc_gate_requests{error="forbidden"}', values: 0+9x40}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 20m
        exp_samples: []
      - expr: count by (alertname, provider, instance) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - {value: 1, labels: '{alertname="OidcGateProviderFailing", provider="a"}'}
          - {value: 1, labels: '{alertname="OidcGateClientRefused"}'}
          - {value: 1, labels: '{alertname="OidcGateKeysStale", provider="a"}'}
          - {value: 1, labels: '{alertname="OidcGateStoreDown", instance="down"}'}
          - {value: 1, labels: '{alertname="OidcGateStoreLagging", instance="slow"}'}
          - {value: 1, labels: '{alertname="OidcGateRevocationsUnsent", instance="slow"}'}
          - {value: 1, labels: '{alertname="OidcGateRevocationsNearLimit", instance="slow"}'}
          - {value: 1, labels: '{alertname="OidcGateRevocationsNearLimit", instance="down"}'}
          - {value: 1, labels: '{alertname="OidcGateLoginLoops"}'}
