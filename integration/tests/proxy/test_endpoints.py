"""The endpoints that are off until they have a path."""

import base64
import hashlib
import json
from urllib.parse import urlencode

import pytest

from harness.client import bearer, request

PATHS = {
    name: f"/{name}" for name in ["userinfo", "client_config", "token_display", "spa_token", "spa_refresh"]
}
REDIRECT, VERIFIER = "https://app.example/spa", "v" * 43


@pytest.fixture
def gate(start, idp):
    idp.discovery_changes = {"device_authorization_endpoint": f"{idp.url}/device"}
    return start(paths=PATHS, spa_redirect_uris=[REDIRECT], require={"roles": ["staff"]})


def post(gate, path, body, **headers):
    return gate.get(
        path,
        {"origin": gate.url, "content-type": "application/json"} | headers,
        "POST",
        json.dumps(body).encode(),
    )


def grant(idp):
    challenge = base64.urlsafe_b64encode(hashlib.sha256(VERIFIER.encode()).digest()).decode().rstrip("=")
    query = {"response_type": "code", "client_id": "app", "redirect_uri": REDIRECT, "state": "s"}
    query |= {"code_challenge": challenge, "code_challenge_method": "S256"}
    code = request(f"{idp.url}/authorize?{urlencode(query)}").parameters["code"]
    return {"code": code, "redirectUri": REDIRECT, "codeVerifier": VERIFIER}


def test_they_are_off_by_default(shared):
    browser = shared[0].logged_in()
    for name in PATHS:
        assert [browser.fetch(path).user for path in (f"/{name}", f"/oauth2/{name}")] == ["alice"] * 2


def test_userinfo_says_who_i_am(gate, idp):
    response = gate.logged_in().fetch("/userinfo")
    me = response.json
    assert (me["user"], me["email"], me["roles"], me["provider"]) == (
        "alice",
        "alice@example.com",
        ["staff"],
        "default",
    )
    assert me["claims"]["sub"] == "u-1" and "nonce" not in me["claims"]
    assert response.headers["cache-control"] == "no-store"
    assert gate.get("/userinfo").refusal == (401, "no_credential")
    assert gate.get("/userinfo", bearer(idp.token(roles=[]))).refusal == (403, "forbidden")


def test_client_config_has_the_public_facts_only(gate, idp):
    endpoints = {
        "authorization": "authorize",
        "token": "token",
        "device_authorization": "device",
        "end_session": "logout",
    }
    assert gate.get("/client_config").json == {
        "provider": "default",
        "issuer": idp.issuer,
        "client_id": "app",
        "scopes": ["openid", "profile", "email"],
    } | {f"{name}_endpoint": f"{idp.url}/{path}" for name, path in endpoints.items()}


def test_the_token_page_is_private(gate, idp):
    page = gate.browser().visit("/token_display")
    assert gate.get("/", bearer(page.text.split("<pre>")[1].split("<")[0])).user == "alice"
    assert (page.headers["cache-control"], page.headers["x-frame-options"]) == ("no-store", "DENY")
    assert "frame-ancestors 'none'" in page.headers["content-security-policy"]
    assert gate.get("/token_display", bearer(idp.token())).status == 401
    idp.user["roles"] = []
    assert gate.browser().visit("/token_display").refusal == (403, "forbidden")


def test_a_single_page_app_gets_and_refreshes_tokens(gate, idp):
    response = post(gate, "/spa_token", grant(idp))
    assert response.headers["cache-control"] == "no-store" and not response.set_cookies
    refresh = {"refreshToken": response.json["refresh_token"]}
    assert gate.get("/", bearer(post(gate, "/spa_refresh", refresh).json["id_token"])).user == "alice"
    assert post(gate, "/spa_refresh", refresh).refusal == (401, "refresh_refused")
    assert post(gate, "/spa_token", grant(idp) | {"codeVerifier": "w" * 43}).refusal == (400, "login_failed")


def test_the_spa_endpoints_refuse_anything_else(gate, idp):
    good = grant(idp)
    for body, headers, refusal in [
        (good, {"origin": "https://evil.example"}, (403, "origin_refused")),
        (good, {"origin": ""}, (403, "origin_refused")),
        (good, {"content-type": "text/plain"}, (415, "unsupported_media_type")),
        (good | {"redirectUri": REDIRECT + "/other"}, {}, (400, "bad_request")),
        (good | {"codeVerifier": ""}, {}, (400, "bad_request")),
        ({"code": 1}, {}, (400, "bad_request")),
    ]:
        assert post(gate, "/spa_token", body, **headers).refusal == refusal
    assert post(gate, "/spa_refresh", {"refreshToken": "x"}, origin="null").status == 403
    assert gate.get("/spa_token").status == 405
    assert not idp.seen("/token")
