# GitLab. Anyone can have an account, so `require` says whose count. Roles are the paths of groups.
# For your own server, add `issuer: https://gitlab.example.com`.
base_url: https://app.example.com
providers:
  - preset: gitlab
    client_id: app
    client_secret: {env: CLIENT_SECRET}
require:
  roles: [example/platform]
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
