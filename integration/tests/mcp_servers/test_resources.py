"""Routes that are OAuth protected resources: metadata, challenges, and which tokens count where."""

import base64
import re
import socket
from http.client import HTTPConnection

import bcrypt
import pytest

from harness.certificates import Certificate, client_context
from harness.client import NAVIGATE, bearer, request
from harness.server import Answer, Server
from support import check, on_every_worker, serve_tls, settings_for

SITE = "https://tools.test"
MCP, FILES = f"{SITE}/mcp", f"{SITE}/files"
METADATA = "/.well-known/oauth-protected-resource"
ROUTES = [
    {
        "prefix": "/mcp/admin",
        "resource": MCP,
        "require": {"all_scopes": ["read", "write"], "roles": ["boss"]},
    },
    {"prefix": "/mcp", "resource": MCP, "require": {"all_scopes": ["read"]}},
    {"prefix": "/files", "resource": FILES},
]
WRONG_AUDIENCE = (401, "token_audience")
PASSES = (200, None)


def challenge(response):
    (line,) = response.headers.get_all("www-authenticate")
    assert line.startswith("Bearer ")
    return dict(re.findall(r'(\w+)="([^"]*)"', line))


def verdict(gate, target, token):
    """The same on both workers, whether their caches are cold or warm."""
    (only,) = on_every_worker(lambda: gate.get(target, bearer(token)).refusal)
    return only


def test_the_metadata_and_the_challenges_tell_a_client_all_that_it_needs(start, idp):
    gate = start(routes=ROUTES, require={"all_scopes": ["site"]}, unauthenticated="redirect")
    assert gate.get(f"{METADATA}/mcp").json == {
        "resource": MCP,
        "authorization_servers": [idp.issuer],
        "bearer_methods_supported": ["header"],
        "scopes_supported": ["site", "read", "write"],
    }
    assert gate.get(f"{METADATA}/files").json["resource"] == FILES
    assert gate.get(f"{METADATA}/mcp", method="POST", body=b"").status == 405
    assert gate.get(f"{METADATA}/other", bearer(idp.token(scope="site"))).user == "alice"

    def token(scope, **changes):
        return bearer(idp.token(aud=MCP, scope=scope, **changes))

    for path, headers, status, error, scope in [
        ("/mcp", {}, 401, None, "site read"),
        ("/mcp", NAVIGATE, 401, None, "site read"),
        ("/mcp/admin", {}, 401, None, "site read write"),
        ("/mcp", token("site read", exp=1), 401, "invalid_token", "site read"),
        ("/mcp", token("read"), 403, "insufficient_scope", "site read"),
        ("/mcp", token("site reader"), 403, "insufficient_scope", "site read"),
        ("/mcp/admin", token("site read", roles=["boss"]), 403, "insufficient_scope", "site read write"),
        ("/mcp/admin", token("site read write"), 403, None, "site read write"),
    ]:
        response = gate.get(path, headers)
        told = challenge(response)
        assert (response.status, told.get("error"), told["scope"]) == (status, error, scope), (path, told)
        assert told["resource_metadata"] == f"{SITE}{METADATA}/mcp"
    assert gate.get("/mcp/admin", token("write site read", roles=["boss"])).user == "alice"


def test_each_host_has_its_own_resource_and_provider(start, idp, other_idp):
    providers = [idp.settings(name="a"), other_idp.settings(name="b", client_id=None, client_secret=None)]
    routes = [
        {"hosts": ["a.test"], "prefix": "/", "resource": "https://a.test", "provider": "a"},
        {
            "hosts": ["b.test"],
            "prefix": "/",
            "resource": "https://b.test/",
            "provider": "b",
            "require": {"all_scopes": ["offline_access", "read"]},
        },
    ]
    gate = start(providers=providers, routes=routes)
    a, b = (gate.get(METADATA, {"host": host}).json for host in ("a.test", "b.test"))
    assert (a["resource"], a["authorization_servers"]) == ("https://a.test", [idp.issuer])
    assert (b["authorization_servers"], b["scopes_supported"]) == ([other_idp.issuer], ["read"])
    assert challenge(gate.get("/", {"host": "b.test"}))["resource_metadata"] == f"https://b.test{METADATA}"

    for token, refusal in [
        (idp.token(aud="https://a.test"), PASSES),
        (idp.token(aud="https://a.test/"), PASSES),
        (idp.token(aud="https://b.test/"), WRONG_AUDIENCE),
        (other_idp.token(aud="https://a.test"), (401, "wrong_provider")),
    ]:
        assert gate.get("/", {"host": "a.test"} | bearer(token)).refusal == refusal


