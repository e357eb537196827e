"""Cookies as real browsers, other apps and changing secrets treat them."""

import uuid
from urllib.parse import quote

import pytest

from harness.client import NAVIGATE, Browser, bearer, request
from harness.envoy import COOKIE_SECRET
from harness.process import free_port
from support import (
    SESSION_COOKIES,
    SHOWS_ACCESS_TOKEN,
    expired_session,
    on_every_worker,
    refreshed,
    session_cookies,
)

NEW_SECRET = "the next cookie secret, also long enough"


def guids(count):
    return [str(uuid.uuid4()) for _ in range(count)]


def header(cookies):
    return {"cookie": "; ".join(f"{name}={value}" for name, value in cookies.items())}


def login_bytes(browser):
    return len(header({n: v for n, v in browser.cookies.items() if n.startswith("OAuthLogin")})["cookie"])


@pytest.mark.parametrize("encrypt", [True, False])
def test_200_groups_are_chunked_and_stale_chunks_are_cleared(start, idp, encrypt):
    gate, groups = start(session={"encrypt": encrypt}, headers=SHOWS_ACCESS_TOKEN), guids(200)
    idp.id_changes, idp.reply_changes = {"roles": groups}, {"access_token": idp.token(roles=groups)}
    idp.lifetime = 2
    browser = gate.browser()
    response = browser.step(browser.callback_url())
    assert max(map(len, response.set_cookies)) < 4096
    assert {"IdToken.2", "BearerToken.2"} <= set(browser.cookies)
    seen = browser.fetch().seen
    assert seen["x-forwarded-groups"].split(",") == groups and "cookie" not in seen
    idp.id_changes, idp.reply_changes = {}, {}
    assert refreshed(browser).seen["x-forwarded-groups"] == "staff"
    assert set(session_cookies(browser)) == SESSION_COOKIES | {"BearerToken"}


@pytest.mark.parametrize("count", [500, 900])
def test_past_the_cap_a_page_names_the_cause(start, idp, count):
    gate = start(headers=SHOWS_ACCESS_TOKEN)
    idp.id_changes = {"roles": guids(count)}
    idp.reply_changes = {"access_token": idp.token(**idp.id_changes)}
    browser = gate.browser()
    page = browser.visit()
    assert page.refusal == (500, "session_too_large") and "many groups" in page.text
    assert not browser.cookies


def test_a_warm_cache_still_refuses_altered_or_mixed_cookies(gate, idp):
    alice = session_cookies(gate.logged_in())
    idp.user = {"sub": "u-2", "preferred_username": "root"}
    root = session_cookies(gate.logged_in())
    assert on_every_worker(lambda: (gate.get("/", header(alice)).user, gate.get("/", header(root)).user)) == {
        ("alice", "root")
    }
    for name, value in alice.items():
        altered = value[:10] + ("A" if value[10] != "A" else "B") + value[11:]
        without = {other: text for other, text in alice.items() if other != name}
        for cookies in [alice | {name: altered}, alice | {name: root[name]}, without]:
            assert on_every_worker(lambda cookies=cookies: gate.get("/", header(cookies)).status) == {401}, (
                name
            )


def test_a_session_belongs_to_one_host(shared):
    gate, _ = shared
    cookies = gate.logged_in().cookie_header
    assert on_every_worker(lambda: gate.get("/", cookies | {"host": "LOCALHOST:1"}).user) == {"alice"}
    assert on_every_worker(lambda: gate.get("/", cookies | {"host": "other.example"}).refusal) == {
        (401, "session_invalid")
    }


def test_two_tabs_each_land_on_their_own_page(shared):
    browser = shared[0].browser()
    first, second = browser.callback_url("/one"), browser.callback_url("/two")
    assert [browser.visit(url).json["target"] for url in (second, first)] == ["/two", "/one"]


