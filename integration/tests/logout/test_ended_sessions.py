"""Once a session has ended, nothing that it held works, however it is presented."""

import secrets
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.client import bearer, post_form
from harness.keys import Key
from harness.process import eventually
from harness.server import Answer, Server
from support import (
    expired_session,
    from_base64,
    on_every_worker,
    session_cookies,
    soon_on_every_worker,
    to_base64,
    wait_for_the_next_second,
)

TOKEN_HEADERS = {"x-forwarded-user": "$user", "x-id": "$id_token", "x-access": "$access_token"}
P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551


def assert_accepted(gate, *credentials):
    """This also warms every worker's cache."""
    for number, headers in enumerate(credentials):
        assert on_every_worker(lambda headers=headers: gate.get("/", headers).status) == {200}, number


def assert_logged_out(gate, *credentials):
    for headers in credentials:
        soon_on_every_worker(lambda headers=headers: gate.get("/", headers).refusal, (401, "logged_out"))


def tokens_of(browser):
    seen = browser.fetch().seen
    return [bearer(seen["x-id"]), bearer(seen["x-access"])]


def twin_of(token):
    """Anyone can turn an ECDSA signature (r, s) into another valid one, (r, -s)."""
    signed, _, signature = token.rpartition(".")
    r, s = from_base64(signature)[:32], from_base64(signature)[32:]
    return f"{signed}.{to_base64(r + (P256_ORDER - int.from_bytes(s)).to_bytes(32))}"


@pytest.mark.parametrize("checked_by", ["signature", "introspection", "userinfo"])
def test_without_a_sid_a_logout_ends_the_tokens_that_the_session_held(start, idp, checked_by):
    def next_tokens():
        idp.id_changes = {"jti": secrets.token_hex(4)}
        if checked_by == "signature":
            idp.reply_changes = {"access_token": idp.token(jti=secrets.token_hex(4))}

    idp.sends_sid = False
    lookup = {} if checked_by == "signature" else {"opaque_tokens": checked_by}
    gate = start(provider=lookup, headers=TOKEN_HEADERS)
    next_tokens()
    bystander = gate.logged_in()

    # The session is due for a refresh before its first tokens stop being accepted.
    next_tokens()
    issue, first = idp.routes["/token"], []
    idp.routes["/token"] = lambda call: first.append(answer := issue(call)) or answer
    browser = expired_session(gate, idp)
    next_tokens()
    held = [*tokens_of(browser), *(bearer(first[0].body[name]) for name in ("id_token", "access_token"))]
    assert idp.refreshes == 1
    assert_accepted(gate, *held)

    hint = browser.step("/oauth2/logout").parameters["id_token_hint"]
    assert_logged_out(gate, bearer(hint), *held)
    assert_accepted(gate, bystander.cookie_header, *tokens_of(bystander))
    next_tokens()
    browser.visit()
    assert_accepted(gate, *tokens_of(browser))


def test_another_spelling_of_a_logged_out_token_is_logged_out_too(start, idp):
    idp.sends_sid, idp.keys = False, [Key("ES256")]
    gate = start(headers=TOKEN_HEADERS)
    browser = gate.logged_in()
    twin = bearer(twin_of(browser.fetch().seen["x-id"]))
    assert_accepted(gate, twin)
    browser.step("/oauth2/logout")
    assert_logged_out(gate, twin)


@pytest.mark.parametrize("channel", ["browser", "back"])
def test_a_logout_ends_every_token_with_its_sid_however_it_is_checked(start, idp, channel):
    def entry(name, **more):
        return idp.settings(name=name, login=False, audiences=[name], **more)

    gate = start(
        providers=[
            idp.settings(opaque_tokens="introspection"),
            entry("signed"),
            entry("both", jwt_check="both"),
            entry("asked", jwt_check="introspection"),
            entry("profile", opaque_tokens="userinfo", opaque_prefixes=["profile-"]),
        ]
    )

    def tokens(sid):
        def known(token, **reply):
            idp.access_tokens[token] = idp.user | reply
            return token

        made = [
            idp.token(sid=sid),
            idp.token(sid=sid, iat=None),
            idp.token(sid=sid, iat=int(time.time()) + 30),
            idp.token(sid=sid, aud="signed"),
            known(f"opaque-{sid}", sid=sid),
            known(f"profile-{sid}", sid=sid),
            known(idp.token(aud="both", sid=sid), aud="both"),
            known(idp.token(aud="both", jti=sid), aud="both", sid=sid),
            known(idp.token(aud="asked", sid=sid), aud="asked"),
            known(idp.token(aud="asked", jti=sid), aud="asked", sid=sid),
        ]
        return [bearer(token) for token in made]

    browser = gate.logged_in()
    ended = tokens(idp.last_sid)
    assert_accepted(gate, *ended)
    if channel == "browser":
        browser.step("/oauth2/logout")
    else:
        post_form(f"{gate.url}/oauth2/backchannel-logout", {"logout_token": idp.logout_token()})
    assert_logged_out(gate, *ended)
    assert {gate.get("/", headers).status for headers in tokens("another")} == {200}


