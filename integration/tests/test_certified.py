"""The filter against npm's certified `oidc-provider`."""

import html
import re
import time
from urllib.parse import urlencode

import pytest

from harness.certified import OFFLINE, Certified, Issuer
from harness.client import NAVIGATE, bearer, request
from harness.process import free_port

API = "https://api.example.com"


@pytest.fixture(scope="module")
def certified():
    with Certified() as process:
        yield process


@pytest.fixture
def pair(certified, stack, start):
    """Starts an issuer with the options `issuer`, and an Envoy that logs in there."""

    def pair(provider=None, issuer=None, port=None, **settings):
        port = port or free_port()
        issuer = stack.enter_context(Issuer(certified, f"http://localhost:{port}", **issuer or {}))
        return start(port=port, providers=[issuer.settings(**provider or {})], **settings), issuer

    return pair


def enabled(*features):
    return {name: {"enabled": True} for name in features}


def due_session(gate, issuer):
    """A browser whose access token has just expired. Those from its next refresh last an hour."""
    issuer.set_lifetimes(AccessToken=2)
    browser = gate.logged_in()
    issuer.set_lifetimes()
    time.sleep(2)
    return browser


def test_a_session_from_login_to_logout(pair):
    demands_pushing = {"pushedAuthorizationRequests": {"requirePushedAuthorizationRequests": True}}
    gate, issuer = pair(
        OFFLINE | {"merge_userinfo": True}, {"features": demands_pushing, "rotateRefreshToken": True}
    )
    browser = due_session(gate, issuer)
    issuer.set_account(roles=["promoted"])
    seen = browser.fetch().seen
    assert (seen["x-forwarded-user"], seen["x-forwarded-email"]) == ("alice", "alice@example.com")
    assert seen["x-forwarded-groups"] == "promoted"

    refresh_token = issuer.tokens["refresh_token"]
    page = browser.visit("/oauth2/logout")
    assert issuer.post("/token/introspection", token=refresh_token).json == {"active": False}
    action = html.unescape(re.search(r'action="([^"]+)"', page.text)[1])
    form = urlencode({"xsrf": re.search(r'name="xsrf" value="([^"]+)"', page.text)[1], "logout": "yes"})
    headers = NAVIGATE | {"content-type": "application/x-www-form-urlencoded"}
    page = browser.follow(browser.fetch(action, headers, "POST", form.encode()))
    assert (page.url, browser.fetch().status) == (f"{gate.url}/oauth2/signed-out", 401)


def test_a_client_that_registered_itself_gets_a_token_for_the_api(pair):
    gate, issuer = pair(
        {"audiences": [API]},
        {"features": enabled("registration"), "resources": {API: {"scope": "read"}}},
        require={"scopes": ["read"]},
    )
    metadata = b'{"grant_types": ["client_credentials"], "response_types": [], "redirect_uris": []}'
    client = request(f"{issuer.url}/reg", {"content-type": "application/json"}, "POST", metadata).json
    credentials = client["client_id"], client["client_secret"]
    for scope, status in [("read", 200), ("", 403)]:
        reply = issuer.post(
            "/token", *credentials, grant_type="client_credentials", resource=API, scope=scope
        )
        assert reply.status == 200, reply.text
        assert gate.get("/", bearer(reply.json["access_token"])).status == status
