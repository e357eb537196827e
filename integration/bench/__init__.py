"""`make bench`: oidc-gate against the native filter chain, on one pinned Envoy worker."""
