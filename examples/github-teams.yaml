# One GitHub organization, and one of its teams. To test it: oidc-gate test github-teams.yaml cases/github-teams.yaml
base_url: https://app.example.com
providers:
  - preset: github
    client_id: app
    client_secret: {env: CLIENT_SECRET}
    fetch_groups: true
require: {roles: [acme]}
routes:
  - {prefix: /ops, require: {roles: ["acme:sre"]}}
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
  # Memberships are read only at a login.
  lifetime_s: 43200
