# Authentik. The issuer holds the application's slug, and ends in a slash.
base_url: https://app.example.com
providers:
  - preset: authentik
    issuer: https://auth.example.com/application/o/app/
    client_id: app
    client_secret: {env: CLIENT_SECRET}
    # Authentik marks every address as unverified. Keep this only if users cannot choose their own.
    assume_email_verified: true
require:
  email_domains: [example.com]
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
