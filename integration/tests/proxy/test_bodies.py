"""Reading the body of a POST to our endpoints, among whatever other filters and routes."""

import hashlib
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.app import App
from harness.envoy import BUFFER, CURRENT, OLDEST, TYPES
from harness.keys import Key
from harness.process import eventually
from http2 import http2

BACKCHANNEL = "/oauth2/backchannel-logout"
BUFFER_FILTER = {"@type": f"{TYPES}filters.http.{BUFFER}", "max_request_bytes": 131072}


def post(gate, pieces, chunked=False, more=""):
    """The status. A number among `pieces` is a pause; the others are sent as they come."""
    length = sum(len(piece) for piece in pieces if isinstance(piece, bytes))
    framing = "transfer-encoding: chunked" if chunked else f"content-length: {length}"
    writes = [f"POST {BACKCHANNEL} HTTP/1.1\r\nhost: x\r\n{more}{framing}\r\n\r\n".encode()]
    with socket.create_connection(("127.0.0.1", gate.port), 20) as client:
        for piece in [*pieces, b""]:
            if isinstance(piece, bytes):
                writes.append(b"%x\r\n%s\r\n" % (len(piece), piece) if chunked else piece)
            else:
                client.sendall(b"".join(writes))
                writes.clear()
                time.sleep(piece)
        client.sendall(b"".join(writes))
        statuses = (line.split()[1] for line in client.makefile("rb") if line.startswith(b"HTTP/"))
        return int(next(status for status in statuses if status != b"100"))


def put_first(bootstrap, kind, **settings):
    typed = {"@type": f"{TYPES}filters.http.{kind}"} | settings
    bootstrap.filters.insert(0, {"name": "earlier", "typed_config": typed})


def behind_ext_authz(bootstrap):
    service = {"server_uri": {"uri": "http://authz", "cluster": "authz", "timeout": "10s"}}
    put_first(bootstrap, "ext_authz.v3.ExtAuthz", http_service=service)


def behind_a_buffer(bootstrap):
    put_first(bootstrap, BUFFER, max_request_bytes=1 << 20)


def behind_a_delay(bootstrap):
    put_first(
        bootstrap, "fault.v3.HTTPFault", delay={"fixed_delay": "0.03s", "percentage": {"numerator": 100}}
    )


def without_a_route(bootstrap):
    bootstrap.routes[0]["match"] = {"path": "/"}


def like_istio(bootstrap):
    """It passes `Expect` on, keeps small buffers, and has policies that know nothing of the stub."""
    bootstrap.manager["proxy_100_continue"] = True
    bootstrap.listener["per_connection_buffer_limit_bytes"] = 32768
    only_get = {"header": {"name": ":method", "string_match": {"exact": "GET"}}}
    rules = {"policies": {"get": {"permissions": [only_get], "principals": [{"any": True}]}}}
    policy = {"@type": f"{TYPES}filters.http.rbac.v3.RBAC", "rules": rules}
    bootstrap.filters.insert(-1, {"name": "policy", "typed_config": policy})


def with_the_releases_route(bootstrap):
    bootstrap.remove_buffer()
    bootstrap.remove_guard()
    bootstrap.insert_after_gate({"name": "hold", "disabled": True, "typed_config": BUFFER_FILTER})
    held = {"@type": f"{TYPES}filters.http.{BUFFER}PerRoute", "buffer": {"max_request_bytes": 131072}}
    route = {"match": {"path": BACKCHANNEL}, "route": {"cluster": "app"}}
    bootstrap.routes.insert(0, route | {"typed_per_filter_config": {"hold": held}})
    behind_a_delay(bootstrap)


@pytest.mark.parametrize(
    ("edit", "version"),
    [
        (behind_ext_authz, CURRENT),
        (behind_a_buffer, CURRENT),
        (behind_a_delay, CURRENT),
        (behind_a_delay, OLDEST),
        (without_a_route, CURRENT),
        (like_istio, CURRENT),
        (with_the_releases_route, CURRENT),
    ],
)
def test_a_logout_arrives_however_it_is_sent_and_the_app_sees_nothing(start, stack, app, idp, edit, version):
    def prepare(bootstrap):
        bootstrap.add_cluster("authz", stack.enter_context(App()).port)
        edit(bootstrap)

    gate = start(edit=prepare, version=version)
    browser = gate.logged_in()
    body = f"logout_token={idp.logout_token()}".encode()
    pieces = [body[:100], 0.05, body[100:200], 0.05, body[200:]]
    app.calls.clear()

    statuses = {
        "at once": post(gate, [body]),
        "chunked": post(gate, [body], chunked=True),
        "in pieces": post(gate, pieces),
        "in chunks": post(gate, [*pieces, 0.05], chunked=True),
        "after Expect": post(gate, [0.2, body], more="expect: 100-continue\r\n"),
        "HTTP/2": http2(gate.url + BACKCHANNEL, {}, "POST", body).status,
        "with trailers": http2(gate.url + BACKCHANNEL, {}, "POST", body, trailers={"a": "b"}).status,
    }
    assert statuses == dict.fromkeys(statuses, 200)
    assert not app.calls
    assert eventually(lambda: browser.fetch().status == 401)


