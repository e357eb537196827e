# Zitadel. Roles are the project's, and its encrypted access tokens are introspected.
base_url: https://app.example.com
providers:
  - preset: zitadel
    issuer: https://example.zitadel.cloud
    client_id: app
    client_secret: {env: CLIENT_SECRET}
    access_tokens_only: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
