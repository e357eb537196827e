"""`routes[].mcp`: what a body may ask for, and what a list shows."""

import gzip
import json
import socket
from collections import deque

import pytest

from command import command, envoy_for
from harness.client import bearer
from harness.envoy import OLDEST, Bootstrap
from harness.provider import Provider
from harness.server import Answer, Server
from http2 import http2
from streams import endless_app, open_stream
from support import check, expired_session, running, settings_for

RULES = {
    "tools": {"search": {}, "delete_*": {"roles": ["admin"]}, "send": {"all_scopes": ["write"]}},
    "resources": {"file:///public/*": {}, "file:///public/top%20secret/*": {"roles": ["admin"]}},
}
ROUTES = [
    {"prefix": "/mcp", "mcp": RULES},
    {"prefix": "/trial", "mcp": RULES, "dry_run": True},
    {"pattern": "/team/{team}", "mcp": {"tools": {"*": {"captures": {"team": "$roles"}}}}},
]
JSON = {"content-type": "application/json"}
TOOLS = [{"name": name, "inputSchema": {}} for name in ("search", "delete_all", "send", "other")]
LIST = {"jsonrpc": "2.0", "id": 1, "result": {"tools": TOOLS, "nextCursor": "2"}}
LISTING = '{"jsonrpc":"2.0","id":1,"method":"tools/list"}'


class Recorder(Server):
    def __init__(self):
        self.calls, self.answer = deque(), Answer(200, {"result": {}})
        super().__init__()

    def handle(self, call):
        self.calls.append(call)
        return self.answer


def call(name, id=1, **arguments):
    params = {"name": name, "arguments": arguments}
    return json.dumps({"jsonrpc": "2.0", "id": id, "method": "tools/call", "params": params})


def post(gate, token, body, headers=None, path="/mcp"):
    body = body.encode() if isinstance(body, str) else body
    return gate.get(path, bearer(token) | JSON | (headers or {}), "POST", body)


@pytest.fixture(scope="module")
def generated():
    """Envoy, on the filters that `oidc-gate envoy` writes."""
    with Provider() as idp, Recorder() as server:
        settings = settings_for(idp, routes=ROUTES)
        written = Bootstrap(envoy_for("-", server, settings=settings).stdout)
        bootstrap = Bootstrap.of(settings, server.port)
        bootstrap.filters[1:] = written.filters[1:]
        bootstrap.manager["access_log"] = written.manager["access_log"]
        with running(bootstrap) as gate:
            yield gate, idp, server


@pytest.fixture
def site(generated):
    generated[2].calls.clear()
    generated[2].answer = Answer(200, {"result": {}})
    return generated


def test_a_call_passes_whole_or_is_refused_as_that_call(site):
    gate, idp, server = site
    refused = post(gate, idp.token(), call("delete_all", "a"), path="/mcp/refused")
    assert (refused.status, refused.json["id"]) == (200, "a")
    assert refused.json["error"]["message"] == 'You may not use the tool "delete_all".'
    assert not server.calls
    line = gate.access_log("/mcp/refused")
    assert [line[key] for key in ("outcome", "user", "mcp_method", "mcp_name")] == [
        "denied",
        "alice",
        "tools/call",
        "delete_all",
    ]

    for token, body in [
        (idp.token(), call("search", Name=0, größe=1, env={"http_proxy": 1, "HTTP_PROXY": 2})),
        (idp.token(roles=["admin"]), call("delete_all")),
        (idp.token(), call("search", text="x" * 4_000_000)),
    ]:
        assert post(gate, token, body, {"x-forwarded-user": "root"}).json == {"result": {}}
        seen = server.calls.pop()
        assert (seen.body.decode(), seen.headers.get_all("x-forwarded-user")) == (body, ["alice"])


