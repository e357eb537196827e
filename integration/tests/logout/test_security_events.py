"""Shared Signals: events that a provider pushes. Their shapes follow CAEP, RISC and RFC 9493."""

import secrets
import time

import pytest

from fleet import log_in, wait_until_refused
from harness.client import bearer
from harness.keys import Key

TYPES = "https://schemas.openid.net/secevent/"
REVOKED = TYPES + "caep/event-type/session-revoked"
EMAIL = {"format": "email", "email": "alice@example.com"}


@pytest.fixture
def gate(start):
    return start(
        paths={"security_events": "/events"}, provider={"security_events": {"audiences": ["receiver"]}}
    )


def event(idp, kind=REVOKED, details=None, **changes):
    claims = {"iss": idp.issuer, "aud": "receiver", "iat": int(time.time()), "jti": secrets.token_hex(8)}
    return claims | {"events": {kind: details or {}}} | changes


def push(gate, token):
    return gate.get("/events", {"content-type": "application/secevent+jwt"}, "POST", token.encode())


def test_each_event_ends_the_users_access_once(gate, idp):
    subject = {"format": "iss_sub", "iss": idp.issuer, "sub": "u-1"}
    in_milliseconds = {"event_timestamp": int(time.time() + 30) * 1000}
    other = bearer(idp.token(sub="u-2", preferred_username="bob", email=None))
    for kind, details, changes in [
        ("caep/event-type/session-revoked", {}, {"sub_id": subject}),
        ("caep/event-type/credential-change", {"subject": {"user": subject}} | in_milliseconds, {}),
        ("risc/event-type/sessions-revoked", {}, {"sub_id": {"format": "opaque", "id": "u-1"}}),
        ("risc/event-type/account-disabled", {}, {"sub_id": EMAIL}),
        ("risc/event-type/account-purged", {}, {"sub_id": {"format": "aliases", "identifiers": [EMAIL]}}),
    ]:
        (cookies, _), token = log_in(gate, idp), bearer(idp.token(jti=kind))
        assert gate.get("/", cookies).user == "alice"
        pushed = idp.sign(event(idp, TYPES + kind, details, **changes))
        assert push(gate, pushed).status == 202
        wait_until_refused([gate], cookies)
        wait_until_refused([gate], token)

    later, _ = log_in(gate, idp)
    assert push(gate, pushed).status == 202
    assert (gate.get("/", later).user, gate.get("/", other).user) == ("alice", "bob")
    assert gate.log.count('"event":"security_event"') == 5


def test_an_event_ends_only_the_session_that_it_names_and_nothing_later_than_itself(gate, idp):
    (ended, sid), (kept, _) = log_in(gate, idp), log_in(gate, idp)
    subject = {"format": "complex", "user": EMAIL, "session": {"format": "opaque", "id": sid}}
    earlier = {"event_timestamp": int(time.time()) - 30}
    assert push(gate, idp.sign(event(idp, details=earlier, sub_id=EMAIL))).status == 202
    assert push(gate, idp.sign(event(idp, sub_id=subject))).status == 202
    wait_until_refused([gate], ended)
    assert gate.get("/", kept).user == "alice"


def test_a_transmitter_may_have_its_own_issuer_and_keys_as_googles_has(start, idp, other_idp):
    own = {"issuer": idp.issuer + "/", "jwks_uri": f"{other_idp.url}/keys"}
    gate = start(
        paths={"security_events": "/events"},
        provider={"security_events": own, "cluster": "port-{port}"},
        edit=lambda bootstrap: [
            bootstrap.add_cluster(f"port-{each.port}", each.port) for each in (idp, other_idp)
        ],
    )
    cookies, _ = log_in(gate, idp)
    subject = {"subject_type": "iss-sub", "iss": own["issuer"], "sub": "u-1"}
    kind = TYPES + "risc/event-type/account-disabled"
    claims = event(idp, kind, {"subject": subject, "reason": "hijacking"}, iss=own["issuer"], aud="app")

    assert push(gate, idp.sign(claims)).json["err"] == "invalid_key"
    assert gate.get("/", bearer(other_idp.sign(idp.claims()))).status == 401
    assert push(gate, other_idp.sign(claims)).status == 202
    wait_until_refused([gate], cookies)


def test_what_is_no_event_for_us_ends_nothing(gate, idp):
    cookies, _ = log_in(gate, idp)
    good = event(idp, sub_id=EMAIL)
    for token, error in [
        ("text", "invalid_request"),
        (Key().sign(good), "invalid_key"),
        (idp.sign(good | {"iss": "https://other.test"}), "invalid_issuer"),
        (idp.sign(good | {"aud": "app"}), "invalid_audience"),
        (idp.token(aud="receiver"), "invalid_request"),
        (idp.sign(good | {"sub_id": {"format": "iss_sub", "iss": "other", "sub": "u-1"}}), "invalid_request"),
    ]:
        reply = push(gate, token)
        assert (reply.status, reply.json["err"]) == (400, error)

    unknown = event(idp, TYPES + "caep/event-type/token-claims-change", sub_id=EMAIL)
    verification = event(idp, TYPES + "ssf/event-type/verification", {"state": "abc"})
    assert [push(gate, idp.sign(each)).status for each in (unknown, verification)] == [202, 202]
    gate.logged('"type":"verification"', '"state":"abc"')
    assert gate.get("/", cookies).user == "alice"
    assert gate.get("/", bearer(idp.token(events=good["events"]))).status == 401
