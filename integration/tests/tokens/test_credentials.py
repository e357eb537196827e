"""Opaque tokens, WebSocket tokens, client certificates and passwords."""

import base64
import json
import ssl
import time

import bcrypt
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from harness.certificates import Certificate, client_context
from harness.client import NAVIGATE, bearer, request
from harness.envoy import CURRENT, OLDEST
from harness.keys import Key
from harness.process import eventually
from harness.server import Answer
from support import in_parallel, on_every_worker, serve_tls, soon_on_every_worker, websocket_echo

K8S = "base64url.bearer.authorization.k8s.io."


@pytest.mark.parametrize(("method", "path"), [("introspection", "/introspect"), ("userinfo", "/userinfo")])
def test_opaque_tokens_are_looked_up_once_and_remembered_for_a_while(start, idp, method, path):
    gate = start(provider={"opaque_tokens": method, "lookup_cache_s": 2})
    idp.access_tokens["good"] = idp.user
    idp.delay(path, 0.2)
    assert set(in_parallel(20, lambda: gate.get("/", bearer("good")).user)) == {"alice"}
    assert on_every_worker(lambda: gate.get("/", bearer("good")).user) == {"alice"}
    assert on_every_worker(lambda: gate.get("/", bearer("bad")).refusal) == {(401, "token_inactive")}
    assert len(idp.seen(path)) <= 4  # Once for each token and worker.
    idp.access_tokens.clear()
    soon_on_every_worker(lambda: gate.get("/", bearer("good")).refusal, (401, "token_inactive"))
    idp.fault = lambda _: Answer(500)
    assert gate.get("/", bearer("new")).refusal == (503, "provider_unavailable")


def test_introspection_results_are_checked(start, idp):
    gate = start(provider={"opaque_tokens": "introspection"})
    for n, (changes, refusal) in enumerate(
        [
            ({"aud": "other"}, (401, "token_audience")),
            ({"aud": "other", "client_id": "app"}, (401, "token_audience")),
            ({"aud": None}, (401, "token_audience")),
            ({"aud": None, "client_id": "app"}, (200, None)),
            ({"exp": 1}, (401, "token_expired")),
            ({"iss": "other"}, (401, "token_issuer")),
            ({"token_type": "refresh_token"}, (401, "token_inactive")),
            ({"active": "true"}, (503, "provider_unavailable")),
        ]
    ):
        idp.access_tokens[f"t{n}"] = changes
        assert gate.get("/", bearer(f"t{n}")).refusal == refusal, changes


def test_a_token_is_sent_only_to_its_own_provider(start, idp, other_idp):
    a = idp.settings(name="a", opaque_tokens="introspection")
    b = other_idp.settings(name="b", opaque_tokens="introspection", opaque_prefixes=["b_"], login=False)
    gate = start(providers=[a, b])
    for token in ["b_1", "a_1", "v2.local.x", other_idp.token(exp=1), Key().sign(idp.claims(iss="third"))]:
        assert gate.get("/", bearer(token)).status == 401
    assert [[call.fields["token"] for call in p.seen("/introspect")] for p in (idp, other_idp)] == [
        ["a_1", "v2.local.x"],
        ["b_1"],
    ]
    assert gate.browser().step().location.startswith(idp.url)


def test_websocket_tokens_are_removed_before_forwarding(start, stack, idp):
    port = stack.enter_context(websocket_echo())
    gate = start(
        edit=lambda b: b.add_route("/ws", port),
        tokens=[{"query": "access_token"}, {"websocket_protocol": K8S}],
    )

    def handshake(target, token=None):
        offered = token and [K8S + base64.urlsafe_b64encode(token.encode()).decode().rstrip("="), "chat"]
        with connect(f"ws://localhost:{gate.port}{target}", subprotocols=offered, proxy=None) as websocket:
            seen = json.loads(websocket.recv())
            websocket.send("ping")
            assert websocket.recv() == "ping"
            return (
                seen["target"],
                seen["headers"]["x-forwarded-user"],
                seen["headers"].get("sec-websocket-protocol"),
            )

    assert handshake(f"/ws?a=%20&access%5Ftoken={idp.token()}&b") == ("/ws?a=%20&b", "alice", None)
    assert handshake(f"/ws?access_token={idp.token()}") == ("/ws", "alice", None)
    assert handshake("/ws", idp.token()) == ("/ws", "alice", "chat")
    with pytest.raises(InvalidStatus, match="401"):
        handshake("/ws", idp.token(aud="other"))


