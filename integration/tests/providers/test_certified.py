"""The filter against npm's certified `oidc-provider`."""

import html
import re
import time
from urllib.parse import urlencode

import jwt
import pytest

from harness.certified import OFFLINE, Issuer
from harness.client import NAVIGATE, bearer, request
from harness.keys import Key, present
from harness.process import eventually, free_port
from support import on_every_worker

API = "https://api.example.com"


@pytest.fixture
def pair(certified, stack, start):
    """Starts an issuer with the options `issuer`, and an Envoy that logs in there."""

    def pair(provider=None, issuer=None, **settings):
        port = free_port()
        issuer = stack.enter_context(Issuer(certified, f"http://localhost:{port}", **issuer or {}))
        return start(port=port, providers=[issuer.settings(**provider or {})], **settings), issuer

    return pair


def enabled(*features):
    return {name: {"enabled": True} for name in features}


def unverified(token):
    return jwt.decode(token, options={"verify_signature": False})


def due_session(gate, issuer):
    """A browser whose access token has just expired. Those from its next refresh last an hour."""
    issuer.set_lifetimes(AccessToken=2)
    browser = gate.logged_in()
    issuer.set_lifetimes()
    time.sleep(2)  # To ask whether it has expired would refresh it.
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


def test_the_resource_is_named_with_the_code_and_each_refresh(pair):
    asked = {
        "scopes": [*OFFLINE["scopes"], "read"],
        "authorization_params": {"prompt": "consent", "resource": API},
    }
    gate, issuer = pair(
        asked | {"audiences": [API]},
        {"resources": {API: {"scope": "read"}}},
        headers={"x-token": "$access_token"},
        paths={"token_display": "/token"},
    )
    browser = due_session(gate, issuer)
    forwarded = browser.fetch().seen["x-token"]
    replies = [call.reply for call in issuer.seen("/token")]
    assert forwarded == replies[-1]["access_token"] and len(replies) > 1
    assert {unverified(reply["access_token"])["aud"] for reply in replies} == {API}

    shown = re.search(r"<pre>([^<]*)", browser.visit("/token").text)[1]
    assert gate.get("/", bearer(shown)).status == 200


@pytest.mark.parametrize("user_claim", [None, "client_id"])
def test_an_introspected_token_that_names_only_a_client_is_that_client(pair, user_claim):
    resources = {API: {"scope": "read", "encrypted": True}}
    provider = {"opaque_tokens": "introspection", "audiences": ["machine"], "user_claim": user_claim}
    gate, issuer = pair(provider, {"resources": resources})
    token = issuer.machine_token()
    assert "sub" not in issuer.post("/token/introspection", token=token).json
    assert gate.get("/", bearer(token)).user == "machine"

    # An encrypted token is the provider's to judge, and this one does not introspect them.
    encrypted = issuer.machine_token(resource=API)
    assert encrypted.count(".") == 4 and gate.get("/", bearer(encrypted)).status != 200
    assert issuer.seen("/token/introspection")[-1].fields["token"] == encrypted


def test_with_access_tokens_only_its_refresh_and_id_tokens_are_refused(pair):
    gate, issuer = pair(OFFLINE | {"opaque_tokens": "introspection", "access_tokens_only": True})
    gate.logged_in()
    tokens = issuer.tokens
    statuses = [gate.get("/", bearer(tokens[f"{kind}_token"])).status for kind in ("access", "refresh", "id")]
    assert statuses == [200, 401, 401]


def test_a_session_without_a_refresh_token_outlives_its_id_token(pair):
    gate, issuer = pair({"session_without_refresh_s": 600}, clock_skew_s=0)
    issuer.set_lifetimes(IdToken=2, AccessToken=2)
    browser = gate.logged_in()
    assert "refresh_token" not in issuer.tokens
    id_token = bearer(issuer.tokens["id_token"])
    eventually(lambda: gate.get("/", id_token).refusal == (401, "token_expired"), pause=0.1)
    assert on_every_worker(lambda: browser.fetch().user) == {"u-1"}


def test_the_log_says_once_what_a_login_lacked(pair):
    gate, _ = pair(routes=[{"prefix": "/admin", "require": {"claims": {"email": "root@example.com"}}}])
    for _ in range(8):
        assert gate.logged_in().fetch().user == "u-1"
    assert "email" in gate.logged("merge_userinfo") and "offline_access" in gate.logged("prompt=consent")
    assert gate.log.count("prompt=consent") == 1
    assert sum("merge_userinfo" in line and "email" in line for line in gate.log.splitlines()) == 1


