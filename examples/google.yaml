# Google. Anyone can have an account, so `require` says whose count. `hd` is the Workspace domain,
# which a private account cannot have, whatever its address.
base_url: https://app.example.com
providers:
  - preset: google
    client_id: 1234.apps.googleusercontent.com
    client_secret: {env: CLIENT_SECRET}
require:
  claims: {hd: example.com}
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
