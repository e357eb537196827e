# OpenShift's built-in OAuth server, with a service account as the client.
base_url: https://app.example.com
providers:
  - preset: openshift
    issuer: https://oauth-openshift.apps.example.com
    client_id: system:serviceaccount:team-a:app
    client_secret: {env: CLIENT_SECRET}
virtual_groups: true
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
