# Auth0. The issuer ends in a slash. Without `audience`, access tokens are opaque.
base_url: https://app.example.com
providers:
  - preset: auth0
    issuer: https://example.eu.auth0.com/
    client_id: app
    client_secret: {env: CLIENT_SECRET}
    authorization_params: {audience: "https://api.example.com"}
    audiences: ["https://api.example.com"]
    roles_claim: https://example.com/roles
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
