"""The reference deployment against real Keycloak, and the features that only Keycloak can check."""

import json
import secrets
import time

import jwt
import pytest
from playwright.sync_api import expect

from harness.app import SERVICE_KEY
from harness.client import Browser, bearer
from harness.envoy import COOKIE_SECRET, Bootstrap
from harness.keycloak import CLIENT_SECRET, submit
from harness.keys import Key, present
from harness.process import eventually, free_port
from support import (
    SESSION_COOKIES,
    in_parallel,
    on_every_worker,
    refreshed,
    running,
    screenshot,
    soon_on_every_worker,
)


@pytest.fixture(scope="module")
def deployment(app, keycloak):
    env = {"CLIENT_SECRET": CLIENT_SECRET, "COOKIE_SECRET": COOKIE_SECRET}
    with running(Bootstrap.reference(keycloak.gate_port, app.port, keycloak.port), env) as gate:
        # Keycloak's first answers are slow enough to time out on a busy machine.
        eventually(lambda: gate.get("/", bearer(keycloak.id_token("member"))).status == 200, timeout=60)
        yield gate, keycloak


@pytest.fixture
def short_tokens(deployment):
    _, keycloak = deployment
    keycloak.admin(
        "PUT",
        "",
        {
            "accessTokenLifespan": 3,
            "eventsEnabled": True,
            "enabledEventTypes": ["REFRESH_TOKEN", "REFRESH_TOKEN_ERROR"],
        },
    )
    keycloak.admin("DELETE", "/events")
    yield
    keycloak.admin("PUT", "", {"accessTokenLifespan": 300})


@pytest.fixture
def with_client(deployment, start):
    """Registers a client, and starts an Envoy that uses it."""
    _, keycloak = deployment

    def with_client(client, provider, **settings):
        port, name = free_port(), secrets.token_hex(4)
        keycloak.admin(
            "POST", "/clients", {"clientId": name, "redirectUris": [f"http://localhost:{port}/*"]} | client
        )
        own = {
            "preset": "keycloak",
            "issuer": keycloak.issuer,
            "cluster": f"port-{keycloak.port}",
            "client_id": name,
        }
        return start(port=port, providers=[present(own | provider)], **settings)

    return with_client


def log_in(gate, user="member", target="/"):
    browser = gate.browser()
    return browser, submit(browser, browser.visit(target), username=user, password=user)


def type_password(tab, user):
    tab.fill("#username", user)
    tab.fill("#password", user)
    tab.click("#kc-login")


def test_chromium_logs_in_refreshes_and_logs_out(deployment, short_tokens, tab):
    gate, keycloak = deployment
    user = f"/users/{keycloak.admin('GET', '/users?username=admin').json[0]['id']}"
    others = {session["id"] for session in keycloak.admin("GET", f"{user}/sessions").json}
    tab.goto(f"{gate.url}/reports/2026?sort=name&q=a%20b")
    type_password(tab, "admin")
    expect(tab.locator("#path")).to_have_text("/reports/2026?sort=name&q=a%20b")
    expect(tab.locator("#user")).to_have_text("admin")
    assert set(tab.inner_text("#roles").split(",")) == {"osmo-user", "osmo-admin"}
    screenshot(tab, "app")

    def cookies():
        return {c["name"]: c["value"] for c in tab.context.cookies(gate.url) if c["name"] in SESSION_COOKIES}

    def visit_renews_the_cookies():
        response = tab.goto(f"{gate.url}/api/admin")
        assert response.status == 200 and response.request.redirected_from is None
        return cookies() != before

    before = cookies()
    eventually(visit_renews_the_cookies, "a refresh", pause=0.3)
    assert set(before) == SESSION_COOKIES and not set(before.values()) & set(cookies().values())

    tab.click("text=Log out")
    expect(tab.locator("h1")).to_have_text("Signed out")
    screenshot(tab, "signed-out")
    assert not cookies()
    assert {session["id"] for session in keycloak.admin("GET", f"{user}/sessions").json} <= others
    tab.click("text=Sign in again")
    expect(tab.locator("#password")).to_be_visible()


