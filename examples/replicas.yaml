# Several replicas that share refreshes and logouts through etcd.
base_url: https://app.example.com
providers:
  - issuer: https://id.example.com
    client_id: app
    client_secret: {env: CLIENT_SECRET}
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
  store:
    etcd: [https://etcd-1.example.com:2379, https://etcd-2.example.com:2379, https://etcd-3.example.com:2379]
    user: oidc-gate
    password: {env: ETCD_PASSWORD}
