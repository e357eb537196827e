"""No kind of token passes for another, and none counts for the wrong holder or provider."""

import hashlib
import secrets
import ssl

import pytest

from harness.certificates import Certificate, client_context
from harness.client import bearer, request
from harness.envoy import CURRENT, OLDEST
from harness.keys import Key
from harness.server import Answer
from support import on_every_worker, serve_tls, to_base64


def opaque(idp, **reply):
    token = secrets.token_hex(8)
    idp.access_tokens[token] = idp.user | reply
    return token


@pytest.mark.parametrize("jwt_check", ["signature", "introspection"])
def test_a_token_that_says_it_is_a_refresh_token_is_refused(start, idp, jwt_check):
    gate = start(provider={"opaque_tokens": "introspection", "jwt_check": jwt_check})

    def status(token):
        idp.access_tokens.setdefault(token, idp.user)
        return gate.get("/", bearer(token)).status

    assert status(idp.token(typ="Bearer")) == status(opaque(idp, token_type="Bearer")) == 200
    marks = [
        {"typ": "Refresh"},
        {"typ": "Offline"},
        {"token_use": "refresh"},
        {"token_use": "refresh_token"},
        {"type": "refresh"},
        {"token_type": "refresh"},
        {"token_type": "refresh_token"},
    ]
    assert [mark for mark in marks if status(idp.token(**mark)) != 401] == []
    assert [mark for mark in marks if status(opaque(idp, **mark)) != 401] == []
    types = ["rt+jwt", "application/RT+JWT", "refresh+jwt"]
    assert [typ for typ in types if status(idp.keys[0].sign(idp.claims(), typ=typ)) != 401] == []


def test_access_tokens_only_wants_a_sign_of_an_access_token(start, idp):
    gate = start(
        provider={"access_tokens_only": True, "opaque_tokens": "introspection"},
        headers={"x-forwarded-user": "$user", "x-id": "$id_token"},
    )
    id_token = gate.logged_in().fetch().seen["x-id"]
    accepted = [
        *(idp.keys[0].sign(idp.claims(), typ=typ) for typ in ("at+jwt", "application/AT+JWT")),
        idp.token(typ="Bearer"),
        idp.token(token_use="access"),
        idp.token(scp="read"),
        idp.token(idtyp="app"),
        opaque(idp, token_type="Bearer"),
        opaque(idp, token_type="access_token"),
    ]
    refused = [
        id_token,
        idp.token(typ="ID"),
        idp.token(token_use="id"),
        idp.token(typ="Refresh", scp="read"),
        opaque(idp),
        opaque(idp, token_type="id_token"),
    ]
    assert [gate.get("/", bearer(token)).status for token in accepted] == [200] * len(accepted)
    assert [gate.get("/", bearer(token)).status for token in refused] == [401] * len(refused)


@pytest.mark.parametrize("version", [OLDEST, CURRENT])
def test_a_certificate_bound_token_needs_that_certificate(start, idp, tmp_path, version):
    authority = Certificate(tmp_path, "authority")
    own, other = (Certificate(tmp_path, "client", authority) for _ in range(2))
    binding = {"x5t#S256": to_base64(hashlib.sha256(ssl.PEM_cert_to_DER_cert(own.pem)).digest())}
    gate = start(
        edit=lambda b: serve_tls(b, authority, trusted_ca={"inline_string": authority.pem}),
        version=version,
        provider={"opaque_tokens": "introspection"},
    )

    def ask(token, certificate):
        tls = client_context(certificate)
        return on_every_worker(
            lambda: request(f"https://localhost:{gate.port}/", bearer(token), tls=tls).refusal
        )

    # The rightful holder goes first, so the others meet a warm cache.
    for token in (idp.token(cnf=binding), opaque(idp, cnf=binding)):
        assert ask(token, own) == {(200, None)}
        assert ask(token, other) == ask(token, None) == {(401, "token_binding")}
        assert ask(token, own) == {(200, None)}
    assert ask(idp.token(cnf=binding | {"jkt": "key"}), own) == {(401, "token_binding")}
    assert ask(idp.token(), other) == {(200, None)}


@pytest.mark.parametrize("jwt_check", ["signature", "introspection", "both"])
def test_a_binding_that_cannot_be_proved_is_refused_unless_bindings_are_ignored(start, idp, jwt_check):
    bindings = [{"jkt": "key"}, {"jwk": {}}, {"kid": "key"}, {"x5t#S256": "A" * 43}, {"x5t#S256": ""}, "text"]
    tokens = []
    for binding in bindings:
        tokens += [opaque(idp, cnf=binding), idp.token(cnf=binding)]
        idp.access_tokens[tokens[-1]] = idp.user
        if jwt_check != "signature":
            tokens.append(idp.token(jti=secrets.token_hex(4)))
            idp.access_tokens[tokens[-1]] = idp.user | {"cnf": binding}

    provider = {"opaque_tokens": "introspection", "jwt_check": jwt_check}
    gate = start(provider=provider)
    assert [gate.get("/", bearer(token)).refusal for token in tokens] == [(401, "token_binding")] * len(
        tokens
    )
    assert 'error="invalid_token"' in gate.get("/", bearer(tokens[0])).headers["www-authenticate"]
    gate.reload(providers=[idp.settings(**provider, ignore_token_binding=True)])
    assert {gate.get("/", bearer(token)).user for token in tokens} == {"alice"}


def test_among_providers_with_one_issuer_and_audience_a_token_is_its_clients(start, idp):
    gate = start(
        providers=[idp.settings(name=name, client_id=name, audiences=["api"]) for name in "ab"],
        routes=[{"prefix": "/a", "provider": "a"}],
        headers={"x-from": "$provider"},
    )
    for claims, name in [({"azp": "b"}, "b"), ({"client_id": "b"}, "b"), ({"azp": "a"}, "a"), ({}, "a")]:
        token = bearer(idp.token(aud="api", **claims))
        assert gate.get("/", token).seen["x-from"] == name, claims
        assert gate.get("/a", token).refusal == ((200, None) if name == "a" else (401, "wrong_provider"))


def test_a_key_for_another_tenant_cannot_claim_ours_by_tid(start, idp):
    other = Key()
    scoped = other.jwk | {"issuer": "https://login.example/other/v2.0"}
    idp.routes["/keys"] = lambda _: Answer(200, {"keys": [idp.keys[0].jwk, scoped]})
    gate = start()
    assert gate.get("/", bearer(idp.token())).user == "alice"
    for tid in (None, "ours", "other", "v2.0"):
        assert gate.get("/", bearer(other.sign(idp.claims(tid=tid)))).refusal == (401, "token_issuer")


def test_at_a_resource_a_token_counts_as_that_of_the_provider_which_the_route_admits(start, idp):
    url = "https://tools.example.com/mcp"
    twin = {"name": "mcp", "issuer": idp.issuer, "cluster": f"port-{idp.port}", "audiences": ["api"]}
    gate = start(
        providers=[idp.settings(name="main"), twin],
        headers={"x-provider": "$provider"},
        routes=[
            {"prefix": "/mcp/a", "resource": url, "provider": "mcp"},
            {"prefix": "/mcp/b", "resource": url, "require": {"providers": ["mcp"]}},
            {"prefix": "/mcp", "resource": url},
        ],
    )
    token = bearer(idp.token(aud=url, azp="registered-later"))
    for path, provider in [("/mcp", "main"), ("/mcp/a", "mcp"), ("/mcp/b", "mcp")] * 4:
        assert gate.get(path, token).seen["x-provider"] == provider
