"""`revocation.close_streams`: requests that are still open end with their credential."""

import base64
import queue
import secrets
from concurrent.futures import ThreadPoolExecutor

import bcrypt
import grpc
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from command import command
from fleet import OPERATORS, by_link, end_sessions, log_in, logged_out, wait_until_refused
from harness.client import bearer
from harness.etcd import Etcd
from harness.keycloak import submit
from harness.process import eventually, free_port
from streams import endless_app, open_stream
from support import websocket_echo

CLOSES = OPERATORS | {"close_streams": True}
PATIENCE = 20


@pytest.fixture
def with_websockets(stack):
    port = stack.enter_context(websocket_echo())
    return lambda bootstrap: bootstrap.add_route("/ws", port)


@pytest.fixture
def open_websocket(stack):
    def open_websocket(gate, headers):
        websocket = connect(f"ws://localhost:{gate.port}/ws", additional_headers=headers, proxy=None)
        stack.enter_context(websocket).recv()
        return websocket

    return open_websocket


def is_open(websocket):
    websocket.send("still there?")
    return websocket.recv(PATIENCE) == "still there?"


def assert_closes(websocket):
    with pytest.raises(ConnectionClosed):
        websocket.recv(PATIENCE)


def test_a_logout_closes_that_sessions_websocket_only(start, idp, with_websockets, open_websocket):
    gate = start(with_websockets, revocation=CLOSES, impersonation=[{"roles": ["staff"], "users": ["bob"]}])
    (ended, sid), (kept, _) = log_in(gate, idp), log_in(gate, idp)
    own, borrowed, other = (
        open_websocket(gate, each) for each in (ended, ended | {"impersonate-user": "bob"}, kept)
    )
    by_link(gate, idp, ended, sid)

    assert_closes(own)
    assert_closes(borrowed)
    assert is_open(other)
    eventually(lambda: gate.metric("streams_closed") == 2, "the metric")


@pytest.mark.parametrize("media_type", ["text/event-stream", "application/zip"])
def test_an_idle_response_is_closed_towards_the_client_and_the_app(start, idp, stack, media_type):
    port, left = stack.enter_context(endless_app(b"data:\n", media_type))
    gate = start(lambda bootstrap: bootstrap.add_route("/events", port), revocation=CLOSES)
    received = stack.enter_context(open_stream(gate, "/events", bearer(idp.token())))
    assert b"data:\n" in received

    assert end_sessions(gate, idp, user="alice").status == 204
    assert b"0\r\n\r\n" not in received.read()
    assert left.get(timeout=PATIENCE)


def test_a_grpc_stream_is_reset(start, idp, stack):
    echo = grpc.stream_stream_rpc_method_handler(lambda messages, _: messages)
    server = grpc.server(
        ThreadPoolExecutor(1), [grpc.method_handlers_generic_handler("demo.Echo", {"All": echo})]
    )
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    stack.callback(server.stop, None)
    gate = start(lambda bootstrap: bootstrap.add_route("/demo.Echo", port, http2=True), revocation=CLOSES)

    channel = stack.enter_context(
        grpc.insecure_channel(f"127.0.0.1:{gate.port}", [("grpc.enable_http_proxy", 0)])
    )
    messages = queue.Queue()
    stack.callback(messages.put, None)
    call = channel.stream_stream("/demo.Echo/All")
    replies = call(iter(messages.get, None), PATIENCE, list(bearer(idp.token()).items()))
    messages.put(b"one")
    assert next(replies) == b"one"
    end_sessions(gate, idp, sub="u-1")
    with pytest.raises(grpc.RpcError) as error:
        next(replies)
    assert error.value.code() != grpc.StatusCode.DEADLINE_EXCEEDED


def test_a_sessions_lifetime_closes_it_and_a_tokens_expiry_does_not(
    start, idp, with_websockets, open_websocket
):
    gate = start(with_websockets, revocation=CLOSES, session={"lifetime_s": 4}, clock_skew_s=0)
    token = bearer(idp.token(exp=idp.claims()["iat"] + 3))
    by_token, by_session = open_websocket(gate, token), open_websocket(gate, log_in(gate, idp)[0])
    assert_closes(by_session)
    assert gate.get("/", token).refusal == (401, "token_expired")
    assert is_open(by_token)


def test_an_operator_closes_the_streams_of_a_user_with_a_password(
    start, idp, with_websockets, open_websocket
):
    users = "carol:" + bcrypt.hashpw(b"secret", bcrypt.gensalt(4)).decode()
    gate = start(with_websockets, revocation=CLOSES, basic_auth={"htpasswd": users})
    password = {"authorization": "Basic " + base64.b64encode(b"carol:secret").decode()}
    websocket = open_websocket(gate, password)
    end_sessions(gate, idp, user="carol")
    assert_closes(websocket)


def test_without_the_setting_a_stream_stays_open(start, idp, with_websockets, open_websocket):
    gate = start(with_websockets)
    cookies, sid = log_in(gate, idp)
    websocket = open_websocket(gate, cookies)
    by_link(gate, idp, cookies, sid)
    wait_until_refused([gate], logged_out(gate, idp))
    assert is_open(websocket)


def test_a_dismissed_user_of_keycloak_is_out_on_both_replicas(
    start, stack, keycloak, with_websockets, open_websocket
):
    etcd, port, name = stack.enter_context(Etcd(1)), free_port(), secrets.token_hex(4)
    logout_url = {"backchannel.logout.url": f"http://localhost:{port}/oauth2/backchannel-logout"}
    client = {
        "clientId": name,
        "secret": name,
        "redirectUris": ["http://localhost*"],
        "attributes": logout_url,
    }
    keycloak.admin("POST", "/clients", client | {"redirectUris": [f"http://localhost:{port}/*"]})
    provider = {"issuer": keycloak.issuer, "cluster": f"port-{keycloak.port}", "timeout_ms": 20000}
    provider |= {
        "preset": "keycloak",
        "client_id": name,
        "client_secret": name,
        "audiences": [name, "osmo-device"],
    }
    settings = {
        "edit": lambda bootstrap: (with_websockets(bootstrap), etcd.add_clusters(bootstrap)),
        "providers": [provider],
        "session": {"store": etcd.settings()},
        "revocation": {"close_streams": True, "operators": {"users": ["admin"]}},
    }
    first, second = start(port=port, **settings), start(**settings)

    def member():
        browser = first.browser()
        assert submit(browser, browser.visit("/"), username="member", password="member").user == "member"
        return browser.cookie_header

    cookies, token = member(), bearer(keycloak.id_token("member"))
    websockets = [open_websocket(second, each) for each in (cookies, token)]
    command(
        "end-sessions", first.url, "--user", "member", env={"OIDC_GATE_TOKEN": keycloak.id_token("admin")}
    )
    for websocket in websockets:
        assert_closes(websocket)
    for credential in (cookies, token):
        wait_until_refused([second], credential)

    # The same, when it is Keycloak's administrator who signs the user out.
    websocket = open_websocket(second, member())
    assert is_open(websocket)
    [user] = keycloak.admin("GET", "/users?username=member&exact=true").json
    keycloak.admin("POST", f"/users/{user['id']}/logout")
    assert_closes(websocket)
