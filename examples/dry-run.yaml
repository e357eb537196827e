# Whom would a new rule refuse? For now they are only logged and counted. A dry run suspends all of
# the route's `require`, so what must go on holding stands at the top.
base_url: https://app.example.com
providers:
  - issuer: https://id.example.com
    client_id: app
    client_secret: {env: CLIENT_SECRET}
require: {credentials: [session, token]}
routes:
  - prefix: /wiki
    require: {claims: {department: engineering}}
    dry_run: true
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
