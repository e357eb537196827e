# A service that does the OAuth work itself and only says who the user is.
base_url: https://app.example.com
providers:
  - kind: delegated
    discovery_url: https://login.example.com/discovery
paths:
  # Where a service written for Keptn sends the browser back to.
  callback: /oauth/redirect
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
