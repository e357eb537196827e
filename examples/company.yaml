# A company's policy for several apps. To test it: oidc-gate test company.yaml cases/company.yaml
base_url: https://app.example.com
providers:
  - name: staff
    issuer: https://id.example.com
    client_id: app
    client_secret: {env: CLIENT_SECRET}
    # Three of the provider's groups mean admin. The cookie keeps no others than these.
    role_map:
      admin: [g-it, g-security, g-founders]
      sre: [g-sre]
      contractor: [g-contractors]
    # With the preset entra, add `fetch_groups: true` for users in over 200 groups. For GitHub, see
    # github-teams.yaml.
    only_mapped_roles: true
api_keys:
  keys:
    # From: oidc-gate api-key ci --roles deployer --expires 2040-01-01
    - sha256: 4fb940e0b12d9c0f39686c2fb3898ca9d77f958fffcef2af019090fe93458aa8
      user: ci
      roles: [deployer]
      expires: "2040-01-01T00:00:00Z"
routes:
  # Admins, or SREs who are not contractors.
  - prefix: /ops
    require:
      any_of:
        - roles: [admin]
        - {roles: [sre], not: {roles: [contractor]}}

  # Only from the office and the VPN.
  - prefix: /admin
    require: {roles: [admin], networks: [192.0.2.0/24, "2001:db8:1::/48"]}

  # Public to the monitoring range, and closed to all others.
  - {path: /metrics, networks: [198.51.100.0/28], access: public}
  - {path: /metrics, access: denied}

  # That user or an admin; that team's members.
  - pattern: /users/{name}/**
    require:
      credentials: [session, token]
      any_of: [{captures: {name: $user}}, {roles: [admin]}]
  - pattern: /teams/{team}/**
    require: {captures: {team: teams}}

  # The CI job's key opens this app. The last route keeps keys and passwords from the rest.
  - prefix: /deploy
    require: {credentials: [api_key], roles: [deployer]}

  # Tokens for billing open only billing, and only billing gets the access token.
  - prefix: /billing
    audiences: [billing-api]
    require: &people {credentials: [session, token]}
    headers:
      x-forwarded-user: $user
      x-access-token: $access_token

  - prefix: /grafana
    require: *people
    headers: {x-webauth-user: $user}

  - {prefix: /, require: *people}
private_responses: true
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
