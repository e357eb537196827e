# The app gets a signed identity beside the usual headers. See docs/assertion.md.
base_url: https://app.example.com
providers:
  - issuer: https://id.example.com/realms/main
    client_id: app
    client_secret: {env: CLIENT_SECRET}
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
assertion:
  keys: [{env: ASSERTION_KEY}]
  audience: orders
headers:
  x-forwarded-user: $user
  x-forwarded-email: email
  x-forwarded-groups: $roles
  x-forwarded-assertion: $assertion
