"""The code flow: redirect, callback, cookies, and what a provider may get wrong."""

import re
import time

import jwt
import pytest

from harness.client import NAVIGATE
from harness.keys import Key
from harness.server import Answer
from support import SESSION_COOKIES, from_base64, session_cookies


def test_a_login_returns_to_the_exact_address(shared):
    gate, _ = shared
    browser, target = gate.browser(), "/a%2Fb/c?x=1&y=%20+z&rd=//elsewhere"
    redirect = browser.step(target)
    asked = redirect.parameters
    assert (asked["scope"], asked["redirect_uri"]) == ("openid profile email", f"{gate.url}/oauth2/callback")
    assert re.fullmatch(r"[\w-]{22,200}", asked["state"]) and len(asked["nonce"]) == 43
    page = browser.follow(redirect)
    assert page.json["target"] == target
    assert [page.seen[f"x-forwarded-{name}"] for name in ("user", "email", "groups")] == [
        "alice",
        "alice@example.com",
        "staff",
    ]
    assert "cookie" not in page.seen


def test_the_session_is_four_sealed_cookies(start, idp):
    gate = start(headers={"x-id": "$id_token", "x-access": "$access_token"})
    browser = gate.browser()
    response = browser.step(browser.callback_url())
    assert response.headers["cache-control"] == "no-store"
    names = SESSION_COOKIES | {"BearerToken"}
    assert set(session_cookies(browser)) == names
    for line in response.set_cookies:
        assert line.endswith("; Path=/; HttpOnly; SameSite=Lax")
        assert ("Max-Age=604800" in line) == (line.partition("=")[0] in names)

    seen, [refresh_token] = browser.fetch().seen, idp.refresh_tokens
    tokens = {"IdToken": seen["x-id"], "BearerToken": seen["x-access"], "RefreshToken": refresh_token}
    for name, token in tokens.items():
        mark, _, value = browser.cookies[name].partition(".")
        stored = value.encode() + from_base64(value)
        assert mark == "og1" and len(value) > len(token) / 2
        for piece in token.split("."):
            assert piece[:16].encode() not in stored and from_base64(piece[:16]) not in stored, name


@pytest.mark.parametrize(
    ("method", "headers", "status"),
    [
        ("GET", NAVIGATE, 302),
        ("HEAD", {"sec-fetch-mode": "navigate"}, 302),
        ("GET", {"accept": "application/json, text/html;q=0.9"}, 302),
        ("GET", {"accept": "text/html", "sec-fetch-mode": "cors"}, 401),
        ("GET", {"accept": "*/*"}, 401),
        ("POST", NAVIGATE, 401),
    ],
)
def test_only_navigations_are_redirected(shared, method, headers, status):
    assert shared[0].get("/", headers, method).status == status


def test_other_clients_get_a_challenge_and_json(shared):
    response = shared[0].get("/")
    assert response.headers.get_all("www-authenticate") == ['Bearer realm="oidc_gate"']
    assert response.headers.get_all("content-type") == ["application/json"]
    assert response.json["error"] == "no_credential" and len(response.json["request_id"]) == 36
    assert not response.set_cookies


@pytest.mark.parametrize(
    ("setting", "headers", "status"), [("redirect", {}, 302), ("challenge", NAVIGATE, 401)]
)
def test_a_setting_forces_either_answer(start, setting, headers, status):
    assert start(unauthenticated=setting).get("/", headers).status == status


def test_bad_id_tokens_start_no_session(gate, idp):
    now, forger = int(time.time()), Key()
    forger.kid = idp.keys[0].kid
    honest = idp.sign
    for changes, sign, code in [
        ({"iss": "https://other.example"}, honest, "token_issuer"),
        ({"aud": "other"}, honest, "token_audience"),
        ({"aud": ["app", "other"]}, honest, "token_audience"),
        ({"azp": "other"}, honest, "token_audience"),
        ({"nonce": "other"}, honest, "token_claims"),
        ({"nonce": None}, honest, "token_claims"),
        ({"sub": None}, honest, "token_claims"),
        ({"iat": None}, honest, "token_claims"),
        ({"exp": None}, honest, "token_claims"),
        ({"exp": now - 100}, honest, "token_expired"),
        ({"iat": now + 1000}, honest, "token_not_yet_valid"),
        ({}, forger.sign, "token_signature"),
        ({}, lambda claims: jwt.encode(claims, None, "none"), "token_algorithm"),
        ({}, lambda claims: jwt.encode(claims, idp.client_secret * 2, "HS256"), "token_algorithm"),
    ]:
        idp.id_changes, idp.sign = changes, sign
        browser = gate.browser()
        assert browser.visit().refusal == (401, code), changes
        assert not browser.cookies
    gate.logged("code=token_audience", 'expected audience ["app"], found ["other"]')

    idp.id_changes, idp.sign = {"aud": ["app", "other"], "azp": "app"}, honest
    assert gate.browser().visit().user == "alice"
    idp.reply_changes = {"id_token": None}
    assert gate.browser().visit().refusal == (400, "login_failed")


