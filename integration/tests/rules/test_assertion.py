"""The signed identity, as PyJWT and Envoy's jwt_authn see it."""

import base64
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import bcrypt
import jwt
import pytest
import yaml

from examples import load
from guide import code_blocks
from harness.certificates import Certificate, client_context
from harness.client import bearer, request
from harness.envoy import COOKIE_SECRET, TYPES, Bootstrap
from harness.keys import Key
from harness.process import eventually, free_port
from support import (
    check,
    expired_session,
    on_every_worker,
    running,
    serve_tls,
    settings_for,
    wait_for_the_next_second,
)

HEADER = "x-forwarded-assertion"
KEY = Key("ES256")


def signing(*keys, audience="orders"):
    assertion = {"keys": [key.private_pem for key in keys or [KEY]], "audience": audience}
    return {"assertion": assertion, "headers": {"x-forwarded-user": "$user", HEADER: "$assertion"}}


def claims_of(response):
    return jwt.decode(response.seen[HEADER], KEY.private.public_key(), ["ES256"], audience="orders")


def from_the_guide(gate, text):
    return text.replace("https://app.example.com", gate.url)


@pytest.mark.parametrize(("command", "algorithm"), [(0, "ES256"), (1, "RS256")])
def test_the_guide_leads_to_an_app_and_a_second_envoy_that_verify(
    stack, app, idp, tmp_path, command, algorithm
):
    commands = code_blocks("assertion.md", "sh")
    script = commands[command] + commands[-1] + "printenv ASSERTION_KEY"
    key = subprocess.run(["sh", "-ec", script], cwd=tmp_path, check=True, capture_output=True, text=True)

    port = free_port()
    example = load("assertion")
    assert yaml.safe_load(code_blocks("assertion.md", "yaml")[0]).items() <= example.items()
    settings = example | {"base_url": f"http://localhost:{port}", "providers": [idp.settings()]}
    bootstrap = Bootstrap.of(settings, app.port, port)
    bootstrap.plugin["vm_config"]["environment_variables"]["host_env_keys"].append("ASSERTION_KEY")
    env = {"ASSERTION_KEY": key.stdout.strip(), "COOKIE_SECRET": COOKIE_SECRET}
    gate = stack.enter_context(running(bootstrap, env, alone=True))

    (published,) = gate.get("/oauth2/jwks").json["keys"]
    assert set(published) <= {"kty", "kid", "use", "alg", "crv", "x", "y", "n", "e"}
    browser = gate.logged_in()
    assertion = browser.fetch().seen[HEADER]
    header = {"typ": "oidc-gate+jwt", "alg": algorithm, "kid": published["kid"]}
    assert jwt.get_unverified_header(assertion) == header
    forged = Key(algorithm).sign(jwt.decode(assertion, options={"verify_signature": False}), **header)

    python = {}
    exec(from_the_guide(gate, code_blocks("assertion.md", "python")[0]), python)
    assert python["caller"](assertion)["user"] == "alice"
    with pytest.raises(jwt.InvalidSignatureError):
        python["caller"](forged)

    sidecar = stack.enter_context(running(second_hop(gate, app)))
    bootstrap.add_route("/orders", sidecar.port)
    gate.reload()
    assert browser.fetch("/orders").seen["x-verified-user"] == "alice"
    for headers in [{"x-forwarded-user": "alice"}, {HEADER: forged}, {HEADER: idp.token()}]:
        assert sidecar.get("/orders", headers).status == 401


def second_hop(gate, app):
    """An Envoy with only the guide's jwt_authn filter."""
    config = yaml.safe_load(from_the_guide(gate, code_blocks("assertion.md", "yaml")[1]))
    typed = {"@type": f"{TYPES}filters.http.jwt_authn.v3.JwtAuthentication"} | config
    bootstrap = Bootstrap.of({}, app.port)
    bootstrap.filters[:-1] = [{"name": "jwt_authn", "typed_config": typed}]
    bootstrap.add_cluster("gate", gate.port)
    return bootstrap


