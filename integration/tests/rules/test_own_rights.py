"""Nothing that a user can edit decides what the user may do."""

import re

import pytest

from harness.client import bearer
from harness.server import Answer
from support import expired_session, session_cookies

ORDERS = [{"prefix": "/orders", "require": {"scopes": ["orders:write"]}}]
SCOPES = {"scopes": ["openid", "orders:write"]}


def test_a_scope_counts_only_if_the_provider_says_that_it_granted_it(start, idp):
    gate = start(provider=SCOPES, routes=ORDERS)
    for reply, status in [
        ({}, 403),
        ({"scope": "openid"}, 403),
        ({"access_token": idp.token(scope="openid")}, 403),
        ({"access_token": idp.token()}, 403),
        ({"scope": "openid orders:write"}, 200),
        ({"access_token": idp.token(scope="openid orders:write")}, 200),
        ({"access_token": idp.token(scp=["orders:write"])}, 200),
    ]:
        idp.reply_changes, browser = {"scope": None} | reply, gate.browser()
        edited, removed = re.subn(r"(\+|%20)orders%3Awrite", "", browser.step().location)
        assert removed and browser.visit(edited).user == "alice"
        assert browser.fetch("/orders").status == status, reply


def test_a_refresh_keeps_the_granted_scopes_and_adds_none(start, idp):
    gate = start(provider=SCOPES, routes=ORDERS)
    for granted, refreshed, status in [
        ("openid", None, 403),
        (None, None, 403),
        ("orders:write", None, 200),
        ("orders:write", "openid", 403),
        ("orders:write", "", 403),
    ]:
        idp.reply_changes = {"scope": granted}
        browser = expired_session(gate, idp)
        idp.reply_changes = {"scope": refreshed}
        assert browser.fetch("/orders").status == status, (granted, refreshed)
    assert idp.refreshes == 5


def test_pushed_scopes_count_because_the_browser_cannot_change_them(start, idp):
    idp.routes["/par"] = lambda _: Answer(201, {"request_uri": "urn:pushed", "expires_in": 60})
    idp.reply_changes = {"scope": None}
    gate = start(
        provider=SCOPES
        | {"pushed_authorization": True, "pushed_authorization_request_endpoint": f"{idp.url}/par"},
        routes=ORDERS,
    )
    browser = gate.browser()
    assert browser.step().parameters["request_uri"] == "urn:pushed"
    pushed = idp.seen("/par")[0].body.decode()
    browser.visit(f"{idp.url}/authorize?client_id=app&{pushed}")
    assert browser.fetch("/orders").status == 200


@pytest.mark.parametrize("more", [{}, {"base_url": "http://app.test"}])
def test_every_forwarded_host_must_be_allowed(start, idp, more):
    gate = start(trust_proxy=True, allowed_hosts=["app.test", "*.app.test"], **more)

    def ask(host, *forwarded):
        lines = [("host", host), *(("x-forwarded-host", value) for value in forwarded)]
        return gate.get("/", [*bearer(idp.token()).items(), *lines]).refusal

    for hosts in [
        ("other.test", "app.test, other.test"),
        ("app.test", "app.test,other.test"),
        ("app.test", "other.test, app.test"),
        ("app.test", "app.test", "other.test"),
        ("app.test", "other.test"),
        ("other.test",),
    ]:
        assert ask(*hosts) == (400, "host_not_allowed"), hosts
    respelled = {"host": "app.test", "x-forwarded-host": "app.test", "X_Forwarded_Host": "other.test"}
    assert gate.get("/", bearer(idp.token()) | respelled).refusal == (400, "host_not_allowed")
    assert ask("app.test", "app.test, other.test/.app.test")[0] == 400
    for hosts in [("app.test",), ("app.test", "APP.test:443, a.app.test"), ("balancer", "app.test")]:
        assert ask(*hosts) == (200, None), hosts


# Each is our cookie to some app's parser.
NAMESAKES = [
    b"IdToken =forged",
    b"IdToken\t=forged",
    b"\xc2\xa0IdToken=forged",
    b"idtoken=forged",
    b"%49dToken=forged",
    b"IdToken%20=forged",
    b"IdToken_1=forged",
    b"IdToken.1 =forged",
    b"IdToken[]=forged",
    b"=IdToken=forged",
    b"a=b, IdToken=forged",
    b"a=b IdToken=forged",
    b"BearerToken =forged",
    b"RefreshToken =forged",
    b"OAuthHMAC =forged",
]


@pytest.mark.parametrize("session", [{"forward_cookies": True}, {"encrypt": False}])
def test_no_spelling_of_our_cookie_names_reaches_the_app(start, idp, session):
    gate = start(session=session, routes=[{"prefix": "/open", "access": "public"}])
    ours = "; ".join(f"{name}={value}" for name, value in session_cookies(gate.logged_in()).items()).encode()
    theirs = b"IdTokens=1; MyIdToken=2; note=IdToken"

    passed = set()
    for forged in NAMESAKES:
        for path, headers in [
            ("/", {"cookie": b"; ".join([forged, theirs, ours])}),
            ("/", {"cookie": b"; ".join([theirs, forged])} | bearer(idp.token())),
            ("/open", {"cookie": b"; ".join([theirs, forged])}),
        ]:
            cookie = gate.get(path, headers).seen["cookie"]
            assert theirs.decode() in cookie
            if "forged" in cookie:
                passed.add(forged)
    assert not passed


def test_the_host_in_a_forwarded_header_must_be_allowed(start, idp):
    gate = start(trust_proxy=True, allowed_hosts=["app.test"])
    for forwarded, status in [
        ("host=other.test", 400),
        ('for=192.0.2.1; Host="other.test:443";proto=https', 400),
        ("host=app.test, host=other.test", 400),
        ('for="[2001:db8::1]";host="app.test:443"', 200),
        ("for=192.0.2.1;proto=https", 200),
    ]:
        assert (
            gate.get("/", bearer(idp.token()) | {"host": "app.test", "forwarded": forwarded}).status == status
        )


@pytest.mark.parametrize("mark", ["email_verified", "xms_edov"])
def test_an_address_from_userinfo_keeps_its_mark(start, idp, mark):
    staff = [{"prefix": "/staff", "require": {"email_domains": ["example.com"]}}]
    gate = start(provider={"merge_userinfo": True}, routes=staff)
    idp.id_changes = {"email": None}
    for verified, status in [(False, 403), (True, 200)]:
        idp.userinfo_changes = {mark: verified}
        assert gate.logged_in().fetch("/staff").status == status
