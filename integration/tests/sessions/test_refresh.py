"""Refreshing inside the waiting request."""

import hashlib
import os
import socket
import threading

import pytest
from websockets.sync.client import connect

from harness.client import NAVIGATE, bearer
from harness.keys import Key
from harness.process import eventually
from harness.server import Answer
from support import SESSION_COOKIES, expired_session, in_parallel, refreshed, session_cookies, websocket_echo


def names(response):
    return {line.partition("=")[0] for line in response.set_cookies}


def test_the_response_carries_the_new_cookies_and_is_uncacheable(gate, idp):
    browser = expired_session(gate, idp)
    idp.id_changes = {"roles": ["promoted"]}
    response = browser.fetch("/static/a.js")
    assert response.seen["x-forwarded-groups"] == "promoted"
    assert names(response) == SESSION_COOKIES | {"theme"}
    assert (
        response.headers.get_all("cache-control") == ["no-store"]
        and "cdn-cache-control" not in response.headers
    )
    later = browser.fetch("/static/a.js")
    assert (names(later), later.headers["cache-control"]) == ({"theme"}, "public, max-age=60")
    assert idp.refreshes == 1


@pytest.mark.parametrize("chunked", [False, True])
def test_a_3_mb_post_survives(gate, idp, chunked):
    browser, body = expired_session(gate, idp), os.urandom(3_000_000)
    idp.delay("/token", 0.5)
    headers, sent = (
        ({"transfer-encoding": "chunked"}, b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body))
        if chunked
        else ({}, body)
    )
    response = browser.fetch("/upload", headers, "POST", sent)
    assert (response.user, response.json["body_sha256"]) == ("alice", hashlib.sha256(body).hexdigest())
    assert names(response) == SESSION_COOKIES


def test_a_websocket_upgrade_survives(start, stack, idp):
    port = stack.enter_context(websocket_echo())
    gate = start(edit=lambda bootstrap: bootstrap.add_route("/ws", port))
    browser = expired_session(gate, idp)
    idp.delay("/token", 0.3)
    with connect(
        f"ws://localhost:{gate.port}/ws", additional_headers=browser.cookie_header, proxy=None
    ) as websocket:
        assert len(websocket.response.headers.get_all("set-cookie")) == len(SESSION_COOKIES)
        assert '"x-forwarded-user": "alice"' in websocket.recv()
        websocket.send("hello")
        assert websocket.recv() == "hello"


def test_fifty_parallel_requests_and_stragglers_share_one_refresh(gate, idp):
    old = expired_session(gate, idp).cookie_header
    idp.delay("/token", 0.4)
    responses = in_parallel(50, lambda: gate.get("/", old))
    responses += [gate.get("/", old) for _ in range(8)]
    assert {response.user for response in responses} == {"alice"}
    assert len({tuple(line.partition(";")[0] for line in r.set_cookies) for r in responses}) == 1
    assert idp.refreshes == 1


def test_a_refresh_outlives_the_request_that_began_it(gate, idp):
    old = expired_session(gate, idp).cookie_header
    idp.delay("/token", 0.8)
    with socket.create_connection(("127.0.0.1", gate.port)) as first:
        first.sendall(f"GET / HTTP/1.1\r\nhost: localhost\r\ncookie: {old['cookie']}\r\n\r\n".encode())
        eventually(lambda: idp.refreshes)
    assert set(in_parallel(50, lambda: gate.get("/", old).user)) == {"alice"}
    assert idp.refreshes == 1


def test_envoy_timing_a_waiting_request_out_does_no_harm(start, idp):
    gate = start(edit=lambda bootstrap: bootstrap.manager.update(stream_idle_timeout="0.5s"))
    old = expired_session(gate, idp).cookie_header
    idp.delay("/token", 1)
    assert gate.get("/", old).status in (408, 504)
    assert eventually(lambda: gate.get("/", old).status == 200)
    assert idp.refreshes == 1


def test_the_replica_that_loses_a_race_leaves_the_cookies_alone(start, idp):
    winner, loser = start(), start()
    browser = expired_session(winner, idp)
    old = browser.cookie_header
    assert browser.fetch().user == "alice"
    script, navigation = loser.get("/", old), loser.get("/", old | NAVIGATE)
    assert (script.refusal, script.set_cookies) == ((401, "refresh_refused"), [])
    assert navigation.status == 302 and not names(navigation) & SESSION_COOKIES
    assert loser.get("/", browser.cookie_header).user == "alice"