def test_every_kind_of_credential_gets_one(start, idp, tmp_path):
    authority = Certificate(tmp_path, "authority")
    trust = {"trusted_ca": {"inline_string": authority.pem}}
    htpasswd = "bob:" + bcrypt.hashpw(b"pw", bcrypt.gensalt(4)).decode()
    gate = start(
        edit=lambda b: serve_tls(b, Certificate(tmp_path, "server"), **trust),
        provider={"opaque_tokens": "introspection"},
        basic_auth={"htpasswd": htpasswd, "roles": {"bob": ["ops"]}},
        client_certificates={},
        impersonation=[{"roles": ["staff"], "users": ["carol"], "grant_roles": ["guest"]}],
        routes=[{"prefix": "/mcp", "resource": "https://tools.test/mcp"}],
        **signing(),
    )
    site = f"https://localhost:{gate.port}"
    browser = gate.browser()
    browser.base, browser.tls = site, client_context()
    assert browser.visit().status == 200
    session = browser.cookie_header
    idp.access_tokens["opaque"] = idp.user

    def said(headers, path="/", certificate=None):
        claims = claims_of(request(site + path, headers, tls=client_context(certificate)))
        assert (claims.pop("iss"), claims.pop("aud")) == (site, "orders")
        assert claims.pop("exp") - claims.pop("iat") == 300
        return claims

    alice = {"sub": "u-1", "user": "alice", "roles": ["staff"], "provider": "default"}
    with_email = alice | {"email": "alice@example.com"}
    for credential in (session, bearer(idp.token()), bearer("opaque")):
        assert said(credential) == with_email
        assert said(credential | {"impersonate-user": "carol"}) == {
            "sub": "carol",
            "user": "carol",
            "roles": ["guest"],
            "provider": "default",
            "act": {"sub": "u-1", "user": "alice"},
        }
        assert said(credential) == with_email
    assert said(bearer(idp.token(aud="https://tools.test/mcp")), "/mcp") == with_email
    assert said(bearer(idp.token(email_verified=False))) == alice
    assert said(bearer(idp.token(roles=['a,"b"', "é"])))["roles"] == ['a,"b"', "é"]

    password = {"authorization": "Basic " + base64.b64encode(b"bob:pw").decode()}
    assert said(password) == {"sub": "bob", "user": "bob", "roles": ["ops"], "provider": "basic"}
    node = Certificate(tmp_path, "node", authority, ["nodes"])
    assert said({}, "/", node) == {
        "sub": "node",
        "user": "node",
        "roles": ["nodes"],
        "provider": "certificate",
    }


def test_it_ends_with_a_client_certificate(start, tmp_path):
    authority = Certificate(tmp_path, "authority")
    trust = {"trusted_ca": {"inline_string": authority.pem}}
    gate = start(
        edit=lambda b: serve_tls(b, Certificate(tmp_path, "server"), **trust),
        client_certificates={},
        **signing(),
    )

    def said(end):
        certificate = Certificate(tmp_path, "node", authority, end=end)
        return claims_of(request(f"https://localhost:{gate.port}", tls=client_context(certificate)))

    soon = int(time.time()) + 100
    assert said(soon)["exp"] == soon
    # From 2050 on, a certificate spells its dates differently.
    distant = said(4_000_000_000)
    assert distant["exp"] - distant["iat"] == 300


def test_it_never_outlives_the_credential(start, idp):
    gate = start(
        provider={"opaque_tokens": "introspection"},
        impersonation=[{"roles": ["staff"], "users": ["carol"]}],
        **signing(),
    )
    end = int(time.time()) + 50
    idp.access_tokens["opaque"] = {"exp": end}
    idp.id_changes = {"exp": end}
    session = gate.logged_in().cookie_header
    idp.id_changes = {}

    # Neither worker may take the same user's longer assertion from its cache.
    assert min(on_every_worker(lambda: claims_of(gate.get("/", bearer(idp.token())))["exp"])) > end + 200
    for credential in (bearer(idp.token(exp=end)), bearer("opaque"), session):
        for more in ({}, {"impersonate-user": "carol"}):
            assert end - 10 <= claims_of(gate.get("/", credential | more))["exp"] <= end

    renewed = claims_of(expired_session(gate, idp).fetch())
    assert renewed["exp"] - renewed["iat"] == 300

    gate.reload(session={"secrets": [COOKIE_SECRET], "lifetime_s": 120})
    assert claims_of(gate.logged_in().fetch())["exp"] <= time.time() + 120

    gate.reload(session={"secrets": [COOKIE_SECRET], "idle_s": 120})
    assert claims_of(gate.logged_in().fetch())["exp"] <= time.time() + 120


def test_one_signature_serves_many_requests(start, idp):
    gate = start(**signing())
    credentials = [bearer(idp.token()), gate.logged_in().cookie_header]

    def seen():
        return [on_every_worker(lambda own=own: gate.get("/", own).seen[HEADER]) for own in credentials]

    # Signing is deterministic, so only a later `iat` would show a new signature.
    first = seen()
    wait_for_the_next_second()
    assert seen() == first
    assert gate.get("/", bearer(idp.token(sub="u-2"))).seen[HEADER] not in set.union(*first)


