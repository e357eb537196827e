"""Another origin cannot ride on the session."""

import json

import pytest
from playwright.sync_api import expect

from harness.certificates import Certificate
from harness.client import bearer
from harness.envoy import COOKIE_SECRET
from support import check, expired_session, serve_tls, settings_for, websocket_echo

FRIEND, STRANGER = "https://friend.test", "https://stranger.test"
HANDSHAKE = {"connection": "upgrade", "upgrade": "websocket", "sec-websocket-version": "13"}
REFUSED = (403, "origin_refused")


def test_only_trusted_origins_may_act_with_the_session(start, idp):
    routes = [{"prefix": "/open", "access": "public"}, {"prefix": "/maybe", "access": "optional"}]
    gate = start(session={"trusted_origins": [FRIEND]}, routes=routes)
    browser = gate.logged_in()
    own = [
        {},
        {"origin": gate.url},
        {"origin": FRIEND},
        {"sec-fetch-site": "none"},
        {"sec-fetch-site": "same-origin"},
        {"sec-fetch-site": "same-origin", "origin": "null"},
        {"sec-fetch-site": "cross-site", "origin": FRIEND},
    ]
    foreign = [
        {"origin": STRANGER},
        {"origin": "null"},
        {"origin": "http://localhost:1"},
        {"origin": "http://friend.test"},
        {"origin": f"{FRIEND}.stranger.test"},
        {"origin": f"{FRIEND}:8443"},
        {"sec-fetch-site": "same-site"},
        {"sec-fetch-site": "cross-site", "origin": STRANGER},
        {"sec-fetch-site": "cross-site", "origin": gate.url},
    ]
    for headers in own:
        assert browser.fetch("/", headers, "POST").user == "alice", headers
    for headers in foreign:
        for method in ("POST", "PUT", "DELETE"):
            assert browser.fetch("/", headers, method).refusal == REFUSED, (method, headers)
        assert browser.fetch("/", headers | HANDSHAKE).refusal == REFUSED, headers
        assert browser.fetch("/", headers).user == "alice", headers

    attack = {"origin": STRANGER}
    assert browser.fetch("/", attack | {"x-http-method-override": "DELETE"}).refusal == REFUSED
    assert browser.fetch("/", attack | {"x-http-method-override": "GET"}, "POST").refusal == REFUSED
    assert browser.fetch("/maybe", attack, "POST").refusal == REFUSED
    assert expired_session(gate, idp).fetch("/", attack, "POST").refusal == REFUSED

    # No session identifies these.
    assert browser.fetch("/", attack | bearer(idp.token()), "POST").user == "alice"
    assert browser.fetch("/open", attack, "POST").user is None
    assert gate.get("/maybe", attack, "POST").user is None


def test_the_single_page_endpoints_take_trusted_origins(start, idp):
    gate = start(session={"trusted_origins": [FRIEND]}, paths={"spa_refresh": "/oauth2/refresh"})
    idp.refresh_tokens["known"] = {"user": idp.user}

    def refresh(origin):
        headers = {"origin": origin, "content-type": "application/json"}
        return gate.get("/oauth2/refresh", headers, "POST", json.dumps({"refreshToken": "known"}).encode())

    assert refresh(STRANGER).refusal == REFUSED
    allowed = refresh(FRIEND)
    assert (allowed.status, allowed.headers["access-control-allow-origin"]) == (200, FRIEND)


POST_A_FORM = """url => {
    const form = Object.assign(document.createElement('form'), {method: 'POST', action: url});
    document.body.appendChild(form).submit();
}"""
OPEN_A_WEBSOCKET = """url => new Promise(done => {
    const socket = new WebSocket(url.replace('http', 'ws'));
    socket.onmessage = message => done(JSON.parse(message.data).headers['x-forwarded-user']);
    socket.onerror = () => done(null);
})"""


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_chromium_on_a_sibling_subdomain_can_neither_post_nor_open_a_websocket(
    start, stack, app, tab, tmp_path, scheme
):
    """Chromium sends Sec-Fetch-Site only over https, so the schemes test different rules."""

    def edit(bootstrap):
        bootstrap.add_route("/socket", stack.enter_context(websocket_echo()))
        if scheme == "https":
            serve_tls(bootstrap, Certificate(tmp_path, "app.corp.test"))

    gate = start(edit=edit, routes=[{"prefix": "/blank", "access": "public"}])
    site, sibling, friend = (f"{scheme}://{name}.corp.test:{gate.port}" for name in ("app", "blog", "friend"))
    tab.goto(site)

    def attack_from(origin):
        """Whom the app took the WebSocket for, and the form."""
        tab.goto(f"{origin}/blank")
        socket_user = tab.evaluate(OPEN_A_WEBSOCKET, f"{site}/socket")
        app.calls.clear()
        with tab.expect_navigation():
            tab.evaluate(POST_A_FORM, f"{site}/transfer")
        return socket_user, [
            call.headers["x-forwarded-user"] for call in app.calls if call.path == "/transfer"
        ]

    assert attack_from(sibling) == ("alice", ["alice"])
    gate.reload(session={"secrets": [COOKIE_SECRET], "trusted_origins": [friend]})
    assert attack_from(sibling) == (None, [])
    expect(tab.locator("body")).to_contain_text("origin_refused")
    gate.logged('"path":"/socket"', '"error":"origin_refused"')
    assert attack_from(site) == attack_from(friend) == ("alice", ["alice"])


def test_chromium_keeps_an_embedded_apps_session_in_partitioned_cookies(start, tab, tmp_path):
    gate = start(
        edit=lambda bootstrap: serve_tls(bootstrap, Certificate(tmp_path, "app.test")),
        session={"same_site": "none", "partitioned": True, "trusted_origins": []},
        routes=[{"prefix": "/blank", "access": "public"}],
        headers={"x-osmo-user": "$user"},
    )
    tab.goto(f"https://portal.test:{gate.port}/blank")
    tab.set_content(f'<iframe src="https://app.test:{gate.port}/" width="800" height="500"></iframe>')
    frame = tab.frame_locator("iframe")
    expect(frame.locator("#user")).to_have_text("alice")
    cookies = tab.context.cookies()
    assert "OAuthHMAC" in {cookie["name"] for cookie in cookies}
    assert {(c["sameSite"], c["secure"], c["partitionKey"]) for c in cookies} == {
        ("None", True, "https://portal.test")
    }

    # The embedding page sends these cookies too, and may do nothing with them.
    post = "url => { fetch(url, {method: 'POST', mode: 'no-cors', credentials: 'include'}) }"
    tab.evaluate(post, f"https://app.test:{gate.port}/transfer")
    assert gate.access_log("/transfer")["error"] == "origin_refused"

    frame.locator("text=Log out").click()
    gate.access_log("/oauth2/signed-out")
    assert not tab.context.cookies()


def test_origins_are_checked_at_load_and_same_site_none_needs_them(idp):
    def verdict(**session):
        done = check(settings_for(idp, session=session, base_url="https://app.test"))
        return done.returncode, "trusted_origins" in done.stderr

    assert verdict(trusted_origins=[]) == verdict(trusted_origins=[FRIEND], same_site="none") == (0, False)
    assert verdict(same_site="none") == (1, True)
    for wrong in ["*", "null", "friend.test", f"{FRIEND}/path"]:
        assert verdict(trusted_origins=[wrong]) == (1, True), wrong
