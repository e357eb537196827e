# Amazon Cognito. The token endpoint is on the pool's own domain, which only discovery names.
base_url: https://app.example.com
providers:
  - preset: cognito
    issuer: https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_example
    extra_hosts: ["https://example.auth.eu-west-1.amazoncognito.com"]
    client_id: app
    client_secret: {env: CLIENT_SECRET}
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