def test_no_other_spelling_reaches_the_server(site):
    gate, idp, server = site
    token, forbidden = idp.token(), call("delete_all")

    def message(method, **params):
        return json.dumps({"id": 1, "method": method, "params": params})

    for body, headers in [
        (forbidden, {"mcp-name": "search"}),
        (forbidden.replace("delete", "\\u0064elete"), {}),
        (call("other"), {}),
        (call("Search"), {}),
        (message("resources/read", uri="file:///private"), {}),
        (message("resources/read", uri="file:///public/top secret/a"), {}),
        (message("resources/read", uri="file:///public/top%20secret\\a"), {}),
        (message("resources/read", uri="file:///public//top%20secret/a"), {}),
    ]:
        assert post(gate, token, body, headers).json["error"]["code"] == -31403, body
    batch = post(gate, token, f"[{call('search')},{call('delete_all', 2)}]").json
    assert [(each["id"], "error" in each) for each in batch] == [(1, True), (2, True)]
    assert post(gate, token, forbidden.replace('"id": 1,', "")).refusal == (403, "forbidden")

    for body in [
        '{"id":1,"method":"tools/call","params":{"name":"search","name":"delete_all"}}',
        '{"id":1,"method":"tools/call","params":{"name":"search","Name":"delete_all"}}',
        '{"id":1,"method":"ping","METHOD":"tools/call","params":{"name":"delete_all"}}',
        call("search", path="/public", Path="/private"),
        call("search", size=1, **{"ſize": 2}),
        message("Tools/Call", name="delete_all"),
        message("tools/call", name=["delete_all"]),
        message("resources/read", uri="file:///public/%2e%2e/private"),
        "\ufeff" + call("search"),
        call("search") + forbidden,
        call("search").encode("utf-16"),
        call("search", deep="HERE").replace('"HERE"', "[" * 100_000 + "]" * 100_000),
        "name=delete_all",
        "[]",
        "",
    ]:
        assert post(gate, token, body).refusal == (400, "mcp_unreadable"), body[:80]

    for body, headers in [
        (gzip.compress(forbidden.encode()), {"content-encoding": "gzip"}),
        (call("search"), {"content-type": "application/json; charset=utf-7"}),
        (call("search"), {"content-type": "text/plain"}),
    ]:
        assert post(gate, token, body, headers).refusal == (415, "unsupported_media_type")
    assert "error" in gate.get("/mcp", bearer(token) | JSON, "PUT", forbidden.encode()).json
    upgrade = {"connection": "upgrade", "upgrade": "websocket"}
    assert gate.get("/mcp", bearer(token) | upgrade).refusal == (400, "mcp_unreadable")
    assert not server.calls


def send_chunks(gate, token, chunks):
    """The status line of the answer."""
    head = f"POST /mcp HTTP/1.1\r\nhost: localhost\r\nauthorization: Bearer {token}\r\n"
    head += "content-type: application/json\r\ntransfer-encoding: chunked\r\n\r\n"
    with socket.create_connection(("127.0.0.1", gate.port), 20) as connection:
        connection.sendall(head.encode())
        for chunk in chunks:
            connection.sendall(b"%x\r\n%s\r\n" % (len(chunk), chunk))
        connection.sendall(b"0\r\n\r\n")
        return connection.makefile("rb").readline().decode()


def test_a_body_is_judged_whole_and_within_the_limit(site):
    gate, idp, server = site
    token = idp.token()
    declared = gate.get("/mcp", bearer(token) | JSON | {"content-length": str(5 << 20)}, "POST")
    assert declared.refusal == (413, "body_too_large")
    assert "4194304" in declared.json["error_description"]
    assert " 413 " in send_chunks(gate, token, [b" " * (1 << 20)] * 4 + [b"{}"])
    assert " 400 " in send_chunks(gate, token, [call("search").encode(), call("delete_all").encode()])
    assert not server.calls

    body = call("search").encode()
    assert " 200 " in send_chunks(gate, token, [body[:9], body[9:]])
    assert server.calls.pop().body == body


def test_a_body_that_ends_in_trailers_is_judged_too(site):
    gate, idp, server = site
    for name, reaches in [("delete_all", False), ("search", True)]:
        body = call(name).encode()
        reply = http2(f"{gate.url}/mcp", bearer(idp.token()) | JSON, "POST", body, trailers={"x-a": "b"})
        assert ("error" not in reply.json) == reaches == bool(server.calls)


def test_each_event_of_a_filtered_stream_arrives_while_it_is_open(start, idp, stack):
    event = f"data: {json.dumps(LIST)}\n\n".encode()
    port, _ = stack.enter_context(endless_app(event))
    gate = start(lambda b: (b.hold_mcp_bodies(), b.add_route("/mcp", port)), routes=ROUTES)
    received = stack.enter_context(open_stream(gate, "/mcp", bearer(idp.token())))
    data = next(line for line in received if line.startswith(b"data:"))
    assert b"search" in data and b"delete_all" not in data


def test_a_list_that_ends_in_trailers_does_not_pass_for_an_empty_answer(start, idp, stack):
    port, _ = stack.enter_context(
        endless_app(json.dumps(LIST).encode(), "application/json", end=b"0\r\nx-a: b\r\n\r\n")
    )

    def edit(bootstrap):
        bootstrap.hold_mcp_bodies()
        bootstrap.add_route("/mcp", port)
        bootstrap.clusters[-1]["http_protocol_options"] = {"enable_trailers": True}

    gate = start(edit, routes=ROUTES)
    with open_stream(gate, "/mcp", bearer(idp.token())) as received:
        gate.logged("code=mcp_answer", "trailers")
        assert b"0\r\n" not in list(received)


def test_the_rest_of_the_protocol_passes(site):
    gate, idp, server = site
    bodies = [
        '{"jsonrpc":"2.0","id":0,"method":"initialize","params":{"capabilities":{}}}',
        '{"jsonrpc":"2.0","method":"notifications/initialized"}',
        '{"jsonrpc":"2.0","id":4,"result":{"name":"delete_all"}}',
        '{"jsonrpc":"2.0","id":5,"method":"prompts/get","params":{"name":"any"}}',
        '{"jsonrpc":"2.0","id":6,"method":"resources/read","params":{"uri":"file:///public/a"}}',
    ]
    for body in bodies:
        assert post(gate, idp.token(), body).json == {"result": {}}
    for method in ("GET", "DELETE"):
        assert gate.get("/mcp", bearer(idp.token()), method).json == {"result": {}}
    assert [each.body.decode() for each in server.calls] == [*bodies, "", ""]


