"""What the app is told, and what a client cannot tell it."""

import socket

import pytest

from harness.client import bearer

FORGED = [
    ("X-Forwarded-User", "root"),
    ("x_forwarded_user", "root"),
    ("X.Forwarded_Email", "root"),
    ("x-forwarded-groups", "root"),
    ("x-forwarded-groups", "root"),
    ("Impersonate-Group", "root"),
    ("impersonate_uid", "root"),
]


def test_forged_headers_never_reach_the_app(start, idp):
    routes = [{"prefix": "/public", "access": "public"}, {"prefix": "/optional", "access": "optional"}]
    gate, token = start(routes=routes, allow_cors_preflight=True), bearer(idp.token(email=None, roles=None))
    preflight = [("origin", "https://a.example"), ("access-control-request-method", "PUT")]
    for target, headers, method in [
        ("/public", [], "GET"),
        ("/optional", [], "GET"),
        ("/", [*token.items()], "GET"),
        ("/", preflight, "OPTIONS"),
    ]:
        seen = gate.get(target, FORGED + headers, method).seen
        assert "root" not in str(seen), target
        assert seen.get("x-forwarded-user") == ("alice" if "authorization" in seen else None)


def test_a_preflight_passes_only_where_the_setting_allows(start, shared, idp):
    preflight = {"origin": "https://a.example", "access-control-request-method": "PUT"}
    assert shared[0].get("/", preflight, "OPTIONS").status == 401
    gate = start(allow_cors_preflight=True)
    assert gate.get("/", preflight | bearer(idp.token()), "OPTIONS").user is None
    assert gate.get("/", preflight | {"x-http-method-override": "DELETE"}, "OPTIONS").status == 401
    assert [gate.get("/", preflight).status, gate.get("/", {"origin": "x"}, "OPTIONS").status] == [401, 401]


@pytest.mark.parametrize(
    ("claims", "header", "value"),
    [
        ({"roles": ["a,admin", "b"]}, "groups", "a%2Cadmin,b"),
        ({"roles": "a,admin"}, "groups", "a%2Cadmin"),
        ({"roles": ["admin ", "\u00a0admin", "a b", "", None, 7]}, "groups", "admin%20,%C2%A0admin,a b,7"),
        ({"roles": None, "groups": ["g"]}, "groups", "g"),
        (
            {"preferred_username": "a\r\nx-forwarded-groups: admin"},
            "user",
            "a%0D%0Ax-forwarded-groups: admin",
        ),
        ({"preferred_username": "100%\x00\x85"}, "user", "100%25%00%C2%85"),
        ({"preferred_username": "Doe, Zoë"}, "user", "Doe, Zoë"),
        ({"preferred_username": None}, "user", "alice@example.com"),
        ({"preferred_username": "", "email_verified": False}, "user", "u-1"),
    ],
)
def test_claims_stay_text(shared, claims, header, value):
    gate, idp = shared
    assert (
        gate.get("/", bearer(idp.token(**claims))).seen[f"x-forwarded-{header}"].encode("latin-1").decode()
        == value
    )


def test_claims_are_named_literally_or_by_pointer(start, idp):
    headers = {
        "a": "https://example.com/roles",
        "b": "/realm_access/roles",
        "c": ["missing", "n"],
        "d": "realm_access",
        "e": "missing",
        "f": "roles",
    }
    claims = {
        "https://example.com/roles": ["x"],
        "realm_access": {"roles": ["y", "z"]},
        "n": 5,
        "roles": "a,b",
    }
    seen = start(headers=headers).get("/", bearer(idp.token(**claims)) | {"e": "forged"}).seen
    assert [seen.get(name) for name in headers] == ["x", "y,z", "5", '{"roles":["y","z"]}', None, "a%2Cb"]


@pytest.mark.parametrize(
    "head",
    [
        b"GET /\xff\xfe HTTP/1.1\r\nhost: x\r\naccept: text/html",
        b"GET / HTTP/1.1\r\nhost: x\r\nx-\xff: y",
        b"GET / HTTP/1.1\r\nhost: x\r\nx-request-id: <\xff>\r\naccept: \xff\r\nauthorization: \xff",
        b"GET /oauth2/logout HTTP/1.1\r\nhost: x\r\ncookie: OAuthLogin.\xff=og1.; OAuthHMAC=og1.\xff.",
        b"GET /oauth2/callback?state=%ff&code=%00 HTTP/1.1\r\nhost: x",
        b"GET /oauth2/login?provider=%ff%0a&rd=%ff HTTP/1.1\r\nhost: [::1",
        b"OPTIONS * HTTP/1.1\r\nhost: x",
        b"CONNECT x:1 HTTP/1.1\r\nhost: x:1",
        b"GET / HTTP/1.0",
    ],
)
def test_odd_bytes_are_refused_without_a_trap(shared, head):
    gate, _ = shared
    with socket.create_connection(("127.0.0.1", gate.port), 10) as client:
        client.sendall(head + b"\r\n\r\n")
        assert int(client.recv(100).split()[1]) in (302, 400, 401, 404, 426)
    assert not gate.trapped


def test_an_unverified_address_is_dropped_unless_allowed(start, idp):
    routes = [
        {"prefix": "/claim", "require": {"claims": {"email": "alice@example.com"}}},
        {"prefix": "/domain", "require": {"email_domains": ["example.com"]}},
    ]
    token = bearer(idp.token(email_verified=False))
    for allow, email, statuses in [(False, None, [403, 403]), (True, "alice@example.com", [200, 403])]:
        gate = start(routes=routes, provider={"allow_unverified_email": allow})
        assert gate.get("/", token).seen.get("x-forwarded-email") == email
        assert [gate.get(path, token).status for path in ("/claim", "/domain")] == statuses
