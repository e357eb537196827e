# A plain OAuth 2 provider, with no issuer, discovery or ID token. Its API says who the user is.
base_url: https://app.example.com
providers:
  - kind: oauth2
    authorization_endpoint: https://id.example.com/oauth/authorize
    token_endpoint: https://id.example.com/oauth/token
    userinfo_endpoint: https://api.example.com/me
    client_id: app
    client_secret: {env: CLIENT_SECRET}
    scopes: [identify]
    subject_claim: id
    user_claim: username
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