@pytest.mark.parametrize(
    ("provider", "opaque"),
    [
        ({}, False),
        ({"preset": "cognito"}, False),
        ({"preset": "okta"}, False),
        ({"preset": "okta"}, True),
        ({"jwt_check": "both"}, False),
        ({"opaque_tokens": "introspection"}, True),
    ],
)
def test_a_token_passes_only_where_its_audience_belongs(start, idp, provider, opaque):
    """Every token was issued to our own client, which some presets take for the audience."""
    gate = start(routes=ROUTES, provider=provider)

    def issue(audience):
        claims = {"aud": audience, "client_id": "app", "scope": "read"}
        token = f"opaque-{len(idp.access_tokens)}" if opaque else idp.token(**claims)
        idp.access_tokens[token] = claims
        return token

    paths = ["/mcp", "/files", "/"]
    for audience, homes in [
        (MCP, ["/mcp"]),
        (FILES, ["/files"]),
        ("app", ["/"]),
        ([MCP, "app"], ["/mcp", "/"]),
    ]:
        token = issue(audience)
        # A refusal comes both before and after the token has been accepted and cached.
        for path in [*paths, *paths[:-1]]:
            expected = PASSES if path in homes else WRONG_AUDIENCE
            assert verdict(gate, path, token) == expected, (audience, path)

    for audience in [SITE, f"{MCP}/", f"{MCP}/admin", f"{MCP}x", MCP.replace("https", "http")]:
        assert gate.get("/mcp", bearer(issue(audience))).refusal == WRONG_AUDIENCE, audience
    assert gate.get("/mcp", bearer(issue(None))).status == 401


def test_a_resource_token_passes_elsewhere_only_while_its_audience_is_listed(start, idp):
    gate = start(routes=ROUTES, provider={"audiences": ["app", MCP]})
    token = idp.token(aud=MCP, scope="read")
    assert [verdict(gate, path, token) for path in ("/", "/mcp", "/files")] == [
        PASSES,
        PASSES,
        WRONG_AUDIENCE,
    ]

    gate.reload(providers=[idp.settings()])
    assert [verdict(gate, path, token) for path in ("/", "/mcp")] == [WRONG_AUDIENCE, PASSES]


def test_userinfo_cannot_vouch_for_an_audience(start, idp):
    gate = start(routes=ROUTES, provider={"opaque_tokens": "userinfo"})
    idp.access_tokens["opaque"] = idp.user | {"aud": FILES}
    assert gate.get("/files", bearer("opaque")).refusal == WRONG_AUDIENCE


def test_no_reading_of_the_path_crosses_the_border(start, idp):
    gate = start(routes=[*ROUTES, {"prefix": "/open", "access": "public"}])
    for_mcp, for_site = idp.token(aud=MCP, scope="read"), idp.token(scope="read")
    session = gate.logged_in().cookie_header
    assert verdict(gate, "/mcp", for_mcp) == verdict(gate, "/", for_site) == PASSES

    into = [
        "/MCP",
        "//mcp",
        "/%6dcp",
        "/%256dcp",
        "/mcp;a",
        "/mcp.",
        "/mcp%20",
        "/mcp%00",
        "/mcp%2fx",
        "/./mcp",
    ]
    into += ["/x/../mcp", "/open/../mcp", "/open/%2e%2e/mcp", "/open/..;/mcp", "/open\\..\\mcp", "//x/mcp"]
    out_of = [
        "/mcp/../x",
        "/mcp/%2e%2e/x",
        "/mcp/..;/x",
        "/mcp/..%2fx",
        "/mcp/..\\x",
        "/mcp/../files",
        "/mcpx",
    ]
    out_of += ["/x/../mcp", "//mcp/x", "/MCP", "/mcp/../mcp/admin"]
    attempts = [(path, headers) for path in into for headers in ({}, session, bearer(for_site))]
    attempts += [(path, bearer(for_mcp)) for path in out_of]
    for path, headers in attempts:
        assert gate.get(path, headers).status in (400, 401, 403), (path, list(headers))

    assert gate.get("/mcp/../admin", bearer(for_mcp)).refusal == (400, "path_ambiguous")
    for path in ["/mcp/", "/mcp/a%20b", "/mcp/a/../b", "/mcp?next=/../x"]:
        assert gate.get(path, bearer(for_mcp)).user == "alice", path


