"""Ways in which a session or a login could be lost by accident."""

import html
import re
import threading

from harness.client import NAVIGATE
from harness.server import RESET, Answer, Server
from support import expired_session, on_every_worker, refreshed


class HeldApp(Server):
    """Answers when the test lets it."""

    def __init__(self):
        self.reached, self.release = threading.Event(), threading.Event()
        super().__init__()

    def handle(self, call):
        self.reached.set()
        self.release.wait(30)
        return Answer(200, "late")


def fail_once(idp, path, answer):
    handler = idp.routes[path]

    def fail(_):
        idp.routes[path] = handler
        return answer

    idp.routes[path] = fail


def test_a_long_poll_carries_the_refresh_and_other_requests_get_the_same_cookies(start, stack, idp):
    """How long the result waits for them is tested in tests/flows."""
    held = stack.enter_context(HeldApp())
    gate = start(edit=lambda bootstrap: bootstrap.add_route("/poll", held.port))
    browser, polled = expired_session(gate, idp), []
    old = browser.cookie_header
    poll = threading.Thread(target=lambda: polled.append(gate.get("/poll", old)))
    poll.start()
    assert held.reached.wait(15)

    assert browser.fetch().user == "alice"
    held.release.set()
    poll.join()
    late = dict(line.partition(";")[0].split("=", 1) for line in polled[0].set_cookies)
    assert late and late.items() <= browser.cookies.items()
    assert (browser.fetch().user, idp.refreshes) == ("alice", 1)


def test_a_refresh_that_is_answered_late_is_kept(start, idp):
    gate = start(provider={"timeout_ms": 1000})
    browser, answer = expired_session(gate, idp), threading.Event()
    idp.routes["/token"] = lambda call: (idp.token_endpoint(call), answer.wait(20))[0]
    for _ in range(2):  # Each waits for the whole timeout.
        assert browser.fetch().refusal == (503, "provider_unavailable")
    answer.set()
    assert (browser.fetch().user, idp.refreshes) == ("alice", 1)


def test_a_reset_connection_gets_one_retry(start, idp):
    gate = start(provider={"opaque_tokens": "introspection", "merge_userinfo": True})
    for path in ("/token", "/userinfo"):
        fail_once(idp, path, RESET)
    browser = expired_session(gate, idp)

    for path in ("/token", "/introspect", "/revoke"):
        fail_once(idp, path, RESET)
    assert (browser.fetch().user, idp.refreshes) == ("alice", 2)
    assert gate.get("/", {"authorization": f"Bearer {list(idp.access_tokens)[-1]}"}).user == "alice"
    browser.step("/oauth2/logout")
    assert not idp.refresh_tokens

    browser = expired_session(gate, idp)
    idp.routes["/token"] = lambda _: RESET
    assert (browser.fetch().refusal, idp.refreshes) == ((503, "provider_unavailable"), 4)


def test_calls_carry_the_scheme_of_their_url(start, idp):
    """Envoy tells an HTTP/1.1 server the scheme only where the cluster's own filter copies it."""
    idp.discovery_changes = {"token_endpoint": f"https://127.0.0.1:{idp.port}/token"}
    types = "type.googleapis.com/envoy.extensions."
    copy = {"header": {"key": "x-scheme", "value": "%REQ(:scheme)%"}}
    mutation = {"@type": f"{types}filters.http.header_mutation.v3.HeaderMutation"}
    mutation["mutations"] = {"request_mutations": [{"append": copy}]}
    codec = {"@type": f"{types}filters.http.upstream_codec.v3.UpstreamCodec"}
    options = {
        "@type": f"{types}upstreams.http.v3.HttpProtocolOptions",
        "explicit_http_config": {"http_protocol_options": {}},
        "http_filters": [
            {"name": "copy", "typed_config": mutation},
            {"name": "codec", "typed_config": codec},
        ],
    }

    def copy_the_scheme(bootstrap):
        [cluster] = [each for each in bootstrap.clusters if each["name"] == f"port-{idp.port}"]
        name = "envoy.extensions.upstreams.http.v3.HttpProtocolOptions"
        cluster["typed_extension_protocol_options"] = {name: options}

    start(edit=copy_the_scheme).logged_in()
    assert [idp.seen(path)[0].headers["x-scheme"] for path in ("/keys", "/token")] == ["http", "https"]


