"""Idle sessions, the logouts that a browser carries, and logins that a provider begins."""

import time
from urllib.parse import urlencode

import pytest

from fleet import LOGGED_OUT, PATHS, by_link, log_in, wait_until_refused
from harness.client import NAVIGATE
from harness.process import eventually
from harness.server import Answer, Server
from harness.wire import Wire
from support import on_every_worker

FRONT = PATHS["frontchannel_logout"]


def test_a_session_lasts_while_it_is_used_and_ends_when_it_is_idle(start):
    gate = start(session={"idle_s": 4})
    used, idle = gate.logged_in(), gate.logged_in()
    records, began = [], time.monotonic()
    while time.monotonic() < began + 4.2:
        response = used.fetch()
        assert response.user == "alice"
        records += response.set_cookies
        time.sleep(0.05)
    assert 1 < len(records) <= 5 and all(line.startswith("OAuthHMAC.used=") for line in records)

    assert on_every_worker(lambda: idle.fetch().refusal) == {(401, "session_expired")}
    idle.cookies["OAuthHMAC.used"] = used.cookies["OAuthHMAC.used"]
    assert idle.fetch().refusal == (401, "session_expired")
    assert idle.visit().user == "alice"
    used.step("/oauth2/logout")
    assert "OAuthHMAC.used" not in used.cookies


def test_the_front_channel_ends_the_session_that_it_names(start, idp):
    gate = start(paths=PATHS)
    (kept, _), (first, first_sid), (second, second_sid) = (log_in(gate, idp) for _ in range(3))
    assert gate.get(f"{FRONT}?sid={second_sid}&iss=https://other.example").refusal == (400, "bad_request")
    assert gate.get(FRONT).status == 200
    assert on_every_worker(lambda: gate.get("/", second).status) == {200}

    response = gate.get(f"{FRONT}?sid={first_sid}")
    assert (response.status, response.headers["cache-control"]) == (200, "no-store")
    assert gate.get(f"{FRONT}?{urlencode({'iss': idp.issuer, 'sid': second_sid})}").status == 200
    for cookies in (first, second):
        wait_until_refused([gate], cookies)

    # A sid that is not this browser's leaves its session alone. Without one, the cookies say which.
    assert not gate.get(f"{FRONT}?sid={first_sid}", kept).set_cookies
    assert gate.get("/", kept).user == "alice"
    assert gate.get(FRONT, kept).set_cookies
    wait_until_refused([gate], kept)

    gate.reload(paths=None)
    assert gate.get(f"{FRONT}?sid=a").refusal == (401, "no_credential")


def test_the_front_channel_works_in_a_frame_on_another_site(start, stack, idp, tab):
    gate = start(paths=PATHS)
    tab.goto(gate.url)

    class LogoutPage(Server):
        def handle(self, call):
            frame = f'<iframe src="{gate.url}{FRONT}?sid={idp.last_sid}"></iframe>'
            return Answer(200, frame, {"content-type": "text/html"})

    tab.goto(f"http://provider.test:{stack.enter_context(LogoutPage()).port}")
    assert tab.frames[1].url.startswith(gate.url), "the browser refused to show the frame"
    cookies = "; ".join(f"{each['name']}={each['value']}" for each in tab.context.cookies(gate.url))
    wait_until_refused([gate], {"cookie": cookies})


def test_a_flood_of_made_up_sids_ends_no_session_and_loses_no_logout(start, idp):
    gate, elsewhere = start(paths=PATHS), start()
    (kept, _), (before, _), (during, sid) = (log_in(gate, idp) for _ in range(3))
    unseen, unseen_sid = log_in(elsewhere, idp)
    by_link(gate, idp, before, None)
    assert gate.get(f"{FRONT}?sid={unseen_sid}").status == 200

    wire = Wire(gate.port)
    statuses = [wire.send(f"{FRONT}?sid=x{number}").status for number in range(1500)]
    assert wire.send(f"{FRONT}?sid={sid}").status == 200
    assert set(statuses) == {200, 429}

    for cookies in (during, before, unseen):
        wait_until_refused([gate], cookies)
    assert on_every_worker(lambda: gate.get("/", kept).status) == {200}
    eventually(lambda: gate.metric("logouts") >= 2)
    assert (gate.metric("logouts"), gate.metric("logouts_evicted")) == (2, 0)


@pytest.mark.parametrize("at_provider", [True, False])
def test_a_logout_returns_to_the_local_page_that_rd_names(start, idp, at_provider):
    if not at_provider:
        idp.discovery_changes = {"end_session_endpoint": None}
    gate = start(routes=[{"prefix": "/bye", "access": "public"}])

    def log_out(query):
        browser = gate.browser()
        assert browser.visit("/in").user == "alice"
        cookies = browser.cookie_header
        page = browser.visit(f"/oauth2/logout?{urlencode(query)}")
        eventually(lambda: gate.get("/in", cookies).refusal == LOGGED_OUT)
        assert "Signed out" in browser.visit("/oauth2/signed-out").text
        return page.url.removeprefix(gate.url)

    assert log_out({"rd": "/bye?a=1&b=%20"}) == "/bye?a=1&b=%20"
    assert log_out({"rd": f"{gate.url}/bye"}) == "/bye"
    assert log_out({}) == "/oauth2/signed-out"
    for elsewhere in ("https://evil.example/", "//evil.example", "/\\evil.example", "javascript:alert(1)"):
        assert log_out({"rd": elsewhere}) == "/oauth2/signed-out"
    registered = {call.query["post_logout_redirect_uri"] for call in idp.seen("/logout")}
    assert registered == ({f"{gate.url}/oauth2/signed-out"} if at_provider else set())


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_a_provider_begins_a_login(start, idp, other_idp, method):
    gate = start(providers=[other_idp.settings(name="other"), idp.settings(name="ours")])

    def begin(**fields):
        browser, form = gate.browser(), urlencode(fields)
        if method == "GET":
            return browser.visit(f"/oauth2/login?{form}")
        headers = {"content-type": "application/x-www-form-urlencoded", "origin": idp.url}
        headers |= NAVIGATE | {"sec-fetch-site": "cross-site"}
        return browser.follow(browser.fetch("/oauth2/login", headers, "POST", form.encode()))

    page = begin(iss=idp.issuer, login_hint="a&b@example.com", target_link_uri=f"{gate.url}/report?year=1")
    assert (page.user, page.json["target"]) == ("alice", "/report?year=1")
    assert idp.seen("/authorize")[0].query["login_hint"] == "a&b@example.com"

    assert begin(iss=idp.issuer, target_link_uri="https://evil.example/x").url == f"{gate.url}/"
    assert begin(iss="https://evil.example").refusal == (400, "bad_request")
    assert not other_idp.seen("/authorize")
