"""`make mesh`: the output of `oidc-gate istio` under Istio's own control plane and agent."""
