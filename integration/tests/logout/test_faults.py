"""Faults beside a logout that must neither end access nor keep it from ending."""

import socket

from fleet import LOGGED_OUT, by_back_channel, log_in, wait_until_refused
from harness.process import eventually
from harness.server import Answer
from support import expired_session


def test_a_stale_client_secret_is_an_outage_and_sessions_resume(gate, idp):
    browser = expired_session(gate, idp)
    # As Keycloak answers.
    idp.routes["/token"] = lambda _: Answer(401, {"error": "unauthorized_client"})
    assert browser.fetch().refusal == (503, "provider_misconfigured")
    eventually(lambda: gate.metric("client_refused"), "the metric")
    gate.logged("unauthorized_client")

    idp.routes["/token"] = idp.token_endpoint
    eventually(lambda: browser.fetch().status == 200, "the session to resume", 30)


def test_stalled_posts_from_one_address_keep_no_logout_out(gate, idp, stack):
    cookies, sid = log_in(gate, idp)
    head = b"POST /oauth2/backchannel-logout HTTP/1.1\r\nhost: localhost\r\ncontent-length: 9\r\n\r\n"
    for _ in range(2_200):
        stack.enter_context(socket.create_connection(("127.0.0.1", gate.port))).sendall(head)
    by_back_channel(gate, idp, cookies, sid)
    wait_until_refused([gate], cookies)


def test_one_logout_serves_two_named_instances_that_share_a_domain(start, idp):
    gate = start(session={"domain": "localhost"})
    cookies, _ = log_in(gate, idp)
    kept, _ = log_in(gate, idp)
    gate.get("/oauth2/logout", cookies)
    gate.reload(name="second")
    assert (gate.get("/", cookies).refusal, gate.get("/", kept).user) == (LOGGED_OUT, "alice")


def test_logins_that_are_logged_out_at_once_stop_at_login_loop(gate, idp):
    browser = gate.browser()
    for _ in range(20):
        page = browser.step("/page")
        if page.status != 302:
            break
        browser.step(browser.step(page.location).location)
        by_back_channel(gate, idp, None, idp.last_sid)
        wait_until_refused([gate], browser.cookie_header)
    assert len(idp.seen("/authorize")) == 6 and "login_loop" in page.text
