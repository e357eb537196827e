# oidc-gate test examples/dry-run.yaml examples/cases/dry-run.yaml
- {request: GET /wiki, expect: unauthenticated}
- {user: bob, claims: {department: engineering}, request: GET /wiki, expect: allowed}
- {user: bob, claims: {department: sales}, request: GET /wiki, expect: dry_run}
