# oidc-gate test examples/company.yaml examples/cases/company.yaml
- {request: GET /, expect: unauthenticated}
- {user: bob, request: GET /, expect: allowed, app_gets: {x-forwarded-user: bob, x-access-token: null}}

- {user: ada, claims: {groups: [g-security]}, request: GET /ops, expect: allowed}
- {user: sam, roles: [sre], request: GET /ops, expect: allowed}
- {user: cal, roles: [sre, contractor], request: GET /ops, expect: denied}
- name: a group that is only called admin
  user: eve
  claims: {groups: [admin]}
  request: GET /ops
  expect: denied

- {user: ada, roles: [admin], from: 192.0.2.7, request: GET /admin, expect: allowed}
- {user: ada, roles: [admin], from: "2001:db8:1::7", request: GET /admin, expect: allowed}
- {user: ada, roles: [admin], from: "::ffff:192.0.2.7", request: GET /admin, expect: allowed}
- {user: ada, roles: [admin], from: "2001:db8:2::7", request: GET /admin, expect: denied}
- {user: ada, roles: [admin], from: 203.0.113.9, request: GET /%61dmin, expect: denied}
- {user: ada, roles: [admin], from: 203.0.113.9, request: GET //admin, expect: denied}
- {user: ada, roles: [admin], from: 203.0.113.9, request: GET /x/../admin, expect: denied}
- {from: 192.0.2.7, request: GET /admin, expect: unauthenticated}
- {name: no login where it would not help, from: 203.0.113.9, request: GET /admin, expect: denied}

- {from: 198.51.100.3, request: GET /metrics, expect: public}
- {from: 198.51.100.16, request: GET /metrics, expect: denied}
- {user: ada, roles: [admin], from: 192.0.2.7, request: GET /METRICS/, expect: denied}

- {user: bob, request: GET /users/bob/files, expect: allowed}
- {user: bob, request: GET /users/alice/, expect: denied}
- {user: bob, request: GET /users/bob/../alice/x, expect: denied}
- {user: bob, request: GET /users/bob%2f..%2falice, expect: denied}
- {user: bob, request: GET /users/alice;bob, expect: denied}
- {user: ada, roles: [admin], request: GET /users/bob, expect: allowed}
- {user: bob, claims: {teams: [blue, red]}, request: GET /teams/red/plan, expect: allowed}
- {user: bob, claims: {teams: [blue, red]}, request: GET /teams/green, expect: denied}

- {user: ci, credential: api_key, request: POST /deploy, expect: allowed}
- {user: ci, credential: api_key, request: GET /, expect: denied}
- {user: ci, credential: api_key, request: GET /grafana, expect: denied}
- {user: ada, roles: [admin], request: POST /deploy, expect: denied}

- {user: bob, credential: token, claims: {aud: billing-api}, request: GET /billing, expect: allowed}
- {user: bob, credential: token, claims: {aud: billing-api}, request: GET /grafana, expect: unauthenticated}
- {user: bob, credential: token, claims: {aud: app}, request: GET /billing, expect: unauthenticated}
- {user: bob, request: GET /billing, expect: allowed, app_gets: {x-access-token: <the token>}}
- user: bob
  request: GET /grafana
  expect: allowed
  app_gets: {x-webauth-user: bob, x-forwarded-user: null, x-access-token: null}
