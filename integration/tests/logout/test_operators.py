"""An operator ends all that a user holds."""

import json
import time

import pytest

from command import command
from fleet import LOGGED_OUT, OPERATORS, end_sessions, log_in, operator, wait_until_refused
from harness.client import bearer, post_form


@pytest.fixture
def gate(start):
    tokens = [{"header": "authorization", "prefix": "Bearer "}, {"cookie": "token"}]
    return start(revocation=OPERATORS, provider={"opaque_tokens": "userinfo"}, tokens=tokens)


@pytest.mark.parametrize("order", [{"user": "alice"}, {"user": "Alice@Example.com"}, {"sub": "u-1"}], ids=str)
def test_sessions_and_tokens_end_and_the_user_may_log_in_again(gate, idp, order):
    cookies, _ = log_in(gate, idp)
    undated = [bearer(idp.token(iat=None)), bearer(next(iter(idp.access_tokens)))]
    held = [cookies, bearer(idp.token()), *undated]
    other = bearer(idp.token(sub="u-2", preferred_username="bob", email="bob@example.com"))
    assert [gate.get("/", each).user for each in held] == ["alice"] * 4

    assert end_sessions(gate, idp, **order).status == 204
    for each in held:
        wait_until_refused([gate], each)
    assert gate.get("/", other).user == "bob"
    assert gate.logged_in().fetch().user == "alice"
    assert gate.get("/", bearer(idp.token(iat=int(time.time()) + 1))).user == "alice"

    line = json.loads(gate.logged("audit", "end_sessions").partition("audit ")[2])
    [(key, value)] = order.items()
    assert (line["user"], line[f"target_{key}"]) == ("olivia", value)


def test_one_sid_ends_and_the_users_other_session_stays(gate, idp):
    (ended, sid), (kept, _) = log_in(gate, idp), log_in(gate, idp)
    assert end_sessions(gate, idp, sid=sid, provider="default").status == 204
    wait_until_refused([gate], ended)
    assert gate.get("/", kept).user == "alice"


def test_only_an_operator_with_a_token_and_a_clear_order_ends_anything(gate, idp):
    idp.user["roles"] = ["security"]
    cookies, _ = log_in(gate, idp)
    for headers, refusal in [
        ({}, (401, "no_credential")),
        (cookies, (401, "no_credential")),
        ({"cookie": f"token={operator(idp)}"}, (401, "no_credential")),
        (bearer(idp.token(roles=["staff"])), (403, "forbidden")),
    ]:
        assert end_sessions(gate, idp, headers, user="alice").refusal == refusal
    alice = {"user": "alice"}
    for order in [
        {},
        {"user": ""},
        {"user": 1},
        {"name": "alice"},
        alice | {"sub": "u-1"},
        alice | {"provider": "x"},
    ]:
        assert end_sessions(gate, idp, **order).refusal == (400, "bad_request"), order
    assert gate.get("/oauth2/end-sessions", bearer(operator(idp))).status == 405
    assert gate.get("/", cookies).user == "alice"


def test_the_command_gives_the_order_and_says_why_it_failed(gate, idp):
    cookies, _ = log_in(gate, idp)

    def run(token, status):
        return command(
            "end-sessions", gate.url, "--user", "alice", env={"OIDC_GATE_TOKEN": token}, status=status
        )

    assert "set OIDC_GATE_TOKEN" in run("", 1).stderr
    assert "does not meet revocation.operators" in run(idp.token(), 1).stderr
    assert gate.get("/", cookies).user == "alice"
    assert "alice" in run(operator(idp), 0).stdout
    wait_until_refused([gate], cookies)


def test_a_provider_that_is_only_for_apis_has_revocations(start, idp):
    provider = {"client_id": None, "client_secret": None, "audiences": ["app"]}
    gate = start(provider=provider, revocation=OPERATORS)
    first, second = (bearer(idp.token(sub=name, preferred_username=name)) for name in ("a", "b"))

    def log_out(**claims):
        fields = {"logout_token": idp.logout_token(sub="a", **claims)}
        return post_form(f"{gate.url}/oauth2/backchannel-logout", fields).status

    assert (log_out(aud="other"), gate.get("/", first).user) == (400, "a")
    assert log_out() == 200
    assert end_sessions(gate, idp, user="b").status == 204
    wait_until_refused([gate], first)
    wait_until_refused([gate], second)
    assert gate.get("/", second).refusal == LOGGED_OUT
