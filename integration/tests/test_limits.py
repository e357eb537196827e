"""Memory, log lines and work stay bounded, whatever callers send."""

from harness.client import bearer, statuses_on_one_connection
from harness.process import eventually


def test_a_full_cache_evicts_and_counts_it(start, idp):
    gate = start(cache_mb=1)
    tokens = [bearer(idp.token(jti=str(n), pad="x" * 20_000)) for n in range(60)]
    assert set(statuses_on_one_connection(gate.port, tokens[:5])) == {200}
    eventually(lambda: gate.metric("decisions_allowed") == 5)
    assert gate.metric("cache_evictions") == 0

    assert set(statuses_on_one_connection(gate.port, [*tokens, tokens[0]])) == {200}
    eventually(lambda: gate.metric("decisions_allowed") == 66)
    assert 20 <= gate.metric("cache_evictions") < 60


def test_a_flood_of_refusals_is_counted_instead_of_logged(gate):
    sent = 2500
    assert set(statuses_on_one_connection(gate.port, [bearer("bad")] * sent)) == {401}
    eventually(lambda: gate.metric("decisions_unauthenticated") == sent)
    eventually(lambda: gate.log.count("code=token_malformed") + gate.metric("log_lines_dropped") == sent)
    assert 0 < gate.metric("log_lines_dropped") <= sent - 1000
