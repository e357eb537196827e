"""What is measured. Each scenario adds its rows to the report."""

import os
import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from urllib.parse import urlencode

from harness.envoy import Bootstrap, Envoy
from harness.oauth2_proxy import program
from harness.wire import Wire

from . import contenders, credentials, features, oauth2_proxy
from .contenders import start
from .load import OTHER_QUICK_ROUNDS, QUICK_ROUNDS, Load, Round, Runner, alternate, warmed
from .report import Report, Side, Table


def memory(gate: Envoy, chain: Envoy) -> str:
    def resident(envoy: Envoy) -> float:
        pages = int(Path(f"/proc/{envoy.child.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    return f"{gate.metric('vm_memory_bytes') / 1e6:.1f}; {resident(gate):.0f} / {resident(chain):.0f}"


def one_credential(report: Report, rounds: int, kind: str) -> None:
    """`kind` is "session" or "token"."""
    name = "one warm session" if kind == "session" else "one warm bearer token"
    native_chain = contenders.native_sessions if kind == "session" else contenders.native_tokens
    with (
        credentials.provider() as idp,
        start(contenders.gate(idp)) as gate,
        start(native_chain(idp)) as chain,
        start(contenders.recommended(idp)) as careful,
        start(contenders.ceiling(idp, kind)) as empty,
    ):
        own = theirs = credentials.tokens(idp, 1)
        if kind == "session":
            own, theirs = credentials.session(gate, idp), credentials.session(chain, idp)
            report.note(
                f"A session has {len(own[0]):,} bytes of cookies, and a native one {len(theirs[0]):,}."
            )

        # The native chain runs between those whose ratios matter most.
        runners = [warmed(gate, own), warmed(chain, theirs), warmed(careful, own), warmed(empty, own)]
        ours, native, recommended, ceiling = alternate(QUICK_ROUNDS * rounds, runners)
        report.add(Table.NATIVE, name, ours, native, memory(gate, chain))
        report.add(Table.NATIVE, "the same, as `check` recommends", recommended, native)
        report.add(Table.CEILING, name, ceiling, native)

        half = Side.of(native).rate / 2
        loads = [Load(gate, own, rate=half), Load(chain, theirs, rate=half)]
        ours, native = alternate(rounds, [partial(load.round, 1) for load in loads])
        report.add(Table.HALF_LOAD, name, ours, native)


def many_sessions(report: Report, rounds: int, count: int) -> None:
    with (
        credentials.provider() as idp,
        start(contenders.gate(idp)) as gate,
        start(contenders.native_sessions(idp)) as chain,
    ):
        own, theirs = credentials.many_sessions(gate, chain, idp, count)
        runners = [warmed(gate, own), warmed(chain, theirs)]
        time.sleep(0.5)  # The counters follow on a timer.
        checks = gate.metric("signature_checks")
        ours, native = alternate(rounds, runners)
        time.sleep(0.5)

        report.add(Table.NATIVE, f"{count:,} sessions in rotation", ours, native, memory(gate, chain))
        if evicted := gate.metric("cache_evictions"):
            report.note(f"With {count:,} sessions, the cache evicted {evicted:,}.")
        if again := gate.metric("signature_checks") - checks:
            report.note(
                f"With {count:,} sessions, {again:,} signatures were checked again after the warm-up."
            )


def upstream(report: Report, rounds: int) -> None:
    with (
        credentials.provider() as idp,
        contenders.upstream(contenders.no_filter(idp)) as app,
        start(contenders.proxying(contenders.gate(idp), app)) as gate,
        start(contenders.proxying(contenders.native_sessions(idp), app)) as chain,
    ):
        runners = [warmed(envoy, credentials.session(envoy, idp)) for envoy in (gate, chain)]
        ours, native = alternate(OTHER_QUICK_ROUNDS * rounds, runners)
        report.add(Table.NATIVE, "one warm session, proxied to an app", ours, native)


def new_tokens(report: Report, rounds: int, algorithm: str) -> None:
    """A fresh Envoy for each round has seen none of the tokens. The native cache is off, since
    here it could only cost."""
    with credentials.provider(algorithm) as idp:
        tokens = credentials.tokens(idp, 25_000)

        def run(bootstrap: Bootstrap) -> Round:
            with start(bootstrap) as envoy:
                Wire(envoy.port).send("/", tokens[0])
                result = Load(envoy, tokens[1:]).round(1)
            if result.requests >= len(tokens):
                raise RuntimeError("this machine used the tokens up; make more")
            return result

        runners: list[Runner] = [
            lambda: run(contenders.gate(idp)),
            lambda: run(contenders.native_tokens(idp, cache=0)),
            lambda: run(contenders.gate(idp, signatures="host")),
        ]
        in_vm, native, by_host = alternate(rounds, runners)
        report.add(Table.NATIVE, f"every {algorithm} token new", in_vm, native)
        report.add(Table.NATIVE, f"every {algorithm} token new, `signatures: host`", by_host, native)


def against_oauth2_proxy(report: Report, rounds: int) -> None:
    rival = program()
    if rival is None:
        report.note("oauth2-proxy was left out: it takes micromamba or Go.")
        return

    with (
        credentials.provider() as idp,
        oauth2_proxy.OAuth2Proxy(rival, idp) as proxy,
        start(contenders.gate(idp)) as gate,
        start(proxy.bootstrap()) as asking,
    ):
        runners = [warmed(envoy, credentials.session(envoy, idp)) for envoy in (gate, asking)]
        ours, theirs = alternate(2 * rounds, runners)
        report.add(Table.OAUTH2_PROXY, "one warm session", ours, theirs)

        token = credentials.tokens(idp, 1)
        ours, theirs = alternate(2 * rounds, [warmed(gate, token), warmed(asking, token)])
        report.add(Table.OAUTH2_PROXY, "one warm bearer token", ours, theirs)


def flood(report: Report, rounds: int) -> None:
    with credentials.provider("ES256") as idp:
        users, forged = credentials.tokens(idp, 100), credentials.forged_tokens(idp, 25_000)

        def measure(name: str, bootstrap: Bootstrap) -> None:
            with start(bootstrap) as envoy:
                warm, forger = Load(envoy, users), Load(envoy, forged)
                warm.warm_up()
                # One long flood first, so that no allowance for a burst hides in the short rounds.
                forger.beside(lambda: warm.round(2))
                runners: list[Runner] = [
                    lambda: forger.beside(lambda: warm.round(1)),
                    lambda: warm.round(0.25),
                ]
                flooded, calm = alternate(rounds, runners)
            report.add(Table.FLOOD, name, flooded, calm)

        measure("oidc-gate", contenders.gate(idp))
        measure("the native chain", contenders.native_tokens(idp))


def latency(report: Report, rounds: int) -> None:
    with credentials.provider() as idp, start(contenders.gate(idp)) as gate:
        wire, direct = Wire(gate.port), Wire(idp.port)

        def timed(send: Callable[[], int], expected: int) -> float:
            started = time.perf_counter()
            if (status := send()) != expected:
                raise RuntimeError(f"expected {expected}, got {status}")
            return (time.perf_counter() - started) * 1000

        def login() -> float:
            callback = wire.begin_login(idp)
            return timed(lambda: wire.send(*callback).status, 302)

        def refresh(cookie: str) -> float:
            return timed(lambda: wire.send("/", cookie).status, 200)

        count, idp.lifetime = 20 * rounds, 1
        logins, expired = [login() for _ in range(count)], [wire.log_in(idp) for _ in range(count)]
        time.sleep(1)
        refreshes = [refresh(cookie) for cookie in expired]

        grant = {"grant_type": "refresh_token", "refresh_token": idp.reply_changes["refresh_token"]}
        form = urlencode(grant | {"client_id": idp.client_id, "client_secret": idp.client_secret})
        own = statistics.median(
            timed(lambda: direct.send("/token", method="POST", body=form).status, 200) for _ in range(count)
        )
        for name, samples in [("A login's callback", logins), ("A request that refreshes", refreshes)]:
            median, p99 = statistics.median(samples) - own, statistics.quantiles(samples, n=100)[98] - own
            report.note(
                f"{name} takes {median:.1f} ms more than the provider's token endpoint "
                f"(median of {count}; p99 {p99:.1f} ms)."
            )


SCENARIOS: dict[str, Callable[[Report, int], None]] = {
    "session": partial(one_credential, kind="session"),
    "upstream": upstream,
    "token": partial(one_credential, kind="token"),
    "10k": lambda report, rounds: many_sessions(report, QUICK_ROUNDS * rounds, 10_000),
    "100k": lambda report, rounds: many_sessions(report, rounds, 100_000),
    "rs256": lambda report, rounds: new_tokens(report, rounds, "RS256"),
    "es256": lambda report, rounds: new_tokens(report, rounds, "ES256"),
    "oauth2-proxy": against_oauth2_proxy,
    "variations": features.variations,
    "rules": features.rules,
    "mcp": features.mcp,
    "streams": features.open_streams,
    "flood": flood,
    "latency": latency,
}