def test_abandoned_logins_stay_under_3_kb(shared):
    browser = shared[0].browser()
    for n in range(100):
        callback = browser.callback_url(f"/{n}?{'x' * n * 13}")
        assert login_bytes(browser) <= 3000
    assert browser.visit(callback).json["target"] == f"/99?{'x' * 99 * 13}"


def test_very_long_deep_links_survive_in_two_tabs(shared):
    browser, targets = shared[0].browser(), [f"/search?q={letter * 12000}" for letter in "ab"]
    callbacks = [browser.callback_url(target) for target in targets]
    assert login_bytes(browser) < 1000
    assert [browser.visit(callback).json["target"] for callback in callbacks] == targets


def test_a_long_link_loses_only_its_query_on_another_replica(start):
    first, second = start(base_url="http://app.test"), start(base_url="http://app.test")
    browser = Browser("http://app.test", {"app.test": first.port})
    callback = browser.callback_url("/search?q=" + "x" * 5000)
    browser.ports["app.test"] = second.port
    assert browser.visit(callback).json["target"] == "/search"


def test_back_onto_a_used_callback_recovers(gate, idp):
    browser = gate.browser()
    callback = browser.callback_url("/page")
    assert [browser.visit(callback).json["target"] for _ in range(2)] == ["/page", "/page"]
    browser.jars[f"localhost:{gate.port}"] = session_cookies(browser)
    assert browser.visit(callback).json["target"] == "/page"
    assert len(idp.seen("/token")) == 1


def test_blocked_cookies_end_on_a_page(shared):
    browser = shared[0].browser()
    browser.accepts_cookies = False
    page = browser.visit()
    assert page.refusal == (400, "login_stale") and "cookies are blocked" in page.text


def test_other_apps_cookies_reach_the_app_unchanged(shared):
    gate, _ = shared
    ours = gate.logged_in().cookie_header["cookie"].encode()
    theirs = [
        b"name=Jos\xe9",
        b'json={"a": [1, "b=c"]}',
        b"bare",
        b"OAuthHMAC=theirs",
        b"IdToken=eyJ.theirs",
        b"=x",
    ]
    lines = [b"; ".join(theirs[:2]), b"; ".join([*theirs[2:5], ours]), theirs[5]]
    seen = gate.get("/", [("cookie", line) for line in lines]).seen
    assert (seen["x-forwarded-user"], seen["cookie"].encode("latin-1")) == ("alice", b"; ".join(theirs))

    browser = gate.browser()
    callback = browser.callback_url()
    lines = [*theirs, browser.cookie_header["cookie"]]
    assert (
        len(request(callback, [("cookie", line) for line in lines]).set_cookies) == len(SESSION_COOKIES) + 1
    )


def test_another_gates_cookies_from_a_parent_domain_do_not_get_in_the_way(start, shared):
    gate, _ = shared
    ours = gate.logged_in().cookie_header["cookie"]
    theirs = start(session={"secrets": [NEW_SECRET]}).logged_in().cookie_header["cookie"]
    assert [gate.get("/", {"cookie": both}).user for both in (f"{theirs}; {ours}", f"{ours}; {theirs}")] == [
        "alice"
    ] * 2


@pytest.mark.parametrize(
    "target",
    ["//host", "/\\host", "/\t/host", "https://host/", "\\\\host", "/\r\nx: y", "javascript:x", " //host"],
)
def test_a_return_path_is_only_ever_our_own_site(shared, target):
    browser = shared[0].browser()
    assert browser.step(browser.callback_url(f"/oauth2/login?rd={quote(target)}")).location == "/"


@pytest.mark.parametrize("target", ["//host/x", "/\\host/x"])
def test_nor_does_the_requested_path_lead_elsewhere(shared, target):
    browser = shared[0].browser()
    assert browser.step(browser.callback_url(target)).location == "/"