def test_chromium_shows_who_was_refused_and_switches_accounts(deployment, tab):
    gate, _ = deployment
    tab.goto(f"{gate.url}/api/admin")
    type_password(tab, "member")
    expect(tab.locator("main")).to_contain_text("You are signed in as member.")
    screenshot(tab, "forbidden")
    tab.click("text=Use another account")
    type_password(tab, "admin")
    expect(tab.locator("#user")).to_have_text("admin")
    expect(tab.locator("#path")).to_have_text("/api/admin")


def test_a_cli_gets_in_by_the_device_flow(deployment):
    gate, keycloak = deployment
    device = keycloak.post("auth/device", client_id="osmo-device", scope="openid").json
    browser = Browser(keycloak.url)
    consent = submit(
        browser, browser.visit(device["verification_uri_complete"]), username="member", password="member"
    )
    assert "Device Login Successful" in submit(browser, consent, accept="Yes").text
    grant = {
        "grant_type": "urn:ietf:params:oauth:grant-type:device_code",
        "device_code": device["device_code"],
    }
    headers = {"x-osmo-auth": keycloak.post("token", client_id="osmo-device", **grant).json["id_token"]}
    seen = gate.get("/api/jobs", headers | {"x-osmo-roles": "osmo-admin"}).seen
    assert (seen["x-osmo-user"], seen["x-osmo-roles"]) == ("member", "osmo-user")
    assert gate.get("/api/admin", headers).refusal == (403, "forbidden")


def test_a_service_account_gets_in_with_the_apps_own_token(deployment):
    gate, _ = deployment
    token = gate.get("/api/auth/jwt/access_token", {"x-service-key": SERVICE_KEY}).json["token"]
    seen = gate.get("/api/jobs", {"x-osmo-auth": token}).seen
    assert (seen["x-osmo-user"], seen["x-osmo-roles"]) == ("backend", "osmo-backend")
    forged = Key().sign(
        jwt.decode(token, options={"verify_signature": False}), kid=jwt.get_unverified_header(token)["kid"]
    )
    assert gate.get("/api/jobs", {"x-osmo-auth": forged}).refusal == (401, "token_signature")


def test_fifty_parallel_requests_redeem_a_single_use_token_once(deployment, short_tokens):
    gate, keycloak = deployment
    old = log_in(gate)[0].cookie_header
    keycloak.admin("PUT", "", {"accessTokenLifespan": 300})
    time.sleep(3.2)  # These must be the first requests after the tokens expire.
    assert set(in_parallel(50, lambda: gate.get("/", old).seen["x-osmo-user"])) == {"member"}
    assert [event["type"] for event in keycloak.admin("GET", "/events").json] == ["REFRESH_TOKEN"]


def test_keycloak_ends_a_session_by_the_back_channel(deployment):
    gate, keycloak = deployment
    browser, _ = log_in(gate)
    assert on_every_worker(lambda: browser.fetch().status) == {200}
    user = keycloak.admin("GET", "/users?username=member").json[0]["id"]
    keycloak.admin("POST", f"/users/{user}/logout")
    soon_on_every_worker(lambda: browser.fetch().refusal, (401, "logged_out"))


@pytest.mark.parametrize("method", ["client_secret_basic", "client_secret_post", "none", "RS256", "ES256"])
def test_each_client_authentication_with_pushed_requests(with_client, method):
    attributes = {"require.pushed.authorization.requests": "true", "access.token.lifespan": "2"}
    if method == "none":
        client, provider = {"publicClient": True}, {"client_auth": method}
    elif method.startswith("client_secret"):
        secret = "a+b~c:d e%f"
        client, provider = {"secret": secret}, {"client_auth": method, "client_secret": secret}
        attributes["client.secret.authentication.allowed.method"] = method
    else:
        key = Key(method)
        client = {"clientAuthenticatorType": "client-jwt"}
        attributes |= {
            "use.jwks.string": "true",
            "jwks.string": json.dumps({"keys": [key.jwk | {"use": "sig", "alg": method}]}),
        }
        provider = {"client_auth": "private_key_jwt", "client_key": key.private_pem, "client_key_id": key.kid}
    gate = with_client(client | {"attributes": attributes}, provider | {"pushed_authorization": True})
    assert set(gate.browser().step().parameters) == {"client_id", "request_uri"}
    browser, page = log_in(gate)
    assert page.user == "member"
    assert refreshed(browser).user == "member"


