# An OIDC provider as Keptn's bridge uses one.
base_url: https://app.example.com
providers:
  - preset: keptn
    issuer: https://sso.example.com
    client_id: app
    client_secret: {env: CLIENT_SECRET}
    # The bridge posts a form. Without this line the preset sends JSON, as Keptn's API description says.
    token_request: form
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
