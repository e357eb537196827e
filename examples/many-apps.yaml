# One login for every app under corp.example.
base_url: https://auth.corp.example
allowed_hosts: ["*.corp.example"]
providers:
  - issuer: https://id.example.com/realms/main
    client_id: app
    client_secret: {env: CLIENT_SECRET}
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  domain: corp.example
  trusted_origins: []
routes:
  - {prefix: /, hosts: [billing.corp.example], require: {roles: [finance]}}
