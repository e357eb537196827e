# Dex. The user is the address, since connectors may give two people the same name.
base_url: https://app.example.com
providers:
  - preset: dex
    issuer: https://dex.example.com
    client_id: app
    client_secret: {env: CLIENT_SECRET}
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