@pytest.mark.parametrize("others", [0, 3])
def test_an_id_token_needs_no_kid(start, idp, others):
    signer = idp.keys[0]
    idp.keys[:0] = [Key() for _ in range(others)]
    idp.sign = lambda claims: signer.sign(claims, kid=None)
    assert start().browser().visit().user == "alice"


def test_a_key_rotation_just_before_signing_is_followed(gate, idp):
    def rotate_and_sign(claims):
        idp.keys = [Key()]
        return idp.keys[0].sign(claims)

    idp.sign = rotate_and_sign
    # The second comes within the rate limit, and waits for it instead of wasting the code.
    assert [gate.browser().visit().user for _ in range(2)] == ["alice", "alice"]
    assert len(idp.seen("/keys")) == 3


def test_discovery_with_another_issuer_is_refused(start, idp):
    idp.discovery_changes = {"issuer": idp.issuer + "/"}
    gate = start(provider={"timeout_ms": 300})
    assert gate.browser().visit().refusal == (503, "provider_misconfigured")
    gate.logged("issuer mismatch", f'discovery says "{idp.issuer}/"')


def test_explicit_endpoints_need_no_discovery(start, idp):
    given = {name: idp.discovery()[name] for name in ("authorization_endpoint", "token_endpoint")}
    gate = start(provider=given | {"jwks": {"keys": [idp.keys[0].jwk]}})
    assert gate.browser().visit().user == "alice"
    assert [call.path for call in idp.calls] == ["/authorize", "/token"]


def test_iss_on_the_callback_is_checked_before_the_code_is_sent(start, idp):
    idp.discovery_changes = {"authorization_response_iss_parameter_supported": True}
    gate = start()
    for suffix in ["", "&iss=https://other.example", f"&iss={idp.issuer}&iss={idp.issuer}"]:
        browser = gate.browser()
        assert browser.visit(browser.callback_url() + suffix).refusal == (400, "login_failed")
    assert not idp.seen("/token")
    assert browser.visit(browser.callback_url() + f"&iss={idp.issuer}").user == "alice"


def test_a_callback_works_only_in_the_browser_that_began_it(shared):
    gate, _ = shared
    victim = gate.browser()
    victim.step("/")
    assert victim.visit(gate.browser().callback_url()).refusal == (400, "login_stale")
    assert not session_cookies(victim)


def test_a_providers_error_is_shown_as_text(shared):
    gate, _ = shared
    browser = gate.browser()
    state = browser.step("/wanted").parameters["state"]
    page = browser.step(
        f"/oauth2/callback?state={state}&error=access_denied&error_description=<script>x</script>"
    )
    assert page.refusal == (403, "login_denied")
    assert "&lt;script&gt;" in page.text and "<script" not in page.text
    assert 'href="/oauth2/login?rd=%2Fwanted"' in page.text
    request_id = re.search(r"request ([\w-]{36})", page.text)[1]
    gate.logged("code=login_denied", request_id)


def test_a_wrong_client_secret_is_named_in_the_log(start):
    gate = start(provider={"client_secret": "wrong"})
    assert gate.browser().visit().refusal == (503, "provider_misconfigured")
    gate.logged('error "invalid_client"')


def test_a_callback_can_be_reloaded_after_an_outage(gate, idp):
    browser = gate.browser()
    callback = browser.callback_url("/wanted")
    idp.fault = lambda _: Answer(500)
    assert browser.step(callback).refusal == (503, "provider_unavailable")
    idp.fault = None
    assert browser.visit(callback).json["target"] == "/wanted"


def test_secrets_come_from_the_environment(start, idp):
    env = {"CLIENT_SECRET": idp.client_secret + "\n", "COOKIE_SECRET": "x" * 32}
    gate = start(
        env=env,
        provider={"client_secret": {"env": "CLIENT_SECRET"}},
        session={"secrets": [{"env": "COOKIE_SECRET"}]},
    )
    assert gate.browser().visit().user == "alice"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"provider": {"clientid": "x"}}, r'providers\[0\].clientid: unknown key; did you mean "client_id"'),
        (
            {"session": {"secrets": [{"env": "UNSET"}]}},
            r'session.secrets\[0\]: the environment variable "UNSET" is not set',
        ),
    ],
)
def test_envoy_refuses_to_start_on_a_bad_configuration(start, changes, message):
    with pytest.raises(RuntimeError, match=message):
        start(**changes)


def test_tokens_and_readable_cookies_can_be_forwarded(start, idp):
    idp.reply_changes = {"access_token": 'odd; "token"%'}
    headers = {"authorization": {"claim": "$access_token", "prefix": "Bearer "}, "x-id": "$id_token"}
    seen = (
        start(headers=headers, session={"encrypt": False, "forward_cookies": True}).logged_in().fetch().seen
    )
    assert seen["authorization"] == 'Bearer odd; "token"%'
    assert jwt.decode(seen["x-id"], idp.keys[0].pem, ["RS256"], audience="app")["sub"] == "u-1"
    assert f"IdToken={seen['x-id']};" in seen["cookie"]
    assert "RefreshToken=og1." in seen["cookie"] and "OAuthLogin" not in seen["cookie"]