def test_a_list_shows_what_the_caller_may_use_or_could_get_a_scope_for(site):
    gate, idp, server = site

    def names(text):
        result = json.loads(text)["result"]
        assert result["nextCursor"] == "2"
        return [tool["name"] for tool in result["tools"]]

    server.answer = Answer(200, LIST)
    assert names(post(gate, idp.token(), LISTING, {"accept-encoding": "gzip"}).text) == ["search", "send"]
    assert server.calls.pop().headers["accept-encoding"] == "identity"
    assert names(post(gate, idp.token(roles=["admin"]), LISTING).text) == ["search", "delete_all", "send"]
    server.answer = Answer(200, LIST | {"padding": "x" * 3_000_000})
    assert names(post(gate, idp.token(), LISTING).text) == ["search", "send"]

    events = f": hello\r\n\r\nid: 7\r\ndata: {json.dumps(LIST)}\r\n\r\n"
    server.answer = Answer(200, events, {"content-type": "text/event-stream"})
    for response in (post(gate, idp.token(), LISTING), gate.get("/mcp", bearer(idp.token()))):
        comment, _, number, data, _ = response.text.splitlines()
        assert (comment, number) == (": hello", "id: 7")
        assert names(data.removeprefix("data:")) == ["search", "send"]

    server.answer = Answer(200, gzip.compress(json.dumps(LIST).encode()), JSON | {"content-encoding": "gzip"})
    assert post(gate, idp.token(), LISTING).refusal == (502, "mcp_answer")


def test_a_tool_that_needs_a_scope_gets_the_challenge(site):
    gate, idp, _ = site
    response = post(gate, idp.token(scope="openid"), call("send"))
    assert response.refusal == (403, "insufficient_scope")
    assert 'error="insufficient_scope", scope="write"' in response.headers["www-authenticate"]
    assert post(gate, idp.token(scope="write"), call("send")).json == {"result": {}}


def test_dry_runs_and_captures_hold_for_tools_too(site):
    gate, idp, _ = site
    assert post(gate, idp.token(), call("delete_all"), path="/trial").json == {"result": {}}
    gate.logged("dry_run: would refuse", 'the tool "delete_all" in routes[1].mcp')
    assert post(gate, idp.token(), call("a"), path="/team/staff").json == {"result": {}}
    assert "error" in post(gate, idp.token(), call("a"), path="/team/board").json


@pytest.mark.parametrize("version", [None, OLDEST])
def test_a_request_that_waited_for_a_refresh_is_checked_and_gets_its_cookies(start, idp, app, version):
    gate = start(Bootstrap.hold_mcp_bodies, routes=ROUTES, **({"version": version} if version else {}))
    idp.delay("/token", 0.2)
    for name, reaches in [("search", True), ("delete_all", False)]:
        body = call(name, text="x" * 2_000_000).encode()
        response = expired_session(gate, idp).fetch("/mcp", JSON, "POST", body)
        assert response.set_cookies
        assert ("error" not in response.json) == reaches == any(each.body == body for each in app.calls)


def test_without_the_buffer_a_call_is_refused_with_the_reason(start, idp, app):
    gate = start(routes=ROUTES)
    assert post(gate, idp.token(), call("search"), path="/mcp/unheld").refusal == (500, "mcp_not_held")
    gate.logged("code=mcp_not_held", "hold filter")
    assert all(each.path != "/mcp/unheld" for each in app.calls)


def test_bad_rules_are_named(idp):
    for route, words in [
        ({"mcp": {"tools": {"a*b": {}}}}, "routes[0].mcp.tools.a*b"),
        ({"mcp": {"tools": {"a": {"roles": []}}}}, "routes[0].mcp.tools.a.roles"),
        ({"mcp": {}, "access": "optional"}, "routes[0].mcp"),
    ]:
        assert words in check(settings_for(idp, routes=[{"prefix": "/"} | route])).stderr


def test_explain_and_test_take_a_tool(idp, tmp_path):
    settings = settings_for(idp, routes=ROUTES)

    def explain(*flags):
        arguments = ["explain", "-", "POST", "https://tools.test/mcp", "--user", "bob", *flags]
        return command(*arguments, settings=settings).stdout

    assert 'the tool "delete_all" in routes[0].mcp' in explain("--tool", "delete_all")
    assert "x-forwarded-user: bob" in explain("--tool", "delete_all", "--roles", "admin")
    assert "allowed: forwarded" in explain()

    case = {"user": "bob", "request": "POST /mcp", "expect": "allowed"}
    (tmp_path / "cases.json").write_text(json.dumps([case | {"tool": "search"}, case | {"tool": "other"}]))
    report = command("test", "-", tmp_path / "cases.json", settings=settings, status=1).stdout
    assert "FAILED case 2" in report and "1 passed" in report
