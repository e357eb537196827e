"""`make store-load`: what polls, logins, refreshes, logouts and a start cost a three-member etcd."""

import argparse
import contextlib
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from harness.client import bearer
from harness.envoy import COOKIE_SECRET, Bootstrap
from harness.etcd import Etcd, Exchange, Relay
from harness.pool import Lease
from harness.process import eventually
from harness.provider import Provider
from harness.server import Json
from harness.wire import Wire

SAMPLES = 300
CLIENTS = 8


class Rig:
    def __init__(self, stack: contextlib.ExitStack) -> None:
        self.stack = stack
        self.etcd = stack.enter_context(Etcd())
        self.idp = stack.enter_context(Provider())
        self.relay = stack.enter_context(Relay(self.etcd))

    def envoy(self, store: Json, **more: object) -> Lease:
        session = {"secrets": [COOKIE_SECRET], "store": store}
        bootstrap = Bootstrap.of(
            {"providers": [self.idp.settings()], "session": session} | more, self.idp.port
        )
        bootstrap.answer_directly()
        self.etcd.add_clusters(bootstrap)
        return Lease(bootstrap)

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
    gate = rig.stack.enter_context(rig.envoy(rig.relay.settings(), paths={"frontchannel_logout": "/out"}))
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

    repeat_poll("poll, with nothing recent")
    rig.idp.lifetime = 1
    rig.measure("login, with front-channel logouts on", log_in, idle_cpu)
    rig.idp.lifetime = 3600
    time.sleep(1)
    rig.measure(f"refresh, with {len(sessions[0])} bytes of cookies", refresh, idle_cpu)
    rig.measure("logout", log_out, idle_cpu)
    time.sleep(1.5)
    repeat_poll(f"poll, with {sum(each.folder == 'recent' for each in rig.etcd.stored())} recent writes")


def measure_start(rig: Rig, logouts: int) -> None:
    def log_out(gate: Lease, client: int) -> None:
        wire = Wire(gate.port)
        for number in range(client, logouts, CLIENTS):
            body = f"logout_token={rig.idp.logout_token(sid=f's{number}')}"
            assert wire.send("/oauth2/backchannel-logout", method="POST", body=body).status == 200

    rig.etcd.clear()
    with rig.envoy(rig.etcd.settings()) as gate, ThreadPoolExecutor(CLIENTS) as pool:
        list(pool.map(lambda client: log_out(gate, client), range(CLIENTS)))
        eventually(lambda: not gate.metric("store_down"), "the store")

    token = bearer(rig.idp.token(sid="s0"))
    for _ in range(3):
        cpu, start = rig.cpu_seconds(), time.monotonic()
        with rig.envoy(rig.etcd.settings()) as gate:
            while (status := gate.get("/", token).status) == 503:
                assert time.monotonic() < start + 120
            assert status == 401
            seconds, cpu = time.monotonic() - start, rig.cpu_seconds() - cpu
            time.sleep(0.3)
            size = sum(
                gate.stat(f"cluster.etcd-{m.port}.upstream_cx_rx_bytes_total") for m in rig.etcd.members
            )
            print(
                f"A start with {logouts:,} logouts: {seconds:.1f} s, {gate.metric('store_calls')} calls, "
                f"{size / 1e6:.1f} MB, {cpu:.1f} s of etcd's CPU, {gate.metric('logouts_evicted')} evicted",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logouts", type=int, default=29_000, help="the default all but fills the table")
    logouts = parser.parse_args().logouts
    with contextlib.ExitStack() as stack:
        measure_operations(Rig(stack))
    with contextlib.ExitStack() as stack:
        measure_start(Rig(stack), logouts)


if __name__ == "__main__":
    main()
