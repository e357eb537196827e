"""JWTs from headers and cookies, and the keys that verify them."""

import base64
import hashlib
import hmac
import json
import threading
import time

import pytest

from harness.client import NAVIGATE, bearer
from harness.keys import ALGORITHMS, Key
from harness.process import eventually
from harness.server import Answer
from support import expired_session, in_parallel, on_every_worker


def b64(data):
    return (
        base64.urlsafe_b64encode(data if isinstance(data, bytes) else json.dumps(data).encode())
        .rstrip(b"=")
        .decode()
    )


def with_claims(token, claims):
    header, _, signature = token.split(".")
    return f"{header}.{b64(claims)}.{signature}"


def test_every_algorithm_verifies_and_notices_a_change(start, idp):
    idp.keys = [Key(algorithm) for algorithm in ALGORITHMS] + [
        Key("RS256", bits) for bits in (2056, 3072, 4096)
    ]
    gate = start()
    for key in idp.keys:
        token = key.sign(idp.claims())
        assert gate.get("/", bearer(token)).user == "alice", key.algorithm
        forged = with_claims(token, idp.claims(preferred_username="root"))
        assert gate.get("/", bearer(forged)).refusal == (401, "token_signature"), key.algorithm


def test_a_jwks_uri_may_give_a_set_a_jwk_or_pem(start, idp):
    keys, documents = {}, {}
    for algorithm in ["RS256", "ES256", "ES384", "EdDSA"]:
        key = Key(algorithm)
        for form, document in {
            "set": {"keys": [key.jwk]},
            "jwk": key.jwk,
            "pem": key.pem,
            "quoted": json.dumps(key.pem),
        }.items():
            keys[f"{algorithm}-{form}"], documents[f"/{algorithm}-{form}"] = key, document
    idp.fault = lambda call: Answer(200, documents[call.path])
    common = {"audiences": ["app"], "cluster": f"port-{idp.port}"}
    gate = start(
        providers=[common | {"name": name, "issuer": name, "jwks_uri": f"{idp.url}/{name}"} for name in keys]
    )
    for name, key in keys.items():
        assert gate.get("/", bearer(key.sign(idp.claims(iss=name)))).user == "alice", name


def test_a_key_serves_only_its_own_issuer(start, idp, other_idp):
    gate = start(
        providers=[
            idp.settings(name="a"),
            other_idp.settings(name="b", client_id=None, client_secret=None, audiences=["app"]),
        ],
        headers={"x-from": "$provider"},
    )
    assert [gate.get("/", bearer(p.token())).seen["x-from"] for p in (idp, other_idp)] == ["a", "b"]
    assert gate.get("/", bearer(other_idp.token(iss=idp.issuer))).refusal == (401, "token_key_unknown")


def test_a_key_serves_only_its_own_algorithm(start, idp):
    key, pinned, unlisted = Key(), Key("PS256"), Key("ES256")
    idp.routes["/keys"] = lambda _: Answer(
        200, {"keys": [key.jwk, pinned.jwk | {"alg": "RS256"}, unlisted.jwk]}
    )
    gate = start(provider={"algorithms": ["RS256", "PS256"]})
    signed = f"{b64({'alg': 'HS256', 'kid': key.kid})}.{b64(idp.claims())}"
    confused = f"{signed}.{b64(hmac.digest(key.pem.encode(), signed.encode(), hashlib.sha256))}"
    assert gate.get("/", bearer(confused)).refusal == (401, "token_algorithm")
    assert gate.get("/", bearer(pinned.sign(idp.claims()))).refusal == (401, "token_signature")
    assert gate.get("/", bearer(unlisted.sign(idp.claims()))).refusal == (401, "token_algorithm")


