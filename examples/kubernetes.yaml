# Kubernetes service accounts, from inside their cluster. Callers send a projected token with this audience.
providers:
  - name: kubernetes
    issuer: https://kubernetes.default.svc.cluster.local
    # Discovery would name an address that changes from cluster to cluster.
    jwks_uri: https://kubernetes.default.svc/openid/v1/jwks
    metadata_token: {env: KUBERNETES_TOKEN}
    audiences: [orders-api]
# Any pod can ask for any audience.
require:
  users: ["system:serviceaccount:shop:checkout"]
private_responses: true
