# docker compose -f integration/docker-compose.yaml up, then open http://localhost:10000
#
# The services use the host's network, so that envoy.yaml runs unchanged and the browser and
# Envoy see Keycloak at the same address. The secrets below are for trying it out only.
services:
  build:
    image: ${RUST_IMAGE:-rust:1.95.0}
    working_dir: /source
    command: make build
    volumes:
      - ..:/source
      - target:/source/target

  envoy:
    image: ${ENVOY_IMAGE:-envoyproxy/envoy:v1.40.0}
    network_mode: host
    working_dir: /gate
    command: envoy --config-path envoy.yaml --disable-hot-restart
    environment:
      CLIENT_SECRET: demo-client-secret
      COOKIE_SECRET: ${COOKIE_SECRET:-demo-cookie-secret-not-for-production}
    volumes:
      - ../envoy.yaml:/gate/envoy.yaml:ro
      - ../dist:/gate/dist:ro
    depends_on:
      build:
        condition: service_completed_successfully

  keycloak:
    image: ${KEYCLOAK_IMAGE:-quay.io/keycloak/keycloak:26.7.3}
    network_mode: host
    command: start-dev --import-realm --http-host=127.0.0.1 --http-port=8180 --hostname=http://localhost:8180
    volumes:
      - ./osmo-realm.json:/opt/keycloak/data/import/osmo-realm.json:ro

  app:
    image: ${PYTHON_IMAGE:-python:3.11-slim}
    network_mode: host
    working_dir: /integration
    command: sh -c "pip install --constraint requirements.txt PyJWT cryptography && exec python -m harness.app 8181"
    volumes:
      - .:/integration:ro

volumes:
  target:
