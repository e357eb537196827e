"""The bound on the time that one address can make a worker spend on bad signatures."""

import collections
import selectors
import socket

from harness.client import bearer, request, statuses_on_one_connection
from harness.keys import Key
from harness.process import eventually


def forged_tokens(idp, count):
    stranger = Key("ES384")
    stranger.kid = idp.keys[0].kid
    return [stranger.sign(idp.claims(jti=str(n))) for n in range(count)]


def test_a_forger_does_not_lock_out_those_who_share_the_address(start, idp):
    """ES384 costs the most, so its allowance of 75 tokens is the soonest spent."""
    idp.keys = [Key("ES384")]
    gate = start()
    forged = [bearer(token) for token in forged_tokens(idp, 110)]
    mixed = [each for n in range(10) for each in (forged[100 + n], bearer(idp.token(jti=f"good-{n}")))]
    assert statuses_on_one_connection(gate.port, forged[:100] + mixed) == [401] * 100 + [401, 200] * 10


def flood(stack, gate, tokens):
    """Sends all at once. Gives a function that lists the statuses which have come back."""
    replies = stack.enter_context(selectors.DefaultSelector())
    for n, token in enumerate(tokens):
        connection = stack.enter_context(socket.create_connection(("127.0.0.1", gate.port)))
        head = f"GET / HTTP/1.1\r\nhost: localhost\r\nx-forwarded-for: 127.0.1.{n % 250}\r\n"
        connection.sendall(f"{head}authorization: Bearer {token}\r\n\r\n".encode())
        replies.register(connection, selectors.EVENT_READ)
    return lambda: [int(key.fileobj.recv(12, socket.MSG_PEEK)[9:]) for key, _ in replies.select(0)]


def test_without_the_bound_a_flood_is_checked_in_full(start, idp, stack):
    idp.keys = [Key("ES384")]
    statuses = flood(stack, start(slow_bad_signatures=False), forged_tokens(idp, 500))
    eventually(lambda: len(statuses()) == 500, "every answer", 60)
    assert set(statuses()) == {401}


def test_a_flood_is_held_back_and_past_that_refused_while_others_pass(start, idp, stack):
    idp.keys = [Key("ES384")]
    gate = start()
    session, forged = gate.logged_in().cookie_header, forged_tokens(idp, 700)

    before = gate.metric("signature_checks")
    statuses = flood(stack, gate, forged)
    eventually(lambda: set(statuses()) == {401, 429}, "a line that is too long", 30)
    assert gate.metric("signature_checks") - before < len(forged)

    assert gate.get("/", session).user == "alice"
    for n in range(16):
        assert request(gate.url, bearer(idp.token(jti=f"other-{n}")), source="127.0.0.2").status == 200
        assert request(gate.url, bearer(forged[n]), source="127.0.0.2").refusal == (401, "token_signature")


def test_keys_that_are_tried_in_vain_for_a_good_token_cost_nothing(start, idp):
    idp.keys = [Key("ES384"), Key("ES384")]
    for key in idp.keys:
        key.kid = None
    gate = start()
    good = [bearer(idp.keys[1].sign(idp.claims(jti=str(n)))) for n in range(150)]
    assert collections.Counter(statuses_on_one_connection(gate.port, good)) == {200: 150}
