# Authelia. The address and the groups come from userinfo.
base_url: https://app.example.com
providers:
  - preset: authelia
    issuer: https://auth.example.com
    client_id: app
    client_secret: {env: CLIENT_SECRET}
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
