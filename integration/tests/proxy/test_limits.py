"""Memory, log lines and work stay bounded, whatever callers send."""

from harness.client import bearer, statuses_on_one_connection
from harness.envoy import Bootstrap, Envoy
from harness.keys import Key
from harness.process import eventually
from support import settings_for


def test_a_full_cache_evicts_and_counts_it(start, idp):
    gate = start(cache_mb=1, require={"claims": {"pad": "x"}})
    tokens = [bearer(idp.token(jti=str(n), pad=["x", "y" * 20_000])) for n in range(60)]
    assert set(statuses_on_one_connection(gate.port, tokens[:5])) == {200}
    eventually(lambda: gate.metric("decisions_allowed") == 5)
    assert gate.metric("cache_evictions") == 0

    assert set(statuses_on_one_connection(gate.port, [*tokens, tokens[0]])) == {200}
    eventually(lambda: gate.metric("decisions_allowed") == 66)
    assert 5 <= gate.metric("cache_evictions") < 60


def test_a_flood_of_refusals_is_counted_instead_of_logged(gate):
    sent = 2500
    assert set(statuses_on_one_connection(gate.port, [bearer("bad")] * sent)) == {401}
    eventually(lambda: gate.metric("decisions_unauthenticated") == sent)
    eventually(lambda: gate.log.count("code=token_malformed") + gate.metric("log_lines_dropped") == sent)
    assert 0 < gate.metric("log_lines_dropped") <= sent - 1000


def test_long_lists_decide_rightly_and_leave_log_lines_short(start, idp):
    many = [f"name-{n}" for n in range(10_000)]
    routes = [
        {"prefix": "/users", "require": {"users": many}},
        {"prefix": "/roles", "require": {"roles": many}},
        {"prefix": "/claims", "require": {"claims": {"team": many}}},
        {"prefix": "/domains", "require": {"email_domains": many}},
    ]
    hosts = [{"prefix": "/", "hosts": [f"{name}.test"], "require": {"users": [name]}} for name in many[:5000]]
    gate = start(routes=routes + hosts)
    held = [f"held-{n}" for n in range(1000)]
    outsider = bearer(idp.token(roles=held, team=held))
    member = bearer(
        idp.token(preferred_username="name-4999", roles=[*held, many[-1]], team=many[-1], email="a@name-7")
    )
    for route in routes:
        assert [gate.get(route["prefix"], token).status for token in (member, outsider)] == [200, 403]
    odd = "/a/..;//B"
    assert [gate.get(odd, member | {"host": f"name-{n}.test"}).status for n in (4999, 4998)] == [200, 403]
    assert gate.get("/users/" + "x" * 20_000, outsider).status == 403

    def refusals():
        return [line for line in gate.log.splitlines() if "code=forbidden" in line]

    eventually(lambda: len(refusals()) == 6)
    assert max(map(len, refusals())) < 2000


def test_all_instances_caches_together_stay_well_inside_the_vm(app, idp):
    """The claim takes about a megabyte once it is parsed, so that few requests fill a cache."""
    common = {"cache_mb": 600, "require": {"claims": {"pad": "x"}}}
    first, second = (Bootstrap.of(settings_for(idp, name=name, **common), app.port) for name in "ab")
    first.document["static_resources"]["listeners"].append(second.listener | {"name": "second"})
    idp.keys = [Key("EdDSA")]
    tokens = [bearer(idp.token(jti=str(n), pad=[{"": 0}] * 3200)) for n in range(400)]

    with Envoy(first, workers=1) as envoy:
        for bootstrap in (first, second):
            assert set(statuses_on_one_connection(bootstrap.port, tokens)) == {403}
        eventually(lambda: envoy.stat("wasmcustom.b.decisions_denied") == len(tokens))
        assert 200e6 < envoy.stat("wasmcustom.b.vm_memory_bytes") < 640e6
        assert envoy.stat("wasmcustom.a.cache_evictions") and envoy.stat("wasmcustom.b.cache_evictions")
        assert not envoy.trapped
