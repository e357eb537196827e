# Prometheus alert rules. docs/monitoring.md says what to do about each.
groups:
  - name: oidc-gate
    rules:
      - alert: OidcGateProviderFailing
        expr: |
          sum by (provider) (rate(oidc_gate_provider_requests{result="failed"}[5m]))
            / sum by (provider) (rate(oidc_gate_provider_requests[5m])) > 0.2
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Over a fifth of the calls to {{ $labels.provider }} fail."

      - alert: OidcGateClientRefused
        expr: sum(increase(oidc_gate_client_refused[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: A provider refuses the client's secret or key.

      - alert: OidcGateKeysStale
        expr: max by (provider) (oidc_gate_keys_overdue_s) > 900
        labels: {severity: warning}
        annotations:
          summary: "The keys of {{ $labels.provider }} are over 15 minutes overdue."

      - alert: OidcGateStoreDown
        expr: oidc_gate_store_down == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use etcd."

      - alert: OidcGateStoreLagging
        expr: oidc_gate_store_lag_ms > 30000 unless oidc_gate_store_down == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} learns of logouts over 30 s late."

      - alert: OidcGateRevocationsUnsent
        expr: oidc_gate_revocation_unsent > 0 unless oidc_gate_store_down == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds logouts that other replicas lack."

      - alert: OidcGateRevocationsNearLimit
        expr: oidc_gate_revocation_records > 1000000 or increase(oidc_gate_logouts_evicted[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The table of revocations at {{ $labels.instance }} is full, or nearly so."

      - alert: OidcGateLoginLoops
        expr: sum(increase(oidc_gate_requests{error="login_loop"}[15m])) > 3
        labels: {severity: warning}
        annotations:
          summary: Browsers log in and do not bring the session back.