@pytest.mark.parametrize(
    ("make", "code"),
    [
        (lambda idp: idp.token(exp=int(time.time()) - 61), "token_expired"),
        (lambda idp: idp.token(nbf=int(time.time()) + 100), "token_not_yet_valid"),
        (lambda idp: idp.token(exp=None), "token_claims"),
        (lambda idp: idp.token(exp="never"), "token_claims"),
        (lambda idp: idp.token(sub=None, preferred_username="", email=None), "token_claims"),
        (lambda idp: idp.token(aud=None), "token_audience"),
        (lambda idp: idp.token(aud=["other"]), "token_audience"),
        (lambda idp: idp.token(iss="other"), "token_issuer"),
        (lambda idp: idp.logout_token(sub="u-1"), "token_claims"),
        (lambda idp: idp.keys[0].sign(idp.claims(), typ="logout+jwt"), "token_claims"),
        (lambda idp: idp.keys[0].sign(idp.claims(), crit=["x"], x=1), "token_malformed"),
        (lambda idp: f"{b64({'alg': 'none'})}.{b64(idp.claims())}.", "token_algorithm"),
        (lambda idp: idp.token(pad="x" * 33000), "token_too_large"),
        (lambda idp: idp.token(deep=json.loads("[" * 200 + "]" * 200)), "token_malformed"),
        (lambda idp: idp.token() + "=", "token_malformed"),
        (lambda _: "opaque", "token_malformed"),
        (lambda _: "caf\xe9", "token_malformed"),
        (lambda _: "", "token_malformed"),
    ],
)
def test_a_bad_token_is_401_even_for_a_browser_with_a_session(shared, make, code):
    gate, idp = shared
    response = gate.logged_in().fetch("/", NAVIGATE | bearer(make(idp)))
    assert response.refusal == (401, code)
    assert 'error="invalid_token"' in response.headers["www-authenticate"]


def test_clock_skew_is_allowed(shared):
    gate, idp = shared
    now = int(time.time())
    assert gate.get("/", bearer(idp.token(exp=now - 30, nbf=now + 30))).user == "alice"


def test_tokens_come_from_the_configured_places_only(start, idp):
    gate, token = (
        start(tokens=[{"header": "X-Token"}, {"header": "x-auth", "prefix": "JWT "}, {"cookie": "token"}]),
        idp.token(),
    )
    for headers in [{"x-token": token}, {"x-auth": f"jwt {token}"}, {"cookie": f"a=b; token={token}"}]:
        assert gate.get("/", headers).user == "alice"
    assert gate.get("/", bearer(token)).refusal == (401, "no_credential")
    assert gate.get("/", [("x-token", token), ("x-token", "other")]).refusal == (401, "token_malformed")
    assert gate.get("/", {"x-token": "bad", "cookie": f"token={token}"}).status == 401


def test_requests_wait_for_the_first_keys_and_public_routes_do_not(start, idp):
    keys, release = idp.routes["/keys"], threading.Event()
    idp.routes["/keys"] = lambda call: release.wait(10) and keys(call)
    gate = start(routes=[{"prefix": "/open", "access": "public"}])
    assert gate.get("/open", bearer(idp.token())).user is None
    threading.Timer(0.5, release.set).start()
    assert set(in_parallel(8, lambda: gate.get("/", bearer(idp.token())).user)) == {"alice"}
    assert len(idp.seen("/keys")) == 1


def test_one_unusable_key_does_not_spoil_the_set(start, idp):
    weak, for_encryption = Key("RS256", 1024), Key()
    broken = [
        None,
        7,
        {"kty": "oct", "k": "eA"},
        {"kty": "RSA", "n": "!", "e": "AQAB"},
        {"kty": "RSA", "n": "AA", "e": ""},
    ]
    broken += [
        idp.keys[0].jwk | {"n": b64(b"\xfe" * 256)},
        {"kty": "EC", "crv": "P-256", "x": "AQ", "y": "AQ"},
    ]
    listed = [*broken, weak.jwk, for_encryption.jwk | {"use": "enc"}, idp.keys[0].jwk]
    idp.routes["/keys"] = lambda _: Answer(200, {"keys": listed})
    gate = start()
    assert gate.get("/", bearer(idp.token())).user == "alice"
    with pytest.warns(match="1024 bits"):
        unusable = [weak.sign(idp.claims()), for_encryption.sign(idp.claims())]
    assert {gate.get("/", bearer(token)).refusal for token in unusable} == {(401, "token_key_unknown")}


def test_key_ops_must_allow_verifying(start, idp):
    cases = [(["verify"], 200), (["sign", "verify"], 200), (["encrypt"], 401), (["sign"], 401)]
    keys = [Key("ES256") for _ in cases]
    listed = [key.jwk | {"key_ops": operations} for key, (operations, _) in zip(keys, cases, strict=True)]
    idp.routes["/keys"] = lambda _: Answer(200, {"keys": listed})
    gate = start()
    assert [gate.get("/", bearer(key.sign(idp.claims()))).status for key in keys] == [s for _, s in cases]


