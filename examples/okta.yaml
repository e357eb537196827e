# Okta's org authorization server. Groups come from userinfo, and access tokens are introspected.
base_url: https://app.example.com
providers:
  - preset: okta
    issuer: https://example.okta.com
    client_id: app
    client_secret: {env: CLIENT_SECRET}
    access_tokens_only: true
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
