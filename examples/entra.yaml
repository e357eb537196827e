# Microsoft Entra, for several tenants. For one, put its id in the issuer and drop `tenants`.
base_url: https://app.example.com
providers:
  - preset: entra
    issuer: https://login.microsoftonline.com/{tenantid}/v2.0
    tenants: [11111111-2222-3333-4444-555555555555]
    client_id: 00000000-aaaa-bbbb-cccc-dddddddddddd
    client_secret: {env: CLIENT_SECRET}
session:
  secrets: [{env: COOKIE_SECRET}]
