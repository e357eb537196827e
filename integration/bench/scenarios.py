"""What is measured. Each scenario adds its rows to the report."""

import os
import statistics
import time
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from urllib.parse import urlencode

from harness.envoy import Bootstrap, Envoy
from harness.keys import Key
from harness.oauth2_proxy import built
from harness.server import Json
from harness.wire import Wire

from . import contenders, credentials, oauth2_proxy
from .contenders import start
from .load import Load, Round, Runner, alternate
from .report import Report, Table

# Rounds of a quarter of a second are repeated more often: most for the rows against the native chain.
QUICK_ROUNDS, OTHER_QUICK_ROUNDS = 7, 3


def warmed(envoy: Envoy, lines: list[str]) -> Runner:
    load = Load(envoy, lines)
    load.warm_up()
    return lambda: load.round(0.25 if len(lines) <= 10_000 else 1)


def memory(gate: Envoy, chain: Envoy) -> str:
    def resident(envoy: Envoy) -> float:
        pages = int(Path(f"/proc/{envoy.child.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    return f"{gate.metric('vm_memory_bytes') / 1e6:.1f}; {resident(gate):.0f} / {resident(chain):.0f}"


def one_session(report: Report, rounds: int) -> None:
    with (
        credentials.provider() as idp,
        start(contenders.gate(idp)) as gate,
        start(contenders.as_shipped(idp)) as shipped,
        start(contenders.native_sessions(idp)) as chain,
    ):
        own, theirs = credentials.session(gate, idp), credentials.session(chain, idp)
        # Those that are compared run next to each other.
        runners = [warmed(gate, own), warmed(chain, theirs), warmed(shipped, own)]
        ours, native, guarded = alternate(QUICK_ROUNDS * rounds, runners)

        report.add(Table.NATIVE, "one warm session", ours, native, memory(gate, chain))
        report.add(Table.NATIVE, "the same, with the buffer and the guard", guarded, native)
        report.note(f"A session has {len(own[0]):,} bytes of cookies, and a native one {len(theirs[0]):,}.")


def one_token(report: Report, rounds: int) -> None:
    with (
        credentials.provider() as idp,
        start(contenders.gate(idp)) as gate,
        start(contenders.native_tokens(idp)) as chain,
    ):
        token = credentials.tokens(idp, 1)
        ours, native = alternate(QUICK_ROUNDS * rounds, [warmed(gate, token), warmed(chain, token)])
        report.add(Table.NATIVE, "one warm bearer token", ours, native, memory(gate, chain))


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
        if again := gate.metric("signature_checks") - checks:
            report.note(
                f"With {count:,} sessions, {again:,} signatures were checked again after the warm-up."
            )


def upstream(report: Report, rounds: int) -> None:
    with (
        credentials.provider() as idp,
        contenders.upstream(idp) as app,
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
    program = built()
    if program is None:
        report.note("oauth2-proxy was left out: building it takes Go.")
        return

    with (
        credentials.provider() as idp,
        oauth2_proxy.OAuth2Proxy(program, idp) as proxy,
        start(contenders.gate(idp)) as gate,
        start(proxy.bootstrap()) as asking,
    ):
        runners = [warmed(envoy, credentials.session(envoy, idp)) for envoy in (gate, asking)]
        ours, theirs = alternate(2 * rounds, runners)
        report.add(Table.OAUTH2_PROXY, "one warm session", ours, theirs)

        token = credentials.tokens(idp, 1)
        ours, theirs = alternate(2 * rounds, [warmed(gate, token), warmed(asking, token)])
        report.add(Table.OAUTH2_PROXY, "one warm bearer token", ours, theirs)


def variations(report: Report, rounds: int) -> None:
    with credentials.provider() as idp, start(contenders.gate(idp)) as gate:
        cookies = credentials.session(gate, idp)
        plain = warmed(gate, cookies)

        assertion = {"keys": [Key("ES256").private_pem], "audience": "app"}
        headers = {"x-forwarded-user": "$user", "x-forwarded-email": "email", "x-forwarded-groups": "$roles"}
        variants = {
            "no filter at all": contenders.no_filter(idp),
            "a wasm filter that does nothing": contenders.noop_filter(idp),
            "`filter_state: [outcome]`": contenders.gate(idp, filter_state=["outcome"]),
            "200 routes in place of 2": contenders.gate(idp, routes=contenders.routes(200)),
            "the buffer and the guard of `envoy.yaml`": contenders.as_shipped(idp),
            "an ES256 `assertion` in a fourth header": contenders.gate(
                idp, assertion=assertion, headers=headers | {"x-assertion": "$assertion"}
            ),
        }
        for name, bootstrap in variants.items():
            with start(bootstrap) as envoy:
                varied, default = alternate(2 * rounds, [warmed(envoy, cookies), plain])
            report.add(Table.VARIATIONS, name, varied, default)


def rules(report: Report, rounds: int) -> None:
    """The user meets only the last choice of the tree, so all of its 20 nodes are judged."""
    choices: list[Json] = [{"roles": [f"team{n}"]} for n in range(7)]
    choices += [{"users": [f"user{n}"]} for n in range(4)]
    choices += [{"claims": {"department": f"d{n}"}} for n in range(4)]
    choices += [{"email_domains": ["example.com"], "credentials": ["session"], "not": {"roles": ["guest"]}}]

    def requiring(require: Json) -> Bootstrap:
        return contenders.gate(
            idp, routes=[*contenders.routes(2)[:1], {"prefix": "/api/v1/orders", "require": require}]
        )

    def with_networks(count: int) -> Bootstrap:
        others = [f"10.{n // 100}.{n % 100 * 2}.0/24" for n in range(count - 1)]
        return requiring({"networks": ["127.0.0.1", *others]})

    def with_keys(count: int) -> Bootstrap:
        keys = [{"sha256": sha256(f"key-{n}".encode()).hexdigest(), "user": f"job{n}"} for n in range(count)]
        return contenders.gate(idp, api_keys={"keys": keys})

    def compare(name: str, varied: Bootstrap, base: Bootstrap, lines: list[str] | None = None) -> None:
        with start(varied) as first, start(base) as second:
            runners = [warmed(own, lines or credentials.session(own, idp)) for own in (first, second)]
            more, fewer = alternate(QUICK_ROUNDS * rounds, runners)
        report.add(Table.RULES, name, more, fewer)

    with credentials.provider() as idp:
        compare("a rule of 20 nodes, against none", requiring({"any_of": choices}), contenders.gate(idp))
        compare("10,000 networks, against 10", with_networks(10_000), with_networks(10))
        compare("10,000 API keys, against 10", with_keys(10_000), with_keys(10), ["x-api-key: key-7"])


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
    "session": one_session,
    "upstream": upstream,
    "token": one_token,
    "10k": lambda report, rounds: many_sessions(report, QUICK_ROUNDS * rounds, 10_000),
    "100k": lambda report, rounds: many_sessions(report, rounds, 100_000),
    "rs256": lambda report, rounds: new_tokens(report, rounds, "RS256"),
    "es256": lambda report, rounds: new_tokens(report, rounds, "ES256"),
    "oauth2-proxy": against_oauth2_proxy,
    "variations": variations,
    "rules": rules,
    "flood": flood,
    "latency": latency,
}
