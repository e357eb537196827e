"""Runs the scenarios and prints them as Markdown."""

import argparse
import os
import re
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlencode

from harness.envoy import CURRENT, Envoy
from harness.process import ROOT
from harness.wire import Wire

from . import contenders
from .load import Load, Round

Runner = Callable[[], Round]


def alternate(rounds: int, runners: list[Runner]) -> list[list[Round]]:
    """Machines drift, so the contenders take turns, and the order is reversed every round."""
    results: list[list[Round]] = [[] for _ in runners]
    for number in range(rounds):
        for index in sorted(range(len(runners)), reverse=number % 2 == 1):
            results[index].append(runners[index]())
    return results


def row(name: str, ours: list[Round], theirs: list[Round], memory: str = "") -> None:
    ratios = [a.rate / b.rate for a, b in zip(ours, theirs, strict=True)]
    rates = " / ".join(f"{statistics.median(r.rate for r in side):,.0f}" for side in (ours, theirs))
    p99 = " / ".join(f"{statistics.median(r.p99_ms for r in side):.2f}" for side in (ours, theirs))
    low, median, high = statistics.quantiles(ratios)
    ratio = f"**{median:.2f}x** ({low:.2f} to {high:.2f})"
    print(f"| {name} | {ratio} | {rates} | {p99} | {memory} |", flush=True)


def memory(gate: Envoy, native: Envoy) -> str:
    def resident(envoy: Envoy) -> float:
        return (
            int(Path(f"/proc/{envoy.child.pid}/statm").read_text().split()[1])
            * os.sysconf("SC_PAGE_SIZE")
            / 1e6
        )

    return f"{gate.metric('vm_memory_bytes') / 1e6:.1f}; {resident(gate):.0f} / {resident(native):.0f}"


def warmed(envoy: Envoy, credentials: list[str]) -> Runner:
    load = Load(envoy, credentials)
    load.warm_up()
    return lambda: load.round(0.25 if len(credentials) <= 10_000 else 1)


def one_session(rounds: int) -> None:
    with (
        contenders.provider() as idp,
        contenders.gate(idp) as gate,
        contenders.gate(idp, routes=200) as many,
        contenders.native_chain(idp, sessions=True) as native,
        contenders.no_filter(idp) as bare,
        contenders.noop_filter(idp) as noop,
    ):
        own, theirs = (contenders.sessions(envoy, idp, 1) for envoy in (gate, native))
        # Those that are compared run next to each other.
        runners = [
            warmed(envoy, theirs if envoy is native else own) for envoy in (bare, noop, native, gate, many)
        ]
        nothing, ceiling, chain, ours, with_many = alternate(rounds, runners)
        row(
            f"one warm session ({len(own[0])} / {len(theirs[0])} bytes of cookies)",
            ours,
            chain,
            memory(gate, native),
        )
        row("no filter, with our cookies", nothing, chain)
        row("a wasm filter that does nothing, with our cookies", ceiling, chain)
        row("200 routes, against our 2", with_many, ours)


def one_token(rounds: int) -> None:
    with (
        contenders.provider() as idp,
        contenders.gate(idp) as gate,
        contenders.native_chain(idp, sessions=False) as native,
    ):
        token = contenders.tokens(idp, 1)
        ours, theirs = alternate(rounds, [warmed(gate, token), warmed(native, token)])
        row("one warm bearer token", ours, theirs, memory(gate, native))


def many_sessions(rounds: int, count: int) -> None:
    with (
        contenders.provider() as idp,
        contenders.gate(idp) as gate,
        contenders.native_chain(idp, sessions=True) as native,
    ):
        ours, theirs = alternate(
            rounds, [warmed(envoy, contenders.sessions(envoy, idp, count)) for envoy in (gate, native)]
        )
        time.sleep(0.5)
        checks = gate.metric("signature_checks")
        row(
            f"{count:,} sessions in rotation ({checks:,} signature checks)",
            ours,
            theirs,
            memory(gate, native),
        )
        if checks != count:
            raise SystemExit("a signature was checked twice")


def new_tokens(rounds: int, algorithm: str) -> None:
    """A fresh Envoy for each round has seen none of the tokens. The native cache is off, since
    here it could only cost."""
    with contenders.provider(algorithm) as idp:
        tokens = contenders.tokens(idp, 25_000)

        def run(envoy: Envoy) -> Round:
            with envoy:
                Wire(envoy.port).send("/", tokens[0])
                result = Load(envoy, tokens[1:]).round(1)
            if result.requests >= len(tokens):
                raise SystemExit("this machine used the tokens up; make more")
            return result

        runners = [
            lambda: run(contenders.gate(idp)),
            lambda: run(contenders.native_chain(idp, sessions=False, cache=0)),
        ]
        ours, theirs = alternate(rounds, runners)
        row(f"every {algorithm} token new", ours, theirs)


def latency(rounds: int) -> None:
    with contenders.provider() as idp, contenders.gate(idp) as gate:
        wire, direct = Wire(gate.port), Wire(idp.port)

        def timed(send: Callable[[], int], expected: int) -> float:
            started = time.perf_counter()
            if (status := send()) != expected:
                raise SystemExit(f"expected {expected}, got {status}")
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
        print(f"\nThe provider's token endpoint alone takes {own:.1f} ms (median of {count}). Over that:\n")
        for name, samples in [("a login's callback", logins), ("a request that refreshes", refreshes)]:
            p99 = statistics.quantiles(samples, n=100)[98]
            print(f"- {name} takes {statistics.median(samples) - own:.1f} ms more (p99: {p99 - own:.1f} ms)")


SCENARIOS: dict[str, Callable[[int], None]] = {
    # The quick rounds are repeated more often.
    "session": lambda rounds: one_session(7 * rounds),
    "token": lambda rounds: one_token(7 * rounds),
    "10k": lambda rounds: many_sessions(7 * rounds, 10_000),
    "100k": lambda rounds: many_sessions(rounds, 100_000),
    "rs256": lambda rounds: new_tokens(rounds, "RS256"),
    "es256": lambda rounds: new_tokens(rounds, "ES256"),
    "latency": latency,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench")
    parser.add_argument("--only", nargs="+", choices=SCENARIOS, default=SCENARIOS)
    parser.add_argument("--rounds", type=int, default=9)
    arguments = parser.parse_args()
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    size = (ROOT / "dist/oidc_gate.wasm").stat().st_size
    print(f"Envoy {CURRENT} on {cpu[1] if cpu else 'this machine'}. The module has {size:,} bytes.\n")
    print(
        "| ours / native | ratio (quartiles) | requests/s | p99 ms | MB: our VM; process |\n"
        + "|---" * 5
        + "|"
    )
    for name in arguments.only:
        SCENARIOS[name](arguments.rounds)


main()
