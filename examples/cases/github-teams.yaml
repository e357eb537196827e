# oidc-gate test examples/github-teams.yaml examples/cases/github-teams.yaml
- {user: ada, roles: [acme], request: GET /, expect: allowed}
- {user: ada, roles: [acme], request: GET /ops, expect: denied}
- {user: sam, roles: [acme, "acme:sre"], request: GET /ops, expect: allowed}
- {user: eve, roles: [other, "other:sre"], request: GET /, expect: denied}