def test_a_new_login_with_the_same_sid_works_and_leaves_the_old_session_ended(start, idp):
    """The provider's own session goes on where the user declines to log out there."""
    idp.id_changes = {"sid": "lasting"}
    gate = start(headers=TOKEN_HEADERS)
    browser = gate.logged_in()
    old = [browser.cookie_header, tokens_of(browser)[0]]
    browser.step("/oauth2/logout")
    wait_for_the_next_second()
    assert browser.visit().user == "alice"
    assert_logged_out(gate, *old)
    assert_accepted(gate, browser.cookie_header, tokens_of(browser)[0])


def test_a_back_channel_logout_by_sub_ends_that_users_earlier_tokens(gate, idp):
    earlier = bearer(idp.token(iat=int(time.time()) - 5))
    assert_accepted(gate, earlier)
    logout = idp.logout_token(sid=None, sub="u-1")
    assert post_form(f"{gate.url}/oauth2/backchannel-logout", {"logout_token": logout}).status == 200
    assert_logged_out(gate, earlier)
    wait_for_the_next_second()
    assert_accepted(gate, bearer(idp.token()), bearer(idp.token(sub="u-2", iat=int(time.time()) - 5)))


@pytest.mark.parametrize("second", ["same sid", "no sid", "other provider", "after expiry"])
def test_a_login_ends_the_session_that_it_replaces(start, idp, other_idp, second):
    idp.id_changes = {"sid": "lasting" if second == "same sid" else None}
    gate = start(providers=[idp.settings(name="a"), other_idp.settings(name="b")])
    browser, elsewhere = gate.browser(), gate.browser()
    elsewhere.visit("/oauth2/login?provider=a")
    if second == "after expiry":
        browser = expired_session(gate, idp, "/oauth2/login?provider=a")
    else:
        browser.visit("/oauth2/login?provider=a")
        assert_accepted(gate, browser.cookie_header)
    first = browser.cookie_header

    assert (
        browser.visit(f"/oauth2/login?provider={'b' if second == 'other provider' else 'a'}").user == "alice"
    )
    assert_logged_out(gate, first)
    assert_accepted(gate, browser.cookie_header, elsewhere.cookie_header)
    assert idp.refreshes == 0


class SlowApp(Server):
    def __init__(self):
        self.reached, self.release = threading.Event(), threading.Event()
        super().__init__()

    def handle(self, _):
        self.reached.set()
        self.release.wait(25)
        return Answer(200, "late")


@pytest.mark.parametrize(
    ("meanwhile", "user"), [("nothing", "alice"), ("switch", "bob"), ("logout", None), ("back channel", None)]
)
def test_a_slow_response_sets_no_cookies_of_a_session_that_has_ended(start, stack, idp, meanwhile, user):
    slow_app = stack.enter_context(SlowApp())
    gate = start(edit=lambda bootstrap: bootstrap.add_route("/slow", slow_app.port))
    browser = expired_session(gate, idp)
    with ThreadPoolExecutor(1) as pool:
        slow = pool.submit(browser.fetch, "/slow")
        assert slow_app.reached.wait(15) and idp.refreshes == 1

        if meanwhile == "switch":
            idp.user = idp.user | {"sub": "u-2", "preferred_username": "bob"}
            browser.step(browser.callback_url("/oauth2/login?switch=1"))
        elif meanwhile == "logout":
            browser.step("/oauth2/logout")
        elif meanwhile == "back channel":
            post_form(f"{gate.url}/oauth2/backchannel-logout", {"logout_token": idp.logout_token()})
        before = session_cookies(browser)
        slow_app.release.set()

    assert slow.result().text == "late"
    assert (session_cookies(browser) != before) == (meanwhile == "nothing")
    if user:
        assert browser.fetch().user == user
    else:
        eventually(lambda: browser.fetch().status == 401)


def test_a_logout_behind_a_public_pages_internal_redirect_does_not_only_seem_to_work(start, idp):
    def follow_redirects(bootstrap):
        bootstrap.add_route("/out", idp.port)
        bootstrap.routes[0]["route"]["internal_redirect_policy"] = {}

    gate = start(edit=follow_redirects, routes=[{"prefix": "/out", "access": "public"}])
    idp.routes["/out/bye"] = lambda _: Answer(302, headers={"location": f"{gate.url}/oauth2/logout"})
    idp.routes["/out/page"] = lambda _: Answer(302, headers={"location": f"{gate.url}/page"})
    browser = gate.logged_in()
    assert browser.step("/out/bye").refusal == (500, "filter_repeated")
    assert browser.fetch("/out/page").refusal == (500, "filter_repeated")
    assert browser.visit("/out/page").user == "alice"
