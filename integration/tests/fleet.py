"""What the tests of several replicas have in common."""

import json
from concurrent.futures import ThreadPoolExecutor

from harness.client import bearer, post_form
from harness.process import eventually
from support import on_every_worker

LOGGED_OUT = (401, "logged_out")
PATHS = {"frontchannel_logout": "/oauth2/frontchannel-logout"}
OPERATORS = {"operators": {"roles": ["security"]}}


def operator(idp):
    return idp.token(sub="u-9", preferred_username="olivia", email=None, roles=["security"], sid=None)


def end_sessions(gate, idp, headers=None, **order):
    headers = bearer(operator(idp)) if headers is None else headers
    return gate.get("/oauth2/end-sessions", headers, "POST", json.dumps(order).encode())


def by_link(gate, idp, cookies, sid):
    assert gate.get("/oauth2/logout", cookies).status == 302


def by_back_channel(gate, idp, cookies, sid):
    reply = post_form(f"{gate.url}/oauth2/backchannel-logout", {"logout_token": idp.logout_token(sid=sid)})
    assert reply.status == 200


def by_front_channel(gate, idp, cookies, sid):
    assert gate.get(f"/oauth2/frontchannel-logout?sid={sid}").status == 200


def log_in(gate, idp):
    """The session's cookies and its `sid`."""
    return gate.logged_in().cookie_header, idp.last_sid


def logged_out(gate, idp, channel=by_link):
    cookies, sid = log_in(gate, idp)
    channel(gate, idp, cookies, sid)
    return cookies


def wait_until_refused(gates, cookies):
    for gate in gates:
        eventually(
            lambda gate=gate: on_every_worker(lambda: gate.get("/", cookies).status) == {401},
            "the logout",
            30,
        )
        assert gate.get("/", cookies).refusal == LOGGED_OUT


def spread(gates, cookies, count=50):
    """The responses to parallel requests, which go to each of `gates` in turn."""
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda number: gates[number % len(gates)].get("/", cookies), range(count)))


def assert_one_refresh_serves_all(responses, user="alice"):
    assert {response.user for response in responses} == {user}
    cookies = {tuple(line.partition(";")[0] for line in each.set_cookies) for each in responses}
    assert len(cookies) == 1 and cookies != {()}


def wait_for_store(*gates, down=False):
    for gate in gates:
        eventually(
            lambda gate=gate: gate.metric("store_calls") > 1 and gate.metric("store_down") == down,
            f"store_down to be {down}",
            30,
        )
