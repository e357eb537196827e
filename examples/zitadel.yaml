# Zitadel. Roles are the project's, and its access tokens are introspected, JWTs too.
base_url: https://app.example.com
providers:
  - preset: zitadel
    issuer: https://example.zitadel.cloud
    client_id: app
    client_secret: {env: CLIENT_SECRET}
    access_tokens_only: true
    jwt_check: introspection
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
