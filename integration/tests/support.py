"""What several test modules need."""

import base64
import contextlib
import json
import re
import shutil
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
from websockets.sync.server import serve

from harness.envoy import COOKIE_SECRET, CURRENT, TYPES, Envoy
from harness.keys import present
from harness.pool import Lease
from harness.process import ROOT, TOOLS, eventually

# BearerToken joins them where a setting shows the access token.
SESSION_COOKIES = {"OAuthHMAC", "IdToken", "RefreshToken"}
SHOWS_ACCESS_TOKEN = {
    "x-forwarded-user": "$user",
    "x-forwarded-groups": "$roles",
    "x-access": "$access_token",
}
# JWTs, sealed cookies, the stand-in's codes and tokens, and the secrets.
SECRETS = re.compile(rf"eyJ[\w-]{{10,}}\.ey|og1\.\w|\b[ar]t-[\w-]{{32}}|code=4/|s3cret|{COOKIE_SECRET}")
_running = []


def settings_for(idp, provider=None, session=None, **changes):
    base = {
        "providers": [idp.settings(**provider or {})],
        "session": {"secrets": [COOKIE_SECRET]} | (session or {}),
    }
    return present(base | changes)


@contextlib.contextmanager
def running(bootstrap, env=None, version=CURRENT, alone=False):
    """Every test also checks that the VM did not trap and that no secret was logged."""
    as_written = bootstrap.as_written and not alone
    with Envoy(bootstrap, env, version) if as_written else Lease(bootstrap, env, version, alone) as envoy:
        _running.append(envoy)
        try:
            yield envoy
        finally:
            _running.remove(envoy)
        assert not envoy.trapped, envoy.log[-3000:]
        assert not SECRETS.search(envoy.log)


def check(settings):
    """Runs `oidc-gate check`."""
    command = [ROOT / "target/debug/oidc-gate", "check", "-"]
    return subprocess.run(command, input=json.dumps(settings), capture_output=True, text=True)


def to_base64(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def from_base64(text):
    return base64.urlsafe_b64decode(text + "==")


def in_parallel(count, work):
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda _: work(), range(count)))


def on_every_worker(work, gate=None):
    """The results of `work`, run 16 times or more: until Envoy's counters show that each worker
    has had a whole run to itself. `gate` is for one that `running` did not start."""
    results = {work() for _ in range(14)}
    gates = [gate] if gate else [own for own in _running if own.child.poll() is None]
    before, reached = [gate.connections_by_worker() for gate in gates], {}
    for _ in range(200):
        results.add(work())
        after = [gate.connections_by_worker() for gate in gates]
        for gate, old, new in zip(gates, before, after, strict=True):
            if used := [worker for worker in new if new[worker] > old.get(worker, 0)]:
                workers = reached.setdefault(gate, dict.fromkeys(new, False))
                workers[used[0]] |= len(used) == 1
        if reached and all(all(workers.values()) for workers in reached.values()):
            return results
        before = after
    raise AssertionError(f"not every worker was reached: {list(reached.values())}")


def soon_on_every_worker(work, expected):
    eventually(lambda: on_every_worker(work) == {expected}, f"{expected} on every worker")


def expired_session(gate, idp, start="/"):
    """A browser whose tokens have just expired. Those from its next refresh last an hour."""
    idp.lifetime = 1
    browser = gate.browser()
    assert browser.step(browser.callback_url(start)).status == 302
    idp.lifetime = 3600
    time.sleep(1.05)  # To ask whether they have expired would refresh them.
    return browser


def refreshed(browser, target="/"):
    """Keeps asking, and gives the response that brings new cookies."""
    return eventually(lambda: (page := browser.fetch(target)).set_cookies and page, "a refresh", pause=0.1)


def wait_for_the_next_second():
    """A token tells the time in whole seconds."""
    began = int(time.time())
    eventually(lambda: int(time.time()) > began)


def session_cookies(browser):
    return {name: value for name, value in browser.cookies.items() if not name.startswith("OAuthLogin")}


def chromium(playwright):
    # Only loopback resolves, so the browser's own background traffic goes nowhere.
    rules = (
        "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1"
    )
    return playwright.chromium.launch(
        executable_path=shutil.which("chromium"), args=[rules, "--disable-quic"]
    )


def screenshot(tab, name):
    tab.screenshot(path=TOOLS / "screenshots" / f"{name}.png")


@contextlib.contextmanager
def websocket_echo():
    """Sends what it received in the handshake, then echoes. Gives its port."""

    def talk(websocket):
        headers = {name.lower(): value for name, value in websocket.request.headers.raw_items()}
        websocket.send(json.dumps({"target": websocket.request.path, "headers": headers}))
        for message in websocket:
            websocket.send(message)

    with serve(
        talk, "127.0.0.1", 0, select_subprotocol=lambda _, offered: next(iter(offered), None)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.socket.getsockname()[1]


def serve_tls(bootstrap, certificate, **validation):
    """Gives the listener a certificate, and with `validation` makes it ask for the client's."""
    own = {"filename": str(certificate.path)}
    common = {"tls_certificates": [{"certificate_chain": own, "private_key": own}]}
    context = {"common_tls_context": common | ({"validation_context": validation} if validation else {})}
    typed = {"@type": TYPES + "transport_sockets.tls.v3.DownstreamTlsContext"} | context
    bootstrap.listener["filter_chains"][0]["transport_socket"] = {"name": "tls", "typed_config": typed}


@contextlib.contextmanager
def grpc_app():
    """Answers /demo.Who/Am with the user that it was told. Gives its port."""
    who = grpc.unary_unary_rpc_method_handler(
        lambda _, call: dict(call.invocation_metadata())["x-forwarded-user"].encode()
    )
    server = grpc.server(
        ThreadPoolExecutor(1), [grpc.method_handlers_generic_handler("demo.Who", {"Am": who})]
    )
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    yield port
    server.stop(None)


def grpc_who_am_i(gate, headers):
    with grpc.insecure_channel(f"127.0.0.1:{gate.port}", [("grpc.enable_http_proxy", 0)]) as channel:
        return channel.unary_unary("/demo.Who/Am")(b"", metadata=list(headers.items()))