def test_introspection_refuses_a_revoked_jwt(deployment, with_client):
    _, keycloak = deployment
    audience = {"name": "self", "protocol": "openid-connect", "protocolMapper": "oidc-audience-mapper"}
    audience["config"] = {
        "included.custom.audience": "api",
        "access.token.claim": "true",
        "introspection.token.claim": "true",
    }
    client = {
        "clientId": "api",
        "secret": "s",
        "directAccessGrantsEnabled": True,
        "protocolMappers": [audience],
    }
    gate = with_client(
        client, {"client_id": "api", "client_secret": "s", "jwt_check": "both", "lookup_cache_s": 1}
    )
    own = {"client_id": "api", "client_secret": "s"}
    token = keycloak.post("token", grant_type="password", username="member", password="member", **own).json[
        "access_token"
    ]
    assert "osmo-user" in gate.get("/", bearer(token)).seen["x-forwarded-groups"].split(",")
    keycloak.post("revoke", token=token, **own)
    eventually(lambda: gate.get("/", bearer(token)).refusal == (401, "token_inactive"), pause=0.1)


def test_step_up_by_the_age_of_the_login(with_client):
    gate = with_client(
        {"secret": "s"}, {"client_secret": "s"}, routes=[{"prefix": "/fresh", "step_up": {"max_age_s": 2}}]
    )
    browser, _ = log_in(gate)
    eventually(lambda: browser.fetch("/fresh").status == 401, "the login to grow old", pause=0.1)
    challenge = browser.fetch("/fresh").headers["www-authenticate"]
    assert 'error="insufficient_user_authentication", max_age="2"' in challenge
    assert browser.fetch("/").user == "member"
    assert submit(browser, browser.visit("/fresh"), password="member").json["target"] == "/fresh"


def test_step_up_by_acr(deployment, with_client):
    """Level 1 asks for the name and password, and level 2 for the password again."""
    _, keycloak = deployment
    flows = "/authentication/flows"
    keycloak.admin("POST", flows, {"alias": "levels", "providerId": "basic-flow", "topLevel": True})
    keycloak.admin("POST", f"{flows}/levels/executions/execution", {"provider": "auth-cookie"})
    for parent, alias in [("levels", "steps"), ("steps", "level1"), ("steps", "level2")]:
        keycloak.admin("POST", f"{flows}/{parent}/executions/flow", {"alias": alias, "type": "basic-flow"})
    for alias, form in [("level1", "auth-username-password-form"), ("level2", "auth-password-form")]:
        for provider in ["conditional-level-of-authentication", form]:
            keycloak.admin("POST", f"{flows}/{alias}/executions/execution", {"provider": provider})
    levels = iter("12")
    for step in keycloak.admin("GET", f"{flows}/levels/executions").json:
        requirement = ["ALTERNATIVE", "CONDITIONAL", "REQUIRED"][step["level"]]
        keycloak.admin("PUT", f"{flows}/levels/executions", step | {"requirement": requirement})
        if step.get("providerId") == "conditional-level-of-authentication":
            config = {"loa-condition-level": next(levels), "loa-max-age": "3600"}
            keycloak.admin(
                "POST",
                f"/authentication/executions/{step['id']}/config",
                {"alias": step["id"], "config": config},
            )
    flow = next(flow["id"] for flow in keycloak.admin("GET", flows).json if flow["alias"] == "levels")
    attributes = {"acr.loa.map": json.dumps({"silver": 1, "gold": 2})}
    client = {
        "secret": "s",
        "attributes": attributes,
        "authenticationFlowBindingOverrides": {"browser": flow},
    }
    routes = [{"prefix": f"/{acr}", "step_up": {"acr": [acr]}} for acr in ("gold", "platinum")]
    gate = with_client(client, {"client_secret": "s"}, routes=routes, headers={"x-acr": "acr"})

    browser, page = log_in(gate)
    assert page.seen["x-acr"] == "silver"
    assert 'acr_values="gold"' in browser.fetch("/gold").headers["www-authenticate"]
    # The provider is made to ask again, so it starts from level 1.
    level_2 = submit(browser, browser.visit("/gold"), password="member")
    assert submit(browser, level_2, password="member").seen["x-acr"] == "gold"
    unknown = submit(browser, browser.visit("/platinum"), password="member")
    assert unknown.refusal == (403, "step_up_failed")
