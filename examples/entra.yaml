# Microsoft Entra. The issuer has your tenant's id.
base_url: https://app.example.com
providers:
  - preset: entra
    issuer: https://login.microsoftonline.com/11111111-2222-3333-4444-555555555555/v2.0
    client_id: 00000000-aaaa-bbbb-cccc-dddddddddddd
    client_secret: {env: CLIENT_SECRET}
    # Access tokens are v1 by default, with another issuer, audience and claim for the name.
    issuer_aliases: ["https://sts.windows.net/{tenantid}/"]
    audiences: [00000000-aaaa-bbbb-cccc-dddddddddddd, "api://00000000-aaaa-bbbb-cccc-dddddddddddd"]
    user_claim: [preferred_username, upn, sub]
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
