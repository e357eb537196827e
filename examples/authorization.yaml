# Routes, step-up and impersonation.
base_url: https://app.example.com
providers:
  - issuer: https://id.example.com/realms/main
    client_id: app
    client_secret: {env: CLIENT_SECRET}
virtual_groups: true
routes:
  - {path: /healthz, access: public}
  - {prefix: /docs, methods: [GET], access: optional}
  - {prefix: /admin, require: {roles: [admin]}, step_up: {max_age_s: 900}}
  - {prefix: /api/orders, methods: [POST, PUT, DELETE], require: {scopes: ["orders:write"]}}
impersonation:
  - {roles: [sudoer], users: ["system:admin"], grant_roles: [admin]}
headers:
  x-forwarded-user: $user
  x-forwarded-email: email
  x-forwarded-groups: $roles
  x-forwarded-impersonator: $impersonator
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
