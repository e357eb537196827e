# Bearer tokens only: no logins, no cookies and no secrets.
providers:
  - issuer: https://id.example.com/realms/main
    audiences: [orders-api]
routes:
  - {path: /healthz, access: public}
  - {prefix: /orders, methods: [POST, PUT, PATCH, DELETE], require: {scopes: ["orders:write"]}}
private_responses: true