def test_a_refresh_that_can_never_succeed_leads_to_a_new_login(gate, idp):
    def refuse_refreshes(answer):
        idp.routes["/token"] = lambda call: (
            answer if "refresh_token" in call.fields else idp.token_endpoint(call)
        )

    at_once = [
        Answer(400, {"error": "unauthorized_client"}),
        Answer(400, {"error": "unsupported_grant_type"}),
        Answer(400, {"error": "invalid_scope"}),
        Answer(500, {"error": "invalid_request"}),
    ]
    by_link = [Answer(500, {"error": "server_error"}), Answer(500, "Oops"), Answer(403, "<html>")]
    idp.lifetime = 1
    browsers = [gate.browser() for _ in (at_once + by_link)[1:]]
    for browser in browsers:
        browser.step(browser.callback_url())
    browsers.append(expired_session(gate, idp))  # The youngest, so all have expired.

    for answer, browser in zip(at_once + by_link, browsers, strict=True):
        refuse_refreshes(answer)
        page = browser.visit("/page")
        if answer in by_link:
            link = re.search(r'href="([^"]+)"[^>]*>Sign in again', page.text)
            assert page.status == 503 and link, answer
            page = browser.visit(html.unescape(link[1]))
        assert (page.user, page.json["target"]) == ("alice", "/page"), answer


def test_a_session_keeps_its_step_up_and_user_name_and_follows_the_newest_roles(start, idp):
    headers = {"x-forwarded-user": "$user", "x-forwarded-groups": "$roles", "x-email": "email"}
    gate = start(routes=[{"prefix": "/pay", "step_up": {"acr": ["gold"]}}], headers=headers)
    idp.id_changes = {"acr": "gold"}
    browser = expired_session(gate, idp)

    idp.lifetime = 1
    idp.id_changes = {"preferred_username": None, "email": None, "roles": ["promoted"]}
    seen = browser.fetch("/pay").seen
    assert [seen.get(name) for name in headers] == ["alice", "promoted", "alice@example.com"]

    idp.id_changes["roles"] = None
    seen = refreshed(browser, "/pay").seen
    assert [seen.get(name, "") for name in headers] == ["alice", "", "alice@example.com"]

    # What a token does say wins.
    idp.lifetime, idp.id_changes = 3600, {"acr": "bronze", "preferred_username": "alicia"}
    assert (refreshed(browser).user, browser.fetch("/pay").status) == ("alicia", 401)


def test_a_prefetch_of_the_logout_link_does_nothing(gate, idp):
    browser = gate.logged_in()
    for header in (
        {"sec-purpose": "prefetch"},
        {"sec-purpose": "prefetch;prerender"},
        {"purpose": "prefetch"},
        {"x-purpose": "preview"},
        {"x-moz": "prefetch"},
        {"next-router-prefetch": "1"},
    ):
        response = browser.fetch("/oauth2/logout", NAVIGATE | header)
        assert (response.status // 100, response.set_cookies) == (4, []), header
        assert response.headers["cache-control"] == "no-store"
    assert on_every_worker(lambda: browser.fetch().user) == {"alice"} and not idp.seen("/revoke")


def test_chromium_prefetches_the_logout_link_and_then_follows_it(gate, tab):
    tab.goto(gate.url)
    tab.set_content('<link rel="prefetch" href="/oauth2/logout"><a href="/oauth2/logout">Log out</a>')
    assert gate.access_log("/oauth2/logout")["status"] == 412
    assert tab.evaluate("fetch('/').then(response => response.status)") == 200
    tab.click("text=Log out")
    tab.wait_for_url("**/signed-out")
    assert not tab.context.cookies(gate.url)


def test_a_session_that_later_needs_its_access_token_refreshes(gate, idp):
    browser = gate.logged_in()
    assert "BearerToken" not in browser.cookies
    gate.reload(headers={"x-access": "$access_token"})
    assert {browser.fetch().seen["x-access"] for _ in range(8)} == {list(idp.access_tokens)[-1]}
    assert "BearerToken" in browser.cookies and idp.refreshes == 1

    # Without a refresh token, only a new login can bring it.
    gate.reload(headers=None)
    idp.reply_changes = {"refresh_token": None}
    browser = gate.logged_in()
    gate.reload(headers={"x-access": "$access_token"})
    assert browser.fetch().status == 401
    assert browser.visit().seen["x-access"] == list(idp.access_tokens)[-1]