def test_only_a_token_in_a_header_counts_and_the_server_never_sees_it(start, idp):
    sources = [
        {"header": "authorization", "prefix": "Bearer "},
        {"header": "x-token"},
        {"cookie": "token"},
        {"query": "access_token"},
    ]
    htpasswd = "bob:" + bcrypt.hashpw(b"pw", bcrypt.gensalt(4)).decode()
    gate = start(routes=ROUTES, tokens=sources, basic_auth={"htpasswd": htpasswd}, foreign_tokens="ignore")
    token, session = idp.token(aud=[FILES, "app"]), gate.logged_in().cookie_header
    password = {"authorization": "Basic " + base64.b64encode(b"bob:pw").decode(), "x-csrf-token": "1"}

    for query, headers in [
        ("", session),
        ("", password),
        ("", {"cookie": f"token={token}"}),
        (f"?access_token={token}", {}),
        ("", session | bearer("the-apps-own")),
    ]:
        assert gate.get(f"/{query}", headers).user
        refused = gate.get(f"/files{query}", headers)
        assert refused.status == 401 and "resource_metadata" in challenge(refused), (query, headers)

    everywhere = bearer(token) | {"x-token": token, "cookie": f"token={token}; {session['cookie']}; a=b"}
    passed = gate.get(f"/files?access_token={token}&c=d", everywhere)
    assert (passed.seen["cookie"], passed.json["target"]) == ("a=b", "/files?c=d")
    assert token not in passed.text
    assert token not in gate.get("/files", {"x-token": token}).seen.values()
    assert gate.get("/", bearer(token)).seen["authorization"] == f"Bearer {token}"

    gate.reload(
        headers={
            "authorization": {"claim": "$access_token", "prefix": "Bearer "},
            "x-forwarded-scope": "scope",
        }
    )
    token = idp.token(aud=FILES, scope="read write")
    seen = gate.get("/files", bearer(token)).seen
    assert (seen["authorization"], seen["x-forwarded-scope"]) == (f"Bearer {token}", "read write")


def test_a_client_certificate_does_not_count(start, tmp_path):
    authority = Certificate(tmp_path, "authority")
    trust = {"trusted_ca": {"inline_string": authority.pem}}
    gate = start(
        edit=lambda b: serve_tls(b, Certificate(tmp_path, "server"), **trust),
        routes=ROUTES,
        client_certificates={},
    )
    tls = client_context(Certificate(tmp_path, "node", authority))
    assert request(f"https://localhost:{gate.port}/", tls=tls).user == "node"
    assert request(f"https://localhost:{gate.port}/files", tls=tls).refusal == (401, "no_credential")


def test_a_foreign_origin_is_refused(start, idp):
    gate = start(routes=[ROUTES[2] | {"allowed_origins": ["https://inspector.test"]}])
    token = list(bearer(idp.token(aud=FILES)).items())
    for origin in (SITE, "https://inspector.test"):
        assert gate.get("/files", [*token, ("origin", origin)]).user == "alice"

    for headers in [
        [("origin", "https://other.test")],
        [("origin", "null")],
        [("origin", "http://tools.test")],
        [("origin", f"{SITE}:8443")],
        [("origin", f"{SITE}.other.test")],
        [("origin", SITE), ("origin", "https://other.test")],
        [("origin", "http://rebound.test"), ("host", "rebound.test")],
    ]:
        refused = gate.get("/files", token + headers)
        assert refused.refusal == (403, "origin_refused"), headers
        assert "access-control-allow-origin" not in refused.headers


