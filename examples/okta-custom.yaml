# An Okta custom authorization server. It needs no preset: it has no `groups` scope, and its
# access tokens are checked by their signature.
base_url: https://app.example.com
providers:
  - name: okta
    issuer: https://example.okta.com/oauth2/default
    client_id: app
    client_secret: {env: CLIENT_SECRET}
    scopes: [openid, profile, email, offline_access]
    merge_userinfo: true
    audiences: ["api://default"]
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