@pytest.fixture
def mtls(start, tmp_path):
    authority = Certificate(tmp_path, "authority")

    def mtls(validation=None, **settings):
        trust = {"trusted_ca": {"inline_string": authority.pem}} | (validation or {})
        gate = start(edit=lambda b: serve_tls(b, Certificate(tmp_path, "server"), **trust), **settings)

        def ask(name=None, issuer=authority, **more):
            certificate = Certificate(tmp_path, name, issuer, **more) if name or more else None
            return request(f"https://localhost:{gate.port}/", tls=client_context(certificate))

        return ask

    return mtls


@pytest.mark.parametrize("version", [CURRENT, OLDEST])
def test_a_client_certificate_gives_user_and_roles(mtls, tmp_path, version):
    ask = mtls(client_certificates={}, virtual_groups=True, version=version)
    seen = ask("node,O=admins", organizations=["a,b"]).seen
    assert (seen["x-forwarded-user"], seen["x-forwarded-groups"]) == (
        "node,O=admins",
        "a%2Cb,system:authenticated",
    )
    assert ask().refusal == (401, "no_credential")
    assert ask(organizations=["admins"]).refusal == (401, "certificate_refused")
    with pytest.raises((ssl.SSLError, ConnectionError)):
        ask("node", Certificate(tmp_path, "authority"))


def test_a_uri_san_names_the_user_and_an_unvalidated_certificate_nobody(mtls, tmp_path):
    ask = mtls({"trust_chain_verification": "ACCEPT_UNTRUSTED"}, client_certificates={"user": "uri_san"})
    assert ask("node", uri="spiffe://corp/job").user == "spiffe://corp/job"
    assert ask("node").refusal == (401, "certificate_refused")
    assert ask("node", Certificate(tmp_path, "authority"), uri="spiffe://corp/job").refusal == (
        401,
        "certificate_refused",
    )


def test_certificates_are_off_by_default(mtls):
    assert mtls()("node").refusal == (401, "no_credential")


def basic(user, password):
    return {"authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


def htpasswd(cost):
    return (
        "# team\r\nbob:"
        + bcrypt.hashpw("pä:ss".encode(), bcrypt.gensalt(cost)).decode().replace("$2b$", "$2y$")
        + "\r\n"
    )


def test_basic_beside_oauth(start, idp):
    gate = start(basic_auth={"htpasswd": htpasswd(4), "roles": {"bob": ["ops"]}})
    seen = gate.get("/", basic("bob", "pä:ss")).seen
    assert (seen["x-forwarded-user"], seen["x-forwarded-groups"], seen.get("authorization")) == (
        "bob",
        "ops",
        None,
    )
    browser = gate.logged_in()
    for wrong in [basic("bob", "x"), basic("eve", "pä:ss"), basic("bob", ""), {"authorization": "Basic !"}]:
        assert browser.fetch("/", NAVIGATE | wrong).refusal == (401, "password_refused")


def test_basic_alone_challenges_only_with_a_csrf_token(start):
    gate = start(providers=[], basic_auth={"htpasswd": htpasswd(4)})

    def schemes(headers):
        return [line.split()[0] for line in gate.get("/", headers).headers.get_all("www-authenticate")]

    assert "Basic" not in schemes({}) + schemes(NAVIGATE) + schemes({"x-csrf-token": ""})
    assert "Basic" in schemes({"x-csrf-token": "1"})
    assert gate.get("/oauth2/login", basic("bob", "pä:ss")).user == "bob"


def test_guessing_is_rate_limited_while_other_addresses_pass(start):
    gate, good = start(basic_auth={"htpasswd": htpasswd(10)}), basic("bob", "pä:ss")

    def neighbour():
        return request(gate.url, good, source="127.0.0.2").user

    assert on_every_worker(lambda: (gate.get("/", good).user, neighbour())) == {("bob", "bob")}
    started = time.monotonic()
    statuses = [gate.get("/", basic("bob", n)).status for n in range(60)]
    assert set(statuses) == {401, 429} and statuses.count(401) <= 2 * (5 + time.monotonic() - started)
    # Even the right guess tells nothing now.
    assert on_every_worker(lambda: (gate.get("/", good).status, neighbour())) == {(429, "bob")}
    eventually(lambda: gate.get("/", good).status == 200)