def test_step_up_makes_the_provider_ask_a_signed_in_user_again(pair):
    gate, issuer = pair(routes=[{"prefix": "/admin", "step_up": {"acr": ["mfa"]}}])
    assert gate.logged_in().visit("/admin").user == "u-1"

    # The same for a user who is signed in at the provider, but not here.
    browser = gate.logged_in()
    browser.cookies.clear()
    assert browser.visit("/admin").user == "u-1"

    issuer.deny_acr()
    assert gate.logged_in().visit("/admin").refusal == (403, "step_up_failed")


def test_signed_userinfo_and_a_client_that_must_sign_with_ps256(pair):
    key = Key("PS256")
    client = {
        "client_secret": None,
        "jwks": {"keys": [key.jwk]},
        "token_endpoint_auth_method": "private_key_jwt",
        "token_endpoint_auth_signing_alg": "PS256",
        "userinfo_signed_response_alg": "RS256",
    }
    provider = {"client_secret": None, "client_key": key.private_pem, "client_key_algorithm": "PS256"}
    gate, issuer = pair(
        provider | {"merge_userinfo": True}, {"client": client, "features": enabled("jwtUserinfo")}
    )
    assert gate.logged_in().fetch().user == "alice"
    assert unverified(issuer.seen("/me")[0].reply)["email"] == "alice@example.com"


def test_an_rsa_key_signs_with_ps256_where_the_provider_takes_no_rs256(pair):
    key = Key("PS256")
    client = {
        "client_secret": None,
        "jwks": {"keys": [key.jwk]},
        "token_endpoint_auth_method": "private_key_jwt",
    }
    fapi = {"client": client, "enabledJWA": {"clientAuthSigningAlgValues": ["PS256", "ES256"]}}
    gate, _ = pair({"client_secret": None, "client_key": key.private_pem}, fapi)
    assert gate.logged_in().fetch().user == "u-1"


def test_a_code_that_is_refused_for_want_of_dpop_has_that_in_the_log(pair):
    gate, _ = pair(issuer={"client": {"dpop_bound_access_tokens": True}, "features": enabled("dPoP")})
    assert gate.browser().visit().refusal == (400, "login_failed")
    assert gate.logged("code=login_failed", "offers DPoP")


def test_the_providers_description_of_an_error_is_logged(pair):
    gate, _ = pair({"client_secret": "s3cret-but-wrong"})
    assert gate.browser().visit().refusal == (503, "provider_misconfigured")
    assert gate.logged("invalid_client", "client authentication failed")


@pytest.mark.parametrize("what", ["id_token", "userinfo"])
def test_encryption_is_named_as_unsupported(pair, what):
    client = {
        f"{what}_signed_response_alg": "RS256",
        f"{what}_encrypted_response_alg": "RSA-OAEP",
        "jwks": {"keys": [present(Key().jwk | {"use": "enc", "key_ops": None})]},
    }
    features = enabled("encryption", "jwtUserinfo")
    gate, _ = pair({"merge_userinfo": True}, {"client": client, "features": features})
    assert gate.browser().visit().refusal == (503, "unsupported")
    assert gate.logged("code=unsupported", "encrypted")


def test_a_token_that_is_bound_by_dpop_is_refused_by_that_name(pair):
    features = enabled("dPoP")
    provider = {"audiences": [API, "machine"], "opaque_tokens": "introspection"}
    gate, issuer = pair(provider, {"features": features, "resources": {API: {"scope": "read"}}})
    key = Key("ES256")

    for resource in [{"resource": API}, {}]:
        claims = {"htm": "POST", "htu": f"{issuer.url}/token", "iat": int(time.time()), "jti": str(resource)}
        proof = key.sign(claims, typ="dpop+jwt", jwk=key.jwk)
        assert gate.get("/", bearer(issuer.machine_token(**resource))).user == "machine"

        refusal = gate.get("/", bearer(issuer.machine_token(proof, **resource)))
        assert refusal.refusal == (401, "token_binding")
        assert gate.logged("DPoP", refusal.json["request_id"])