class CorsServer(Server):
    def handle(self, call):
        allowed = {"access-control-allow-origin": "*", "access-control-allow-headers": "authorization"}
        return Answer(200, call.headers.get("x-forwarded-user", "<title>A client</title>"), allowed)


def test_a_client_in_a_browser_can_read_the_metadata_and_the_challenge(start, stack, idp, tab):
    server = stack.enter_context(CorsServer())
    listed, unlisted = (f"http://{host}:{server.port}" for host in ("localhost", "127.0.0.1"))
    gate = start(
        edit=lambda b: b.add_route("/mcp", server.port), routes=[ROUTES[1] | {"allowed_origins": [listed]}]
    )

    def fetch(path, headers):
        script = """([url, headers]) => fetch(url, {headers}).then(
            async reply => [reply.status, reply.headers.get('www-authenticate'), await reply.text()],
            () => ['blocked'])"""
        return tab.evaluate(script, [gate.url + path, headers])

    good = bearer(idp.token(aud=MCP, scope="read"))
    tab.goto(unlisted)
    assert MCP in fetch(f"{METADATA}/mcp", {"mcp-protocol-version": "2026-07-28"})[2]
    assert fetch("/mcp", good) == fetch("/mcp", {}) == ["blocked"]

    tab.goto(listed)
    for headers, expected in [({}, 401), (bearer(idp.token(aud=MCP)), 403)]:
        status, told, _ = fetch("/mcp", headers)
        assert status == expected and "resource_metadata" in told
    assert fetch("/mcp", good) == [200, None, "alice"]


def test_a_stream_flows_piece_by_piece_and_unchanged(start, stack, idp):
    """The test is both ends, and sends each piece only when the last one has arrived."""
    listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    listener.settimeout(30)
    gate = start(edit=lambda b: b.add_route("/files", listener.getsockname()[1]), routes=ROUTES)
    client = HTTPConnection("127.0.0.1", gate.port, timeout=30)
    stack.callback(client.close)
    client.request("GET", "/files", headers=bearer(idp.token(aud=FILES)))

    server = stack.enter_context(listener.accept()[0])
    server.sendall(
        b"HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ncache-control: no-transform\r\n"
        b"transfer-encoding: chunked\r\n\r\n"
    )
    response = client.getresponse()
    assert response.headers["cache-control"] == "no-transform" and "set-cookie" not in response.headers
    for piece in [b": ping\n\n", b"data: half", bytes(range(256)) * 64]:
        server.sendall(b"%x\r\n%b\r\n" % (len(piece), piece))
        assert response.read(len(piece)) == piece
    server.sendall(b"0\r\n\r\n")
    assert response.read() == b""


def test_bad_settings_are_refused_with_the_cause(start, idp):
    def route(**changes):
        return {"routes": [{"prefix": "/mcp", "resource": MCP} | changes]}

    unlisted = {"issuer": "not-a-url", "audiences": ["app"], "jwks": idp.keys[0].jwk}
    for changes, cause in [
        (route(resource="tools.test/mcp"), "routes[0].resource"),
        (route(resource=f"{MCP}#part"), "routes[0].resource"),
        (route(resource=f"{MCP}?a=b"), "without a query"),
        (route(resource=FILES), "its path must be this route's"),
        (route(access="public"), '"access": "required"'),
        (route(access="optional"), '"access": "required"'),
        ({"routes": [{"prefix": "/mcp", "allowed_origins": [SITE]}]}, "needs resource"),
        (route(allowed_origins=["*"]), "routes[0].allowed_origins"),
        (route(require={"all_scopes": []}), "routes[0].require.all_scopes"),
        (route(require={"all_scopes": ["read write"]}), "routes[0].require.all_scopes"),
        (route(require={"all_scopes": ['a"b']}), "routes[0].require.all_scopes"),
        (route() | {"providers": [unlisted], "session": None}, "has a URL as its issuer"),
    ]:
        done = check(settings_for(idp, **changes))
        assert done.returncode == 1 and cause in done.stderr, (changes, done.stderr)

    with pytest.raises(RuntimeError, match=r"routes\[0\].resource: clients would refuse it"):
        start(**route(resource=FILES))
