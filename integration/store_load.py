"""`make store-load`: what polls, logins, refreshes, logouts and a start cost a three-member etcd."""

import argparse
import base64
import collections
import contextlib
import functools
import os
import statistics
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness.envoy import COOKIE_SECRET, Bootstrap, Envoy
from harness.etcd import Etcd, Exchange, Relay, encode
from harness.pool import Lease
from harness.process import eventually
from harness.provider import Provider
from harness.server import Json
from harness.wire import Wire

SAMPLES = 300
CLIENTS = 8
PAGE = 128


class Rig:
    def __init__(self, stack: contextlib.ExitStack) -> None:
        self.stack = stack
        self.etcd = stack.enter_context(Etcd())
        self.idp = stack.enter_context(Provider())
        self.relay = stack.enter_context(Relay(self.etcd))

    def bootstrap(self, store: Json, **more: object) -> Bootstrap:
        session = {"secrets": [COOKIE_SECRET], "store": store}
        bootstrap = Bootstrap.of(
            {"providers": [self.idp.settings()], "session": session} | more, self.idp.port
        )
        bootstrap.answer_directly()
        self.etcd.add_clusters(bootstrap)
        return bootstrap

    def revision(self) -> int:
        return int(self.etcd.call("maintenance/status")["header"]["revision"])

    def cpu_seconds(self) -> float:
        return sum(member.metric("process_cpu_seconds_total") for member in self.etcd.members)

    def measure(self, name: str, work: Callable[[], object], idle_cpu: float) -> None:
        """`work` does SAMPLES operations. The polls that go on meanwhile are left out."""
        self.relay.exchanges.clear()
        revision, cpu, start = self.revision(), self.cpu_seconds(), time.monotonic()
        work()
        time.sleep(0.5)
        cpu = self.cpu_seconds() - cpu - idle_cpu * (time.monotonic() - start)
        calls = [each for each in list(self.relay.exchanges) if not each.is_poll]
        print_row(name, calls, SAMPLES, self.revision() - revision, cpu)


def print_row(name: str, calls: list[Exchange], count: int, writes: int, cpu: float) -> None:
    sent, received = sum(each.bytes_sent for each in calls), sum(each.bytes_received for each in calls)
    cells = [
        f"{len(calls) / count:.2f}",
        f"{writes / count:.2f}",
        f"{sent / count:.0f}",
        f"{received / count:.0f}",
    ]
    print(f"| {name} | {' | '.join(cells)} | {cpu / count * 1000:.1f} |", flush=True)


def measure_operations(rig: Rig) -> None:
    gate = rig.stack.enter_context(
        Lease(rig.bootstrap(rig.relay.settings(shares_with_0_2=False), paths={"frontchannel_logout": "/out"}))
    )
    wire, sessions = Wire(gate.port), list[str]()
    time.sleep(2)
    rig.relay.exchanges.clear()
    cpu = rig.cpu_seconds()
    time.sleep(10)
    idle_cpu, polls = (rig.cpu_seconds() - cpu) / 10, list(rig.relay.exchanges)
    print(
        f"An idle replica makes {len(polls) / 10:.1f} calls a second; etcd uses {idle_cpu:.1%} of a core.\n"
    )
    print(
        "| each | calls | writes | bytes sent | bytes received | etcd's CPU, ms |\n|---|---|---|---|---|---|"
    )

    def log_in() -> None:
        sessions.extend(wire.log_in(rig.idp) for _ in range(SAMPLES))

    def refresh() -> None:
        for number, old in enumerate(sessions):
            sessions[number] = f"cookie: {wire.send('/', old).cookies}"
            assert wire.send("/", sessions[number]).status == 200

    def log_out() -> None:
        for session in sessions:
            assert wire.send("/oauth2/logout", session).status == 302

    def repeat_poll(name: str) -> None:
        """As many replicas would."""
        poll = next(each for each in reversed(list(rig.relay.exchanges)) if each.is_poll)
        cpu = rig.cpu_seconds()
        rig.etcd.repeat(poll.method, poll.request, 5 * SAMPLES)
        print_row(name, [poll], 1, 0, (rig.cpu_seconds() - cpu) / (5 * SAMPLES))

    repeat_poll("poll")
    rig.idp.lifetime = 1
    rig.measure("login, with front-channel logouts on", log_in, idle_cpu)
    rig.idp.lifetime = 3600
    time.sleep(1)
    rig.measure(f"refresh, with {len(sessions[0])} bytes of cookies", refresh, idle_cpu)
    rig.measure("logout", log_out, idle_cpu)


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def fill(rig: Rig, records: int) -> None:
    """Replaces a site's log with one of random logouts, in the format of src/revocation/pages.rs."""
    [head] = [stored for stored in rig.etcd.stored() if stored.folder == "head"]
    now, pages = int(time.time()), records // PAGE
    expires = varint(now + 86_400)
    logout = b"\5" + varint(now * 1000) + varint(now) + varint(now * 1000) + expires

    def put(name: str, value: bytes) -> Json:
        key = encode(head.key.removesuffix("head") + name)
        return {"request_put": {"key": key, "value": base64.b64encode(b"\2" + value).decode()}}

    def page(number: int) -> Json:
        body = b"".join(os.urandom(16) + logout for _ in range(PAGE))
        return put(f"page/{1:016x}/{2**64 - 1 - number:016x}", varint(PAGE) + body)

    for first in range(0, pages, 100):
        rig.etcd.call("kv/txn", success=[page(number) for number in range(first, min(first + 100, pages))])
    rig.etcd.call(
        "kv/txn", success=[put("head", os.urandom(12) + varint(1) + varint(pages) + expires + b"\0\0")]
    )