def test_rotating_the_secret_over_restarts_logs_nobody_out(start, idp):
    port = free_port()
    gate = start(port=port)
    session, stale, halfway = gate.logged_in(), expired_session(gate, idp), gate.browser()
    callback = halfway.callback_url("/page")
    gate.stop()
    gate = start(port=port, session={"secrets": [NEW_SECRET, COOKIE_SECRET]})
    assert [session.fetch().user, stale.fetch().user, halfway.visit(callback).user] == ["alice"] * 3
    gate.stop()
    start(port=port, session={"secrets": [NEW_SECRET]})
    assert [session.fetch().status, stale.fetch().status, halfway.fetch().status] == [401, 200, 200]


def test_a_reload_keeps_sessions_logins_and_logouts(gate):
    session, left, halfway = gate.logged_in(), gate.logged_in(), gate.browser()
    old, callback = left.cookie_header, halfway.callback_url()
    left.step("/oauth2/logout")
    gate.reload(session={"secrets": [NEW_SECRET, COOKIE_SECRET]}, headers={"x-new": "$user"})
    assert on_every_worker(lambda: session.fetch().seen.get("x-new")) == {"alice"}
    assert halfway.visit(callback).seen["x-new"] == "alice"
    assert on_every_worker(lambda: gate.get("/", old).refusal) == {(401, "logged_out")}


@pytest.mark.parametrize("settings", [{"base_url": "https://app.test"}, {"trust_proxy": True}])
def test_behind_a_load_balancer_and_a_host_rewrite(start, settings):
    def edit(bootstrap):
        bootstrap.routes[-1]["route"]["host_rewrite_literal"] = "backend"
        bootstrap.manager["xff_num_trusted_hops"] = 1

    gate = start(edit=edit, **settings)
    browser = Browser("https://app.test", {"app.test": gate.port})
    balancer = NAVIGATE | {
        "host": "internal:8080",
        "x-forwarded-proto": "https",
        "x-forwarded-host": "app.test, hop",
    }
    redirect = browser.fetch("/page", balancer)
    if "base_url" in settings:  # The host seems to be another, so the login moves, but only once.
        assert redirect.location.startswith("https://app.test/oauth2/login?")
        redirect = browser.fetch(redirect.location, balancer)
    assert redirect.parameters["redirect_uri"] == "https://app.test/oauth2/callback"
    callback = browser.fetch(browser.step(redirect.location).location, balancer)
    assert all("; Secure" in line for line in redirect.set_cookies + callback.set_cookies)
    assert callback.location == "/page"
    seen = browser.fetch(callback.location, balancer).seen
    assert (seen["x-forwarded-user"], seen["host"]) == ("alice", "backend")


def test_forwarded_headers_count_only_with_trust_proxy(start):
    gate = start(allowed_hosts=["*.example.com"])
    forged = NAVIGATE | {"x-forwarded-host": "evil.example.com", "x-forwarded-proto": "https"}
    assert (
        gate.get("/", forged | {"host": "a.example.com"}).parameters["redirect_uri"]
        == "http://a.example.com/oauth2/callback"
    )
    assert gate.get("/", forged | {"host": "evil.test"}).refusal == (400, "host_not_allowed")


def test_only_checked_cookies_are_forwarded(start, idp):
    gate = start(
        session={"encrypt": False, "forward_cookies": True}, routes=[{"prefix": "/open", "access": "public"}]
    )
    real, forged = (
        header(session_cookies(gate.logged_in()))["cookie"],
        "IdToken=forged; IdToken.1=more; RefreshToken=x; a=b",
    )
    assert gate.get("/", {"cookie": f"{forged}; {real}"}).seen["cookie"] == f"a=b; {real}"
    for path, more in [("/open", {}), ("/", bearer(idp.token()))]:
        assert gate.get(path, {"cookie": forged} | more).seen["cookie"] == "a=b"


def test_the_number_of_cookies_is_bounded(shared):
    gate, idp = shared
    statuses = [gate.get("/", bearer(idp.token()) | {"cookie": "a;" * count}).status for count in (512, 513)]
    assert statuses == [200, 400]