def test_invalid_grant_means_logging_in_again(gate, idp):
    browser = expired_session(gate, idp)
    idp.refresh_tokens.clear()
    assert browser.visit("/page").json["target"] == "/page"
    assert len(idp.seen("/authorize")) == 2


@pytest.mark.parametrize(
    "missing", [["id_token"], ["refresh_token"], ["expires_in"], ["id_token", "refresh_token", "expires_in"]]
)
def test_a_sparse_reply_keeps_what_the_session_had(start, idp, missing):
    gate = start(clock_skew_s=0, headers={"x-forwarded-user": "$user", "x-id": "$id_token"})
    idp.single_use = "refresh_token" not in missing
    sign, id_tokens = idp.sign, []
    idp.sign = lambda claims: id_tokens.append(token := sign(claims)) or token
    browser = expired_session(gate, idp)
    eventually(lambda: gate.get("/", bearer(id_tokens[0])).refusal == (401, "token_expired"), pause=0.1)
    idp.reply_changes = dict.fromkeys(missing)
    for _ in range(10):
        seen = browser.fetch().seen
        assert seen["x-forwarded-user"] == "alice" and seen["x-id"]
    assert set(session_cookies(browser)) == SESSION_COOKIES
    assert idp.refreshes == 1


def test_a_refresh_token_that_never_changes_works_again_and_again(gate, idp):
    idp.single_use = False
    browser = expired_session(gate, idp)
    idp.lifetime, idp.reply_changes = 1, {"refresh_token": None}
    assert browser.fetch().user == "alice"
    assert (refreshed(browser).user, idp.refreshes) == ("alice", 2)


@pytest.mark.parametrize(
    "changes", [{"sub": "someone-else"}, {"iss": "https://other.example"}, {"aud": "other"}]
)
def test_a_refreshed_id_token_must_be_for_the_same_user(gate, idp, changes):
    browser = expired_session(gate, idp)
    idp.id_changes = changes
    response = browser.fetch()
    assert (response.refusal, response.set_cookies) == ((401, "refresh_refused"), [])


def test_a_rotated_token_is_kept_when_its_id_token_cannot_be_checked_yet(gate, idp):
    browser, keys = expired_session(gate, idp), idp.routes["/keys"]
    idp.keys, idp.routes["/keys"] = [Key()], lambda _: Answer(500)
    assert browser.fetch().refusal == (503, "provider_unavailable")
    idp.routes["/keys"] = keys
    assert browser.fetch().user == "alice"
    assert len(idp.seen("/authorize")) == 1


def test_a_refused_request_still_delivers_its_new_cookies(start, idp):
    gate = start(routes=[{"prefix": "/admin", "require": {"roles": ["admin"]}}])
    response = expired_session(gate, idp).fetch("/admin")
    assert response.status == 403 and names(response) == SESSION_COOKIES


def test_a_session_ends_at_its_lifetime(start, idp):
    gate = start(session={"lifetime_s": 2})
    cookies = gate.logged_in().cookie_header
    eventually(lambda: gate.get("/", cookies).refusal == (401, "session_expired"), pause=0.1)
    assert idp.refreshes == 0


def test_strangers_cannot_crowd_out_a_refresh(start, idp):
    gate = start(provider={"opaque_tokens": "introspection", "timeout_ms": 20000})
    browser, release = expired_session(gate, idp), threading.Event()
    idp.routes["/introspect"] = lambda _: release.wait(20) and Answer(200, {"active": False})
    flood = []

    def ask():
        flood.append(gate.get("/", {"authorization": f"Bearer {os.urandom(8).hex()}"}).refusal)

    thread = threading.Thread(target=in_parallel, args=(250, ask))
    thread.start()
    eventually(lambda: len(flood) >= 250 - 2 * 64)
    assert set(flood) == {(503, "overloaded")}
    assert browser.fetch().user == "alice"
    release.set()
    thread.join()
    assert len(idp.seen("/introspect")) <= 2 * 64