def test_it_cannot_be_forged_and_is_no_credential(start, idp):
    """Not even for a provider that is set up to trust its issuer, audience and key."""
    port = free_port()
    site = f"http://localhost:{port}"
    ourselves = {"name": "ourselves", "issuer": site, "audiences": ["orders"], "jwks": KEY.pem}
    gate = start(
        port=port,
        providers=[idp.settings(opaque_tokens="introspection"), ourselves],
        routes=[{"prefix": "/open", "access": "public"}, {"prefix": "/maybe", "access": "optional"}],
        virtual_groups=True,
        **signing(),
    )
    response = gate.get("/", bearer(idp.token()) | {HEADER: "forged", HEADER.replace("-", "_"): "forged"})
    assert "forged" not in response.text
    assertion, claims = response.seen[HEADER], claims_of(response)

    assert gate.get("/", bearer(KEY.sign(claims, kid=None))).status == 200
    assert gate.get("/", bearer(assertion)).refusal == (401, "token_claims")
    for spelling in ("application/oidc-gate+jwt", "OIDC-Gate+JWT"):
        assert gate.get("/", bearer(KEY.sign(claims, kid=None, typ=spelling))).refusal == (
            401,
            "token_claims",
        )
    assert gate.get("/", {HEADER: assertion}).refusal == (401, "no_credential")
    assert not idp.seen("/introspect")
    for path in ("/open", "/maybe"):
        assert HEADER not in gate.get(path, {HEADER: assertion}).seen


def test_the_guides_rotation_breaks_no_request(start, idp):
    """Requests flow all the time, and the app fetches the keys only in the waits between the steps."""
    old, new, token = KEY, Key("RS256"), bearer(idp.token())
    gate = start(alone=True, allowed_hosts=["localhost"], **signing(old))
    keys = jwt.PyJWKClient(f"http://127.0.0.1:{gate.port}/oauth2/jwks", cooldown_duration=3600)
    algorithms, stop = [], threading.Event()

    def verify(assertion):
        key = keys.get_signing_key_from_jwt(assertion)
        jwt.decode(assertion, key, [key.algorithm_name], audience="orders")
        return key.algorithm_name

    def send_requests():
        while not stop.wait(0.01):
            algorithms.append(verify(gate.get("/", token).seen[HEADER]))

    def wait_for_requests():
        enough = len(algorithms) + 16
        eventually(lambda: len(algorithms) >= enough or traffic.done(), "more requests", 60)

    first = gate.get("/", token).seen[HEADER]
    with ThreadPoolExecutor(1) as pool:
        traffic = pool.submit(send_requests)
        try:
            for step in ([old, new], [new, old], [new]):
                wait_for_requests()
                assert verify(first) == "ES256"
                gate.reload(**signing(*step))
                wait_for_requests()
                keys.get_jwk_set(refresh=True)
        finally:
            stop.set()
    traffic.result()

    assert (algorithms[0], algorithms[-1]) == ("ES256", "RS256")
    with pytest.raises(jwt.PyJWKClientError):
        verify(first)


def test_bad_settings_are_refused_with_the_cause(start, idp):
    def keys(*texts):
        return signing() | {"assertion": {"keys": texts, "audience": "orders"}}

    for changes, cause in [
        (keys(), "assertion.keys"),
        (keys("hello"), "assertion.keys[0]"),
        (keys(KEY.private_pem, KEY.pem), "assertion.keys[1]"),
        (signing(Key("ES384")), "P-256"),
        (signing(Key("EdDSA")), "P-256"),
        (signing(Key("RS256", 1024)), "2048"),
        (signing(KEY, KEY), "the same key"),
        (signing(audience=""), "assertion.audience"),
        (signing() | {"assertion": {"keys": [KEY.private_pem]}}, "audience"),
        (signing() | {"headers": None}, "give a header the value $assertion"),
        (signing() | {"assertion": None}, "needs the top-level key assertion"),
        (signing() | {"paths": {"jwks": "/oauth2/callback"}}, "paths."),
    ]:
        done = check(settings_for(idp, **changes))
        assert done.returncode == 1 and cause in done.stderr, (cause, done.stderr)
        assert KEY.private_pem.splitlines()[1] not in done.stderr

    with pytest.raises(RuntimeError, match=r"assertion.keys\[0\]: an RSA key needs at least 2048 bits"):
        start(**signing(Key("RS256", 1024)))
