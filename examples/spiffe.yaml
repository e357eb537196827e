# SPIFFE JWT-SVIDs, checked against the trust domain's bundle. The user is the SPIFFE ID.
providers:
  - name: spiffe
    issuer: spiffe://example.org
    jwks_uri: https://spire.example.org:8443/
    audiences: [orders-api]
# Any workload can ask for any audience.
require:
  users: ["spiffe://example.org/ns/shop/sa/checkout"]
private_responses: true