def test_the_buffer_leaves_the_apps_requests_alone(shared):
    browser, upload = shared[0].logged_in(), b"x" * 300_000
    for method in ("POST", "OPTIONS"):
        received = browser.fetch("/", None, method, upload).json
        assert received["body_sha256"] == hashlib.sha256(upload).hexdigest()
    assert browser.fetch("/", None, "OPTIONS").user == "alice"


def test_bodies_sent_to_our_endpoints_are_bounded(shared):
    gate, _ = shared
    big = b"x" * 70_000
    assert gate.get(BACKCHANNEL, {}, "POST", big).refusal == (413, "body_too_large")
    chunked = b"%x\r\n%s\r\n0\r\n\r\n" % (len(big), big)
    assert gate.get(BACKCHANNEL, {"transfer-encoding": "chunked"}, "POST", chunked).refusal == (
        413,
        "body_too_large",
    )
    assert gate.get(BACKCHANNEL, {}, "POST", b"").refusal == (400, "bad_request")
    wrong = gate.get(BACKCHANNEL)
    assert (wrong.status, wrong.headers["allow"]) == (405, "POST")


def test_bodies_whose_end_does_not_show_are_read_late_or_given_up(start, idp):
    gate = start(edit=like_istio)
    over_the_buffer = [
        b"padding=" + b"x" * 40_000,
        0.05,
        f"&logout_token={idp.logout_token(sid='a')}".encode(),
    ]
    with ThreadPoolExecutor() as pool:
        large = pool.submit(post, gate, over_the_buffer)
        empty = pool.submit(post, gate, [], chunked=True)
        missing = gate.get(BACKCHANNEL, {"content-length": "10"}, "POST")
    assert (large.result(), empty.result(), missing.refusal) == (200, 400, (408, "body_missing"))


@pytest.mark.parametrize("chunked", [False, True])
def test_without_the_buffer_filter_the_app_sees_only_a_stub(start, stack, idp, chunked):
    """The body is late, the app answers at once, and the logout takes longer."""
    listener, stubs = stack.enter_context(socket.create_server(("127.0.0.1", 0))), []

    def hasty_app():
        upstream = stack.enter_context(listener.accept()[0])
        stubs.append(upstream.recv(10000))
        upstream.sendall(b"HTTP/1.1 418 Teapot\r\ncontent-length: 12\r\n\r\nfrom the app")

    def edit(bootstrap):
        bootstrap.remove_buffer()
        bootstrap.remove_guard()
        bootstrap.add_route("/oauth2", listener.getsockname()[1])

    threading.Thread(target=hasty_app, daemon=True).start()
    gate = start(edit=edit)
    browser = gate.logged_in()
    idp.keys.insert(0, Key())
    idp.delay("/keys", 0.3)
    body = f"logout_token={idp.logout_token()}".encode()
    framing = "transfer-encoding: chunked" if chunked else f"content-length: {len(body)}"
    with socket.create_connection(("127.0.0.1", gate.port), 10) as client:
        head = f"POST {BACKCHANNEL}?a=b HTTP/1.1\r\nhost: x\r\nx-forwarded-user: root\r\n{framing}\r\n\r\n"
        client.sendall(head.encode())
        time.sleep(0.2)
        client.sendall(b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body) if chunked else body)
        reply = client.recv(10000)
    assert reply.startswith(b"HTTP/1.1 200") and b"from the app" not in reply
    assert eventually(lambda: browser.fetch().status == 401)
    assert stubs[0].startswith(f"OPTIONS {BACKCHANNEL} HTTP".encode())
    assert b"root" not in stubs[0] and b"logout_token" not in stubs[0]
