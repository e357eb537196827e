# A single-page app that holds no tokens: its API calls carry the session cookie.
base_url: https://app.example.com
providers:
  - issuer: https://id.example.com/realms/main
    client_id: app
    client_secret: {env: CLIENT_SECRET}
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
paths:
  userinfo: /oauth2/userinfo
routes:
  - {prefix: /assets, methods: [GET], access: public}
