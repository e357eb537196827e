# Keycloak. Roles come from a `roles` or `groups` mapper, or else from `realm_access`.
base_url: https://app.example.com
providers:
  - preset: keycloak
    issuer: https://id.example.com/realms/main
    client_id: app
    client_secret: {env: CLIENT_SECRET}
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
