# An OIDC provider whose token endpoint takes JSON, as Keptn's does.
base_url: https://app.example.com
providers:
  - preset: keptn
    issuer: https://sso.example.com
    client_id: app
    client_secret: {env: CLIENT_SECRET}
session:
  secrets: [{env: COOKIE_SECRET}]
