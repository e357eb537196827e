"""Logout by the user and by the provider."""

import jwt

from harness.client import bearer, post_form
from harness.keys import Key
from harness.process import eventually
from harness.provider import LOGOUT_EVENT
from harness.server import Answer
from support import expired_session, in_parallel, on_every_worker, soon_on_every_worker

BACKCHANNEL = "/oauth2/backchannel-logout"


def send_logout(gate, token):
    return post_form(gate.url + BACKCHANNEL, {"logout_token": token})


def assert_ends_everywhere(gate, headers):
    soon_on_every_worker(lambda: gate.get("/", headers).refusal, (401, "logged_out"))


def test_logout_clears_revokes_and_ends_on_a_page_that_stays(gate, idp):
    browser = gate.logged_in()
    old = browser.cookie_header
    assert on_every_worker(lambda: gate.get("/", old).user) == {"alice"}
    redirect = browser.step("/oauth2/logout")
    hint = redirect.parameters["id_token_hint"]
    assert jwt.decode(hint, idp.keys[0].pem, ["RS256"], audience="app")["sub"] == "u-1"
    assert not browser.cookies and not idp.refresh_tokens
    page = browser.follow(redirect)
    assert (page.url, page.status) == (f"{gate.url}/oauth2/signed-out", 200)
    assert "Signed out" in page.text and not browser.cookies
    assert_ends_everywhere(gate, old)
    assert gate.get("/", bearer(hint)).refusal == (401, "logged_out")

    gate.get("/oauth2/logout", old)
    assert len(idp.seen("/revoke")) == 1
    assert browser.visit().user == "alice"


def test_logout_without_provider_support_goes_to_the_configured_page(start, idp):
    idp.discovery_changes = {"end_session_endpoint": None, "revocation_endpoint": None}
    idp.id_changes = {"sid": None}
    gate = start(post_logout_url="https://www.example.com/bye")
    browser = gate.logged_in()
    old = browser.cookie_header
    assert browser.step("/oauth2/logout").location == "https://www.example.com/bye"
    assert gate.get("/oauth2/logout").location == "https://www.example.com/bye"
    assert_ends_everywhere(gate, old)


def test_logout_works_while_the_provider_is_down(gate, idp):
    browser = gate.logged_in()
    old = browser.cookie_header
    idp.fault = lambda _: Answer(500)
    assert browser.step("/oauth2/logout").status == 302 and not browser.cookies
    assert_ends_everywhere(gate, old)


def test_logout_ends_the_cookies_from_before_a_refresh_too(gate, idp):
    browser = expired_session(gate, idp)
    before = browser.cookie_header
    assert browser.fetch().user == "alice"
    browser.step("/oauth2/logout")
    assert_ends_everywhere(gate, before)
    assert not gate.get("/", before).set_cookies


def test_a_back_channel_logout_by_sid_ends_that_session_only(gate, idp, app):
    kept, ended = gate.logged_in(), gate.logged_in()
    assert on_every_worker(lambda: ended.fetch().user) == {"alice"}
    response = send_logout(gate, idp.logout_token(sub="u-1"))
    assert (response.status, response.headers["cache-control"]) == (200, "no-store")
    assert_ends_everywhere(gate, ended.cookie_header)
    assert kept.fetch().user == "alice"
    assert not [call for call in app.calls if call.path == BACKCHANNEL]


def test_a_back_channel_logout_by_sub_ends_all_earlier_sessions_once(gate, idp):
    first, second = gate.logged_in(), gate.logged_in()
    token = idp.logout_token(sid=None, sub="u-1", exp=None)
    assert send_logout(gate, token).status == 200
    later = gate.logged_in()
    assert on_every_worker(lambda: send_logout(gate, token).status) == {200}
    assert_ends_everywhere(gate, first.cookie_header)
    assert (second.fetch().status, later.fetch().status) == (401, 200)


def test_bad_logout_tokens_get_400_and_end_nothing(start, idp):
    idp.keys.append(Key("ES256"))
    gate = start(provider={"algorithms": ["RS256"]})
    browser, forger = gate.logged_in(), Key()
    good = jwt.decode(idp.logout_token(), options={"verify_signature": False})
    for token in [
        jwt.encode(good, None, "none"),
        idp.keys[1].sign(good),
        forger.sign(good, kid=idp.keys[0].kid),
        idp.logout_token(aud="other"),
        idp.logout_token(iss="other"),
        idp.logout_token(events=None),
        idp.logout_token(events={"other": {}}),
        idp.logout_token(events={LOGOUT_EVENT: "yes"}),
        idp.logout_token(nonce="n"),
        idp.logout_token(sid=None),
        idp.logout_token(iat=None),
        idp.logout_token(iat=1000, exp=None),
        "",
    ]:
        response = send_logout(gate, token)
        assert (response.refusal, response.headers["cache-control"]) == ((400, "bad_request"), "no-store")

    # Once a later logout has reached every worker, so would these have.
    later = gate.logged_in()
    assert send_logout(gate, idp.logout_token()).status == 200
    assert_ends_everywhere(gate, later.cookie_header)
    assert browser.fetch().user == "alice"


def test_parallel_logouts_are_all_kept(gate, idp):
    browsers = [gate.logged_in() for _ in range(30)]
    cookies, waiting = [browser.cookie_header for browser in browsers], list(browsers)
    in_parallel(30, lambda: waiting.pop().step("/oauth2/logout"))
    eventually(lambda: {gate.get("/", old).refusal for old in cookies} == {(401, "logged_out")})


def test_a_logout_by_sid_also_ends_that_users_sessions_without_one(gate, idp):
    idp.id_changes = {"sid": None}
    browser = gate.logged_in()
    assert send_logout(gate, idp.logout_token(sub="u-1")).status == 200
    assert_ends_everywhere(gate, browser.cookie_header)
