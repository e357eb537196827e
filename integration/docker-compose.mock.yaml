# Laid over docker-compose.yaml, this runs the mock provider in Keycloak's place.
services:
  keycloak:
    image: ${PYTHON_IMAGE:-python:3.11-slim}
    working_dir: /integration
    command:
      - sh
      - -c
      - pip install --constraint requirements.txt oidc-provider-mock && exec "$$@"
      - --
      - python
      - -m
      - oidc_provider_mock
      - --host=0.0.0.0
      - --port=8180
      - --token-max-age=${TOKEN_SECONDS:-20}
      - '--user-claims={"sub": "admin", "preferred_username": "admin", "roles": ["osmo-user", "osmo-admin"]}'
      - '--user-claims={"sub": "member", "preferred_username": "member", "roles": ["osmo-user"]}'
    healthcheck:
      test: [CMD, bash, /integration/containers/healthy, "8180", /jwks]

  envoy:
    environment:
      ISSUER: http://localhost:8180
