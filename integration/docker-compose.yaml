# envoy.yaml with its app and Keycloak. From the repository's root:
#
#   docker compose -f integration/docker-compose.yaml up                # open http://localhost:10000
#   docker compose -f integration/docker-compose.yaml run --rm test     # exits with the verdict
#
# Add `-f integration/docker-compose.mock.yaml` for the mock provider in Keycloak's place.
#
# The services share the app's network, as the containers of a pod do. So localhost:8180 is the
# provider for Envoy and for the browser alike. The secrets below are for trying it out only.
services:
  build:
    image: ${RUST_IMAGE:-rust:1.95.0}
    working_dir: /source
    command: make build
    volumes:
      - ..:/source
      - target:/source/target

  app:
    image: ${PYTHON_IMAGE:-python:3.11-slim}
    working_dir: /integration
    command: sh -c "pip install --constraint requirements.txt PyJWT cryptography && exec python -m harness.app 8181"
    ports:
      - 127.0.0.1:10000:10000
      - 127.0.0.1:8180:8180
    volumes:
      - .:/integration:ro
    healthcheck:
      test: [CMD, bash, /integration/containers/healthy, "8181", /]
      interval: 2s
      retries: 150

  keycloak:
    image: ${KEYCLOAK_IMAGE:-quay.io/keycloak/keycloak:26.7.3}
    network_mode: service:app
    command: start-dev --import-realm --http-port=8180 --hostname=http://localhost:8180
    environment:
      TOKEN_SECONDS: ${TOKEN_SECONDS:-20}
    volumes:
      - ./osmo-realm.json:/opt/keycloak/data/import/osmo-realm.json:ro
      - .:/integration:ro
    healthcheck:
      test: [CMD, bash, /integration/containers/healthy, "8180", /realms/osmo/protocol/openid-connect/certs]
      interval: 2s
      retries: 150

  envoy:
    image: ${ENVOY_IMAGE:-envoyproxy/envoy:v1.40.0}
    network_mode: service:app
    working_dir: /gate
    command: bash /integration/containers/start-envoy
    environment:
      CLIENT_SECRET: demo-client-secret
      COOKIE_SECRET: ${COOKIE_SECRET:-demo-cookie-secret-not-for-production}
    volumes:
      - ../envoy.yaml:/gate/envoy.yaml:ro
      - ../dist:/gate/dist:ro
      - .:/integration:ro
    healthcheck:
      test: [CMD, bash, /integration/containers/healthy, "9901", /ready]
      interval: 2s
      retries: 150
    depends_on:
      build: {condition: service_completed_successfully}
      app: {condition: service_healthy}
      keycloak: {condition: service_healthy}

  test:
    profiles: [test]
    image: ${PYTHON_IMAGE:-python:3.11-slim}
    network_mode: service:app
    working_dir: /integration
    command: python -m containers.journey http://localhost:10000
    volumes:
      - .:/integration:ro
    depends_on:
      envoy: {condition: service_healthy}

volumes:
  target:
