"""A reload loses nothing that is under way, or that was fetched before it."""

import socket
import threading
import time

import pytest

from harness.client import bearer
from harness.envoy import COOKIE_SECRET, CURRENT, OLDEST
from harness.process import eventually
from harness.server import Answer
from support import expired_session, on_every_worker

NEW_SECRET = "another cookie secret of over thirty-two bytes"
on_each_envoy = pytest.mark.parametrize("version", [OLDEST, CURRENT])


def hold(idp, path):
    """The work is done at once, and the answer waits for the event."""
    handler, release = idp.routes[path], threading.Event()
    idp.routes[path] = lambda call: (handler(call), release.wait(25))[0]
    return release


def reload_and_drain(gate, **changes):
    gate.reload(**changes)
    eventually(gate.is_drained, "the old configuration to go")
    # The workers let go of the old configuration a moment later.
    time.sleep(0.3)


@on_each_envoy
def test_a_refresh_whose_client_has_left_is_finished(start, idp, version):
    gate = start(version=version)
    old = expired_session(gate, idp).cookie_header
    release = hold(idp, "/token")
    with socket.create_connection(("127.0.0.1", gate.port)) as client:
        client.sendall(f"GET / HTTP/1.1\r\nhost: localhost\r\ncookie: {old['cookie']}\r\n\r\n".encode())
        eventually(lambda: idp.refreshes)

    reload_and_drain(gate, cache_mb=1)
    release.set()
    assert on_every_worker(lambda: gate.get("/", old).status) == {200}
    assert idp.refreshes == 1


@on_each_envoy
def test_the_first_key_fetch_is_finished(start, idp, version):
    release = hold(idp, "/keys")
    gate = start(version=version, provider={"timeout_ms": 10000})
    eventually(lambda: idp.seen("/keys"))
    reload_and_drain(gate, cache_mb=1)
    release.set()
    assert on_every_worker(lambda: gate.get("/", bearer(idp.token())).status) == {200}
    assert len(idp.seen("/keys")) == 1


@on_each_envoy
def test_a_replaced_configuration_stops_its_upkeep(start, idp, other_idp, version):
    gate = start(version=version, provider={"keys_refresh_s": 1})
    eventually(lambda: idp.seen("/keys"))
    reload_and_drain(gate, providers=[other_idp.settings(keys_refresh_s=1)])
    calls = len(idp.calls)
    eventually(lambda: len(other_idp.seen("/keys")) > 2)
    assert len(idp.calls) == calls


def test_a_provider_that_is_edited_in_an_outage_keeps_its_keys_unless_their_source_changed(gate, idp):
    browser, token = gate.logged_in(), bearer(idp.token())
    idp.fault = lambda _: Answer(500)
    for edit in (
        {"timeout_ms": 700},
        {"scopes": ["openid"]},
        {"client_secret": "new"},
        {"keys_refresh_s": 5},
    ):
        gate.reload(providers=[idp.settings(**edit)])
        assert on_every_worker(lambda: (browser.fetch().status, gate.get("/", token).status)) == {(200, 200)}
    gate.reload(session={"secrets": [NEW_SECRET, COOKIE_SECRET]})
    assert (browser.fetch().status, gate.get("/", token).status) == (200, 200)

    gate.reload(providers=[idp.settings(jwks_uri=f"{idp.url}/other-keys", timeout_ms=300)])
    assert gate.get("/", token).refusal == (503, "provider_unavailable")
