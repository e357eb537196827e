"""What one feature costs: our filter with it, against our filter without."""

import contextlib
import json
import resource
import socket
import time
from functools import partial
from hashlib import sha256

from harness import native
from harness.client import bearer
from harness.envoy import BUFFER, TYPES, Bootstrap, Envoy
from harness.keys import Key
from harness.process import eventually
from harness.server import Json

from . import contenders, credentials
from .contenders import start
from .load import OTHER_QUICK_ROUNDS, QUICK_ROUNDS, Load, alternate, together, warmed
from .report import Report, Table

STREAMS = 10_000


def variations(report: Report, rounds: int) -> None:
    with credentials.provider() as idp, start(contenders.gate(idp)) as gate:
        cookies = credentials.session(gate, idp)
        plain = warmed(gate, cookies)

        assertion = {"keys": [Key("ES256").private_pem], "audience": "app"}
        headers = {"x-forwarded-user": "$user", "x-forwarded-email": "email", "x-forwarded-groups": "$roles"}
        variants = {
            "no filter at all": contenders.no_filter(idp),
            "`filter_state: [outcome]`": contenders.gate(idp, filter_state=["outcome"]),
            "200 routes in place of 2": contenders.gate(idp, routes=contenders.routes(200)),
            "neither the buffer nor the guard": contenders.alone(idp),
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
            loads = [Load(own, lines or credentials.session(own, idp)) for own in (first, second)]
            for load in loads:
                load.warm_up()
            more, fewer = together(2 * rounds, [partial(load.round, 1) for load in loads])
        report.add(Table.FEATURES, name, more, fewer)

    with credentials.provider() as idp:
        compare("a rule of 20 nodes, against none", requiring({"any_of": choices}), contenders.gate(idp))
        compare("10,000 networks, against 10", with_networks(10_000), with_networks(10))
        compare("10,000 API keys, against 10", with_keys(10_000), with_keys(10), ["x-api-key: key-7"])


def mcp(report: Report, rounds: int) -> None:
    """Both proxy to an app that reads the whole body."""
    arguments = {f"field{n}": "some words " * 8 for n in range(20)}
    params = {"name": "search", "arguments": arguments}
    body = json.dumps({"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params})
    tools = {"search": {"roles": ["staff"]}, "delete_*": {"roles": ["admin"]}}
    buffer = {"@type": f"{TYPES}filters.http.{BUFFER}", "max_request_bytes": 1 << 20}

    with credentials.provider() as idp:
        checking = contenders.gate(idp, routes=[{"prefix": "/api/v1/orders", "mcp": {"tools": tools}}])
        checking.hold_mcp_bodies()
        reader = native.use(contenders.gate(idp), [{"name": "buffer", "typed_config": buffer}])
        with (
            contenders.upstream(reader) as app,
            start(contenders.proxying(checking, app)) as first,
            start(contenders.proxying(contenders.gate(idp), app)) as second,
        ):
            token = credentials.tokens(idp, 1)
            runners = [warmed(envoy, token, body) for envoy in (first, second)]
            checked, unchecked = alternate(OTHER_QUICK_ROUNDS * rounds, runners)
            # A refused call has the status 200 too.
            if first.metric("decisions_denied"):
                raise RuntimeError("the call was refused")
    name = f"an MCP call of {len(body) / 1000:.1f} KB that is checked, against one that is not"
    report.add(Table.FEATURES, name, checked, unchecked)


def open_streams(report: Report, rounds: int) -> None:
    """Envoy's fault filter keeps the requests of one user open."""
    fault = {"delay": {"fixed_delay": "600s", "percentage": {"numerator": 100}}}
    waits = {"headers": [{"name": "x-wait", "present_match": True}]}
    keeper = {
        "name": "fault",
        "typed_config": {"@type": f"{TYPES}filters.http.fault.v3.HTTPFault"} | fault | waits,
    }
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    with credentials.provider() as idp, contextlib.ExitStack() as stack:

        def closing() -> Envoy:
            revocation = {"close_streams": True, "operators": {"roles": ["staff"]}}
            bootstrap = contenders.gate(idp, revocation=revocation)
            bootstrap.filters.insert(-1, keeper)
            return stack.enter_context(start(bootstrap))

        busy, idle = closing(), closing()
        user, dismissed = credentials.tokens(idp, 2)
        runners = [warmed(envoy, [user]) for envoy in (busy, idle)]
        for _ in range(STREAMS):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", busy.port)))
            client.sendall(f"GET / HTTP/1.1\r\nhost: localhost\r\nx-wait: 1\r\n{dismissed}\r\n\r\n".encode())
        eventually(lambda: busy.stat("http.main.downstream_rq_active") >= STREAMS, "the streams", 60)
        many, none = alternate(QUICK_ROUNDS * rounds, runners)
        report.add(Table.FEATURES, f"`close_streams` with {STREAMS:,} open, against none open", many, none)

        began = time.monotonic()
        headers = bearer(idp.token()) | {"content-type": "application/json"}
        busy.get("/oauth2/end-sessions", headers, "POST", b'{"user": "user000001"}')
        eventually(lambda: not busy.stat("http.main.downstream_rq_active"), "the end of the streams")
        report.note(f"An order closes {STREAMS:,} open requests in {time.monotonic() - began:.1f} s.")
