"""A provider that is down, slow, resets, or answers nonsense."""

import functools
import time

import pytest

from harness.client import bearer, request
from harness.envoy import Bootstrap
from harness.keys import Key
from harness.process import eventually, free_port
from harness.provider import Provider
from harness.server import RESET, Answer
from support import expired_session, in_parallel, on_every_worker, running, settings_for

FAULTS = {
    "500": lambda _: Answer(500, {"error": "oops"}),
    "slow": lambda _: time.sleep(2) or Answer(500),
    "reset": lambda _: RESET,
    "cut off": lambda _: Answer(200, "{", {"content-length": "100", "connection": "close"}),
    "html": lambda _: Answer(200, "<html>Maintenance</html>", {"content-type": "text/html"}),
    "10 MB": lambda _: Answer(200, b" " * 10_000_000),
    "binary": lambda _: Answer(200, bytes(range(256)), {"x-odd": "\xff"}),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_at_start_up_and_later(start, idp, fault):
    idp.fault = FAULTS[fault]
    gate = start(
        provider={"timeout_ms": 400, "keys_refresh_s": 1}, routes=[{"prefix": "/open", "access": "public"}]
    )
    token = bearer(idp.token())
    for response in (gate.get("/", token), gate.browser().step()):
        assert (response.refusal, response.headers["retry-after"]) == ((503, "provider_unavailable"), "2")
    assert gate.get("/open").status == 200
    idp.fault = None
    eventually(lambda: gate.get("/", token).status == 200, "recovery", 5)

    valid, expired = gate.logged_in(), expired_session(gate, idp)
    idp.calls.clear()
    idp.fault = FAULTS[fault]
    eventually(lambda: idp.seen("/keys"), "a fetch that fails")
    assert on_every_worker(
        lambda: (valid.fetch().user, gate.get("/", bearer(idp.token(n=time.time()))).user)
    ) == {("alice", "alice")}
    refused = expired.fetch()
    assert (refused.refusal, refused.set_cookies) == ((503, "provider_unavailable"), [])
    assert gate.get("/", bearer(Key().sign(idp.claims()))).status == 503
    idp.fault = None
    eventually(lambda: expired.fetch().status == 200, "recovery", 5)


def test_a_provider_that_starts_after_envoy(app, idp):
    port = free_port()
    settings = settings_for(
        idp, {"issuer": f"http://127.0.0.1:{port}", "cluster": f"port-{port}", "timeout_ms": 300}
    )
    with running(Bootstrap.of(settings, app.port)) as gate:
        assert gate.browser().step().refusal == (503, "provider_unavailable")
        gate.logged(f'cluster "port-{port}"', "connection failure")
        with Provider(port):
            eventually(lambda: gate.browser().visit().status == 200, "recovery", 5)


def test_a_wrong_cluster_name_is_named_in_the_log(start, idp):
    gate = start(provider={"cluster": None, "timeout_ms": 300})
    assert gate.browser().step().refusal == (503, "provider_misconfigured")
    gate.logged(f'cluster "outbound|{idp.port}||127.0.0.1"', "no cluster of that name")


def test_strangers_cannot_flood_the_token_endpoint(gate, idp):
    browser, expired = gate.browser(), expired_session(gate, idp)
    callback = f"/oauth2/callback?code=guess&state={browser.step().parameters['state']}"
    started = time.monotonic()
    answers = [
        r
        for batch in in_parallel(
            8, lambda: [gate.get(callback, browser.cookie_header).refusal for _ in range(150)]
        )
        for r in batch
    ]
    assert set(answers) == {(400, "login_failed"), (429, "rate_limited")}
    assert len(idp.seen("/token")) <= 1 + 2 * (220 + 22 * (time.monotonic() - started))
    assert expired.fetch().user == "alice"
    neighbour = gate.browser()
    neighbour.send = functools.partial(request, source="127.0.0.2")
    assert neighbour.visit().user == "alice"
