"""The bound on the time that one address can make a worker spend on bad signatures."""

import contextlib
from http.client import HTTPConnection

from harness.client import bearer, request
from harness.keys import Key
from harness.process import eventually


def test_an_address_that_sends_bad_signatures_is_slowed_down_alone(start, idp):
    """ES384 costs the most, so its allowance is the soonest spent."""
    idp.keys = [Key("ES384")]
    gate = start()
    known, session = bearer(idp.token()), gate.logged_in().cookie_header
    stranger = Key("ES384")
    stranger.kid = idp.keys[0].kid
    forged = [bearer(stranger.sign(idp.claims(jti=str(n)))) for n in range(400)]

    # One connection stays with one worker.
    with contextlib.closing(HTTPConnection("127.0.0.1", gate.port, timeout=30)) as connection:

        def status(headers):
            connection.request("GET", "/", headers=headers | {"host": f"localhost:{gate.port}"})
            reply = connection.getresponse()
            reply.read()
            return reply.status

        assert {status(bearer(idp.token(jti=str(n)))) for n in range(100)} == {status(known)} == {200}

        before = gate.metric("signature_checks")
        statuses = [
            status(token | {"x-forwarded-for": f"127.0.1.{n % 250}"}) for n, token in enumerate(forged)
        ]
        assert set(statuses[:50]) == {401} and set(statuses) == {401, 429}
        assert gate.metric("signature_checks") - before < len(forged)
        gate.logged("code=rate_limited", "too many bad signatures")

        assert status(known) == status(session) == 200
        for n in range(16):
            assert request(gate.url, bearer(idp.token(jti=f"other-{n}")), source="127.0.0.2").status == 200
            assert request(gate.url, forged[n], source="127.0.0.2").refusal == (401, "token_signature")
        eventually(lambda: status(bearer(idp.token(jti="later"))) == 200, "the allowance to return")