def cpu_and_memory(gate: Envoy) -> tuple[float, float]:
    """Seconds, and resident megabytes."""
    fields = Path(f"/proc/{gate.child.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"), int(fields[21]) * 4096 / 1e6


def compare_warm_requests(gates: list[Envoy], session: str) -> float:
    """The second's CPU time for a request over the first's: the median of rounds. Both run at
    once, so that a machine whose speed drifts slows them alike."""

    def cost(gate: Envoy) -> float:
        before = cpu_and_memory(gate)[0]
        command = ["wrk", "-t1", "-c16", "-d3s", "-H", session, gate.url]
        report = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        assert "Non-2xx" not in report, report
        return (cpu_and_memory(gate)[0] - before) / int(report.split(" requests in")[0].split()[-1])

    with ThreadPoolExecutor(2) as pool:
        rounds = (pool.map(cost, gates) for _ in range(15))
        return statistics.median(second / first for first, second in rounds)


def measure_scale(rig: Rig, records: int) -> None:
    def start(name: str) -> Envoy:
        bootstrap = rig.bootstrap(rig.etcd.settings(), name=name, paths={"ready": "/ready"})
        return rig.stack.enter_context(Envoy(bootstrap))

    first = start("oidc_gate")
    wire = Wire(first.port)
    sessions = [wire.log_in(rig.idp) for _ in range(2_000)]
    wire.send("/oauth2/logout", sessions.pop())
    first.stop()
    fill(rig, records)

    empty = start("empty")
    cpu, gate, began = rig.cpu_seconds(), start("oidc_gate"), time.monotonic()
    eventually(lambda: gate.get("/ready").status == 200, "the load", 300)
    seconds, cpu = time.monotonic() - began, rig.cpu_seconds() - cpu
    for each in (empty, gate):
        with ThreadPoolExecutor(CLIENTS) as pool:
            ended = list(pool.map(functools.partial(count_refused, each, sessions), range(CLIENTS)))
    memory = cpu_and_memory(gate)[1] - cpu_and_memory(empty)[1]
    print(
        f"\nA start with {gate.metric('revocation_records'):,} records: {seconds:.1f} s, "
        f"{gate.metric('store_calls')} calls, {cpu:.1f} s of etcd's CPU, {memory:.0f} MB more memory, "
        f"{gate.metric('logouts_evicted')} evicted, {max(ended)} of {len(sessions)} other sessions ended",
        flush=True,
    )
    assert gate.metric("revocation_records") >= records // PAGE * PAGE and not max(ended)
    assert seconds <= 30 and memory <= 150
    print(f"A warm request costs {compare_warm_requests([empty, gate], sessions[0]):.3f} times as much.")


def count_refused(gate: Envoy, sessions: list[str], _: int) -> int:
    wire = Wire(gate.port)
    return sum(wire.send("/", session).status != 200 for session in sessions)


def measure_writes(rig: Rig, count: int) -> None:
    """For a user other than root, a write costs etcd more for each key that shares its lease."""
    wire, times = Wire(rig.stack.enter_context(Lease(rig.bootstrap(rig.etcd.settings()))).port), []
    for number in range(count):
        body = f"logout_token={rig.idp.logout_token(sid=f's{number}')}"
        start = time.monotonic()
        assert wire.send("/oauth2/backchannel-logout", method="POST", body=body).status == 200
        times.append(time.monotonic() - start)
    leases = collections.Counter(stored.lease for stored in rig.etcd.stored())
    first, last = (statistics.median(part) * 1000 for part in (times[:200], times[-200:]))
    print(
        f"\nOf {count:,} back-channel logouts, the first take {first:.0f} ms and the last {last:.0f} ms. "
        f"The fullest of {len(leases)} leases has {max(leases.values())} keys."
    )
    # A patched etcd takes 4.5 ms for a write with so many.
    assert max(leases.values()) <= 1_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=1_000_064)
    parser.add_argument("--logouts", type=int, default=3_000)
    options = parser.parse_args()
    scale = functools.partial(measure_scale, records=options.records)
    for measure in (measure_operations, scale, functools.partial(measure_writes, count=options.logouts)):
        with contextlib.ExitStack() as stack:
            measure(Rig(stack))


if __name__ == "__main__":
    main()
