"""Replicas of an earlier release and of today's module serve one site side by side."""

import secrets

import pytest

from fleet import LOGGED_OUT
from harness.client import Browser
from support import expired_session, on_every_worker, refreshed

SHOWS_TOKEN = {"headers": {"x-forwarded-user": "$user", "x-access": "$access_token"}}
CONFIGURATIONS = {
    "default": {},
    "access token": SHOWS_TOKEN,
    "readable": {"session": {"encrypt": False}},
    "userinfo": {"provider": {"merge_userinfo": True}},
}


@pytest.mark.parametrize("name", CONFIGURATIONS)
def test_each_module_opens_and_refreshes_what_the_other_wrote(start, idp, release_module, name):
    old, new = (start(module=module, **CONFIGURATIONS[name]) for module in (release_module, None))
    if name == "access token":
        idp.user["roles"] = [secrets.token_hex(16) for _ in range(150)]

    def on(gate, browser):
        browser.ports["localhost"] = gate.port
        return browser

    def shown_to_the_app(gate, browser):
        seen = on(gate, browser).fetch().seen
        return [seen.get(header) for header in ("x-forwarded-user", "x-forwarded-groups", "x-access")]

    # Each login begins on one module and ends on the other. Then the two take turns to refresh.
    idp.lifetime = 2
    turns = [(Browser("http://localhost"), *order) for order in ((old, new), (new, old))]
    for browser, first, second in turns:
        callback = on(first, browser).callback_url("/page")
        assert on(second, browser).step(callback).location.endswith("/page")
        assert shown_to_the_app(first, browser) == shown_to_the_app(second, browser)

    for _ in range(2):
        for browser, first, second in turns:
            refreshes = idp.refreshes
            refreshed(on(first, browser))
            seen = shown_to_the_app(first, browser)
            assert (seen[0], idp.refreshes) == ("alice", refreshes + 1)
            assert shown_to_the_app(second, browser) == seen
        turns = [(browser, second, first) for browser, first, second in turns]

    for browser, first, _ in turns:
        on(first, browser).step("/oauth2/logout")
        assert not [cookie for cookie in browser.cookies if not cookie.startswith("OAuthLogin")]


def test_the_release_opens_a_session_that_keeps_an_earlier_id_token(start, idp, release_module):
    old, new = start(module=release_module), start()
    browser = expired_session(new, idp)
    idp.id_changes = {"email": None}
    assert browser.fetch().user == old.get("/", browser.cookie_header).user == "alice"


def test_a_reload_from_the_release_keeps_sessions_and_logouts(start, idp, release_module):
    gate = start(module=release_module)
    kept, left = gate.logged_in(), gate.logged_in()
    ended = left.cookie_header
    left.step("/oauth2/logout")

    gate.bootstrap.use_module("dist/oidc_gate.wasm")
    gate.reload()
    assert on_every_worker(lambda: (kept.fetch().user, gate.get("/", ended).refusal)) == {
        ("alice", LOGGED_OUT)
    }
