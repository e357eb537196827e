"""The settings in envoy.yaml that need no Keycloak. test_keycloak.py has the others."""

from harness.app import SERVICE_KEY
from harness.envoy import COOKIE_SECRET, Bootstrap
from harness.process import free_port
from support import running


def test_the_cli_a_service_and_a_browser_each_get_in_their_own_way(app, idp):
    idp.client_id = "osmo-browser-flow"
    bootstrap = Bootstrap.reference(free_port(), app.port, idp.port)
    settings = bootstrap.settings
    settings["providers"][0]["issuer"] = idp.issuer
    bootstrap.settings = settings
    with running(bootstrap, {"CLIENT_SECRET": idp.client_secret, "COOKIE_SECRET": COOKIE_SECRET}) as gate:
        assert "x-osmo-user" not in gate.get("/api/auth/login", {"x-osmo-user": "admin"}).seen
        assert gate.get("/api/auth/login/more").refusal == (401, "no_credential")

        token = gate.get("/api/auth/jwt/access_token", {"x-service-key": SERVICE_KEY}).json["token"]
        assert gate.get("/", {"cookie": f"IdToken={token}"}).seen["x-osmo-user"] == "backend"
        assert gate.get("/", {"cookie": f"IdToken={token[:-8]}AAAAAAAA"}).status == 401

        browser = gate.browser()
        assert browser.step(browser.callback_url()).status == 302
        assert browser.fetch("/", {"sec-fetch-site": "same-origin"}, "POST").seen["x-osmo-user"] == "alice"
        assert browser.fetch("/", {"sec-fetch-site": "same-site"}, "POST").refusal == (403, "origin_refused")