def test_a_token_that_names_no_key_is_tried_against_ten(start, idp):
    idp.keys = [Key("ES256") for _ in range(11)]
    gate, [*_, tenth, eleventh] = start(), idp.keys
    assert gate.get("/", bearer(tenth.sign(idp.claims(), kid=None))).user == "alice"
    assert gate.get("/", bearer(eleventh.sign(idp.claims(), kid=None))).refusal == (401, "token_key_unknown")
    assert gate.get("/", bearer(eleventh.sign(idp.claims()))).user == "alice"


def test_an_unknown_kid_causes_one_refetch_at_most_every_five_seconds(gate, idp):
    assert gate.get("/", bearer(idp.token())).user == "alice"
    idp.keys.insert(0, Key())
    idp.delay("/keys", 0.3)
    token = idp.token()
    assert set(in_parallel(20, lambda: gate.get("/", bearer(token)).user)) == {"alice"}
    assert len(idp.seen("/keys")) == 2

    stranger = Key()
    for n in range(50):
        assert gate.get("/", bearer(stranger.sign(idp.claims(), kid=str(n)))).refusal == (
            401,
            "token_key_unknown",
        )
    assert len(idp.seen("/keys")) == 2
    idp.keys.insert(0, stranger)
    eventually(lambda: gate.get("/", bearer(idp.token())).status == 200)
    assert len(idp.seen("/keys")) == 3


def test_a_warm_cache_still_refuses_an_expired_or_altered_token(start, idp):
    gate, expiry = start(clock_skew_s=0), int(time.time()) + 3
    token = idp.token(exp=expiry)
    assert on_every_worker(lambda: gate.get("/", bearer(token)).user) == {"alice"}
    altered = with_claims(token, idp.claims(exp=expiry, preferred_username="alicf"))
    assert on_every_worker(lambda: gate.get("/", bearer(altered)).refusal) == {(401, "token_signature")}
    eventually(lambda: gate.get("/", bearer(token)).status == 401, "the expiry", pause=0.1)
    assert on_every_worker(lambda: gate.get("/", bearer(token)).refusal) == {(401, "token_expired")}
    eventually(lambda: gate.metric("cache_hits") >= 14)


def test_a_warm_cache_lets_go_of_a_key_that_is_gone(start, idp):
    gate = start(provider={"keys_refresh_s": 1})
    token, browser, stranded = idp.token(), gate.logged_in(), gate.browser()
    idp.reply_changes = {"refresh_token": None}
    stranded.visit()
    idp.reply_changes = {}
    for ask in (lambda: gate.get("/", bearer(token)), browser.fetch, stranded.fetch):
        assert on_every_worker(lambda ask=ask: ask().user) == {"alice"}
    idp.keys = [Key()]
    eventually(
        lambda: on_every_worker(lambda: gate.get("/", bearer(token)).refusal) == {(401, "token_key_unknown")}
    )
    assert on_every_worker(lambda: stranded.fetch().refusal) == {(401, "session_expired")}
    assert on_every_worker(lambda: browser.fetch().user) == {"alice"}
    assert idp.refreshes == 1


def test_cheap_claims_are_refused_before_any_signature_is_checked(gate, idp):
    for changes in [{"aud": "other"}, {"exp": 1}, {"exp": None}, {"iss": "other"}]:
        assert gate.get("/", bearer(idp.token(**changes))).status == 401
    assert gate.get("/", bearer(idp.token())).status == 200
    eventually(lambda: (gate.metric("decisions_unauthenticated"), gate.metric("decisions_allowed")) == (4, 1))
    assert gate.metric("signature_checks") == 1


def test_a_key_replaced_under_the_same_kid_is_fetched(gate, idp):
    browser, kid = expired_session(gate, idp), idp.keys[0].kid
    idp.keys = [Key()]
    idp.keys[0].kid = kid
    assert browser.fetch().user == gate.get("/", bearer(idp.token())).user == "alice"


def test_an_emptied_key_set_withdraws_the_keys(start, idp):
    gate, token = start(provider={"keys_refresh_s": 1}), bearer(idp.token())
    assert gate.get("/", token).status == 200
    idp.keys = []
    eventually(lambda: gate.get("/", token).status == 503)
    gate.logged("no usable signing key")
