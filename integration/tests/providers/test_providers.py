"""Several login providers, userinfo, and plain OAuth 2."""

import html
import re

import pytest

from harness.client import NAVIGATE, bearer
from harness.provider import DISCOVERY
from harness.server import Answer
from support import expired_session


@pytest.fixture
def two(start, idp, other_idp):
    other_idp.user = {"sub": "u-1", "preferred_username": "partner"}
    routes = [{"prefix": "/", "hosts": ["b.test"], "provider": "b"}, {"prefix": "/a", "provider": "a"}]
    return start(providers=[idp.settings(name="a"), other_idp.settings(name="b")], routes=routes)


def test_the_user_chooses_among_several_providers(two):
    browser = two.browser()
    links = [
        html.unescape(link)
        for link in re.findall(r'"choice" href="([^"]+)"', browser.visit("/page?a=1&b=2").text)
    ]
    pages = [browser.visit(link) for link in links]
    assert [(page.user, page.json["target"]) for page in pages] == [
        ("alice", "/page?a=1&b=2"),
        ("partner", "/page?a=1&b=2"),
    ]
    assert browser.step("/oauth2/login?provider=c").refusal == (400, "bad_request")


def test_a_host_or_route_can_fix_the_provider(two, idp, other_idp):
    assert two.get("/a", NAVIGATE | {"host": "B.test.:80"}).location.startswith(other_idp.url)
    browser = two.browser()
    assert browser.visit("/oauth2/login?provider=b").user == "partner"
    assert (
        browser.fetch("/a").refusal
        == two.get("/a", bearer(other_idp.token())).refusal
        == (401, "wrong_provider")
    )
    assert browser.visit("/a").user == "alice"


def test_one_providers_code_is_never_taken_for_anothers(two, idp, other_idp):
    browser = two.browser()
    state = browser.step("/oauth2/login?provider=a").parameters["state"]
    theirs = browser.callback_url("/oauth2/login?provider=b")
    mixed = re.sub(r"state=[\w-]+", f"state={state}", theirs)
    assert browser.visit(f"{mixed}&iss={other_idp.issuer}").refusal == (400, "login_failed")
    assert not idp.seen("/token") and not other_idp.seen("/token")


def test_a_session_does_not_carry_over_to_another_client_or_issuer(start, idp, other_idp):
    plain = {"kind": "oauth2", "scopes": ["user"]}
    cookies = start(provider=plain).logged_in().cookie_header
    assert start(provider=plain).get("/", cookies).user == "alice"
    for provider in [idp.settings(client_id="other", **plain), other_idp.settings(**plain)]:
        assert start(providers=[provider]).get("/", cookies).refusal == (401, "session_invalid")


def test_oauth2_finds_rfc_8414_metadata_and_refreshes(start, idp):
    idp.issuer += "/tenant"
    idp.routes["/.well-known/oauth-authorization-server/tenant"] = idp.routes.pop(DISCOVERY)
    idp.reply_changes = {"id_token": None}
    gate = start(provider={"kind": "oauth2"})
    browser = expired_session(gate, idp)
    idp.userinfo_changes = {"roles": ["promoted"]}
    assert browser.fetch().seen["x-forwarded-groups"] == "promoted"
    assert "nonce" not in idp.seen("/authorize")[0].query and not idp.seen("/keys")


def test_userinfo_adds_claims_for_the_same_sub_only(start, idp):
    gate = start(provider={"merge_userinfo": True}, headers={"x-forwarded-user": "$user", "x-team": "team"})
    idp.userinfo_changes = {"team": "blue", "preferred_username": "root", "unused": "x" * 60_000}
    browser = expired_session(gate, idp)
    idp.routes["/userinfo"] = lambda _: Answer(500)
    seen = browser.fetch().seen
    assert (seen["x-forwarded-user"], seen["x-team"]) == ("alice", "blue")

    idp.routes["/userinfo"], idp.userinfo_changes = idp.userinfo, {"sub": "someone-else"}
    assert gate.browser().visit().refusal == (401, "token_claims")
