# Bearer tokens only: no logins, no cookies and no secrets.
providers:
  - issuer: https://id.example.com/realms/main
    audiences: [orders-api]
