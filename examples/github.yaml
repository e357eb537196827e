# GitHub. Anyone can have an account, so `require` says whose count.
# For GitHub Enterprise, add `issuer: https://HOST/login/oauth`.
base_url: https://app.example.com
providers:
  - preset: github
    client_id: app
    client_secret: {env: CLIENT_SECRET}
require:
  email_domains: [example.com]
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
