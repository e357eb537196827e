"""`make soak`, second part: three Envoys and three etcd members, with one fault after another.

It fails on a trap, on a session that is lost, on a refresh token that is presented twice, on a
logout that does not hold everywhere, and on idle work or memory that grows with reloads.
"""

import argparse
import contextlib
import itertools
import random
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from email.message import Message
from pathlib import Path

from harness.client import Browser, Response, bearer, post_form
from harness.envoy import COOKIE_SECRET, CURRENT, OLDEST, Bootstrap
from harness.etcd import Etcd
from harness.pool import Lease
from harness.process import eventually
from harness.provider import Provider
from harness.server import Answer, Call

USERS = 4
FAULT_SECONDS = 6
LOGOUT_SECONDS = 2
IDLE_SECONDS = 10
FRONT_CHANNEL = "/oauth2/frontchannel-logout"


class Fleet:
    def __init__(self, stack: contextlib.ExitStack) -> None:
        self.stack, self.random = stack, random.Random(0)
        self.etcd = stack.enter_context(Etcd(3, ["--pre-vote", "--auto-compaction-retention=1m"]))
        self.idp = stack.enter_context(Provider())
        self.idp.lifetime = 2
        self.idp.routes["/token"] = self.count_refreshes
        self.redeemed: Counter[str] = Counter()
        self.login_lock = threading.Lock()
        self.edition = itertools.count()
        self.gates = [self.start_envoy(version) for version in (CURRENT, OLDEST, CURRENT)]

    def count_refreshes(self, call: Call) -> Answer:
        if token := call.fields.get("refresh_token"):
            self.redeemed[token] += 1
        return self.idp.token_endpoint(call)

    def start_envoy(self, version: str) -> Lease:
        settings = {
            "providers": [self.idp.settings(revoke_on_logout=False)],
            "session": {"secrets": [COOKIE_SECRET], "store": self.etcd.settings()},
            "paths": {"frontchannel_logout": FRONT_CHANNEL},
        }
        bootstrap = Bootstrap.of(settings, self.idp.port)
        bootstrap.answer_directly()
        self.etcd.add_clusters(bootstrap)
        return self.stack.enter_context(Lease(bootstrap, version=version, alone=True))

    def reload(self, gate: Lease) -> None:
        gate.reload(routes=[{"prefix": f"/edition-{next(self.edition)}", "access": "public"}])

    def wait_for_store(self) -> None:
        self.etcd.start()
        eventually(lambda: not any(gate.metric("store_down") for gate in self.gates), "the store", 60)

    def kill_the_leader(self) -> None:
        self.etcd.leader().kill()
        time.sleep(FAULT_SECONDS)

    def kill_a_follower(self) -> None:
        leader = self.etcd.leader()
        self.random.choice([member for member in self.etcd.members if member is not leader]).kill()
        time.sleep(FAULT_SECONDS)

    def freeze_a_follower(self) -> None:
        leader = self.etcd.leader()
        member = self.random.choice([member for member in self.etcd.members if member is not leader])
        member.freeze()
        time.sleep(FAULT_SECONDS)
        member.thaw()

    def kill_the_store(self) -> None:
        self.etcd.kill()
        time.sleep(FAULT_SECONDS)

    def reload_every_envoy(self) -> None:
        for gate in self.gates * 3:
            self.reload(gate)
            time.sleep(FAULT_SECONDS / 9)

    def replace_an_envoy(self) -> None:
        """As in a rolling restart: the old one gets no more requests, and a moment for its last."""
        old, self.gates[0] = self.gates[0], self.start_envoy(CURRENT)
        time.sleep(FAULT_SECONDS / 2)
        check_no_trap(old)
        old.stop()


class User:
    """Each page makes a request to every replica at once."""

    def __init__(self, number: int, fleet: Fleet) -> None:
        self.number, self.fleet, self.random = number, fleet, random.Random(number)
        self.browser, self.sid = Browser("http://localhost"), ""
        self.ended: list[dict[str, str]] = []
        self.statuses: Counter[int] = Counter()

    def run(self, stop: threading.Event, keeps_to_one_replica: bool) -> None:
        with ThreadPoolExecutor(len(self.fleet.gates)) as pool:
            while not stop.wait(0.02):
                gates = list(self.fleet.gates)
                if keeps_to_one_replica:
                    gates = [gates[self.number % len(gates)]]
                if not self.sid:
                    self.log_in(self.random.choice(gates))
                elif self.random.random() < 0.01:
                    self.log_out(self.random.choice(gates))
                else:
                    self.load_page(pool, gates)

    def load_page(self, pool: ThreadPoolExecutor, gates: list[Lease]) -> None:
        cookies = self.browser.cookie_header
        responses = list(pool.map(lambda gate: again_if_cut(lambda: gate.get("/", cookies)), gates))
        self.statuses.update(response.status for response in responses)
        for response in responses:
            if response.status not in (200, 503):
                raise AssertionError(f"a session was lost: {response.refusal}")

        newest = max(responses, key=lambda response: len(response.set_cookies))
        for line in newest.set_cookies:
            name, _, value = line.partition(";")[0].partition("=")
            self.browser.cookies[name] = value

    def log_in(self, gate: Lease) -> None:
        self.browser = Browser("http://localhost", {"localhost": gate.port})
        redirect = again_if_cut(self.browser.step)
        with self.fleet.login_lock:
            answer = self.fleet.idp.authorize(Call("GET", redirect.location, Message(), b""))
            self.sid = self.fleet.idp.last_sid
        done = again_if_cut(lambda: self.browser.step(answer.headers["location"]))
        if done.status != 302:
            raise AssertionError(f"a login failed: {done.refusal}")

    def log_out(self, gate: Lease) -> None:
        cookies, token = self.browser.cookie_header, self.fleet.idp.logout_token(sid=self.sid)
        channels: list[Callable[[], Response]] = [
            lambda: gate.get("/oauth2/logout", cookies),
            lambda: gate.get(f"{FRONT_CHANNEL}?sid={self.sid}"),
            lambda: post_form(f"{gate.url}/oauth2/backchannel-logout", {"logout_token": token}),
        ]
        response = again_if_cut(self.random.choice(channels))
        if response.status not in (200, 302):
            raise AssertionError(f"a logout failed: {response.refusal}")
        self.ended.append(cookies)
        self.sid = ""


def again_if_cut(send: Callable[[], Response]) -> Response:
    """A listener that is being replaced may close a connection that it has just accepted."""
    try:
        return send()
    except ConnectionError:
        return send()


def check_no_trap(gate: Lease) -> None:
    if gate.trapped:
        raise SystemExit(f"the VM trapped:\n{gate.log[-2000:]}")


@contextlib.contextmanager
def traffic(users: list[User], keeps_to_one_replica: bool) -> Iterator[None]:
    stop = threading.Event()
    with ThreadPoolExecutor(len(users)) as pool:
        runs = [pool.submit(user.run, stop, keeps_to_one_replica) for user in users]
        try:
            yield
        finally:
            stop.set()
        for run in runs:
            run.result()


def run_faults(fleet: Fleet, rounds: int) -> None:
    users = [User(number, fleet) for number in range(USERS)]
    faults = [fleet.kill_the_leader, fleet.reload_every_envoy, fleet.kill_a_follower]
    faults += [fleet.kill_the_store, fleet.replace_an_envoy, fleet.freeze_a_follower]
    for fault in faults * rounds:
        # Without the store, replicas race for a refresh token.
        with traffic(users, keeps_to_one_replica=fault == fleet.kill_the_store):
            fault()
            fleet.wait_for_store()

        time.sleep(LOGOUT_SECONDS)
        ended = [cookies for user in users for cookies in user.ended[:5] + user.ended[5:][-20:]]
        for gate, cookies in itertools.product(fleet.gates, ended):
            if gate.get("/", cookies).refusal != (401, "logged_out"):
                raise SystemExit(f"after {fault.__name__}, a logout did not hold")
        if any(times > 1 for times in fleet.redeemed.values()):
            raise SystemExit(f"after {fault.__name__}, a refresh token was presented twice")

        statuses = sum((user.statuses for user in users), Counter[int]())
        logouts = sum(len(user.ended) for user in users)
        counts = f"{dict(statuses)}, {len(fleet.redeemed)} refreshes, {logouts} logouts"
        print(f"{fault.__name__.replace('_', ' '):>18}: {counts}", flush=True)


@dataclass
class IdleCost:
    """What Envoy's workers do without requests. A timer that is left running shows as wake-ups."""

    share_of_a_core: float
    wake_ups_per_second: float

    @classmethod
    def of(cls, gate: Lease) -> "IdleCost":
        threads = Path(f"/proc/{gate.child.pid}/task").iterdir()
        workers = [thread for thread in threads if (thread / "comm").read_text().startswith("wrk:")]

        def total(column: int) -> int:
            return sum(int((worker / "schedstat").read_text().split()[column]) for worker in workers)

        eventually(gate.is_drained, "the drain", 60)
        time.sleep(2)
        nanoseconds, wake_ups = total(0), total(2)
        time.sleep(IDLE_SECONDS)
        return cls((total(0) - nanoseconds) / 1e9 / IDLE_SECONDS, (total(2) - wake_ups) / IDLE_SECONDS)

    def __str__(self) -> str:
        return f"{self.share_of_a_core:.2%} of a core and {self.wake_ups_per_second:.0f} wake-ups a second"


def run_reloads(fleet: Fleet, gate: Lease, reloads: int) -> None:
    before = IdleCost.of(gate)
    sizes = []
    for _ in range(2):
        for number in range(reloads // 2):
            fleet.reload(gate)
            if gate.get("/", bearer(fleet.idp.token())).status != 200:
                raise SystemExit("a good token was refused after a reload")
            # The VM's size follows how many configurations are draining at once.
            if number % 20 == 19:
                eventually(gate.is_drained, "the drain")
        sizes.append(gate.metric("vm_memory_bytes") / 1e6)
    after = IdleCost.of(gate)

    version = gate.admin("/server_info").json["version"].split("/")[1]
    print(f"Envoy {version}, idle: {before}; after {reloads} reloads: {after}")
    print(f"  VM {sizes[0]:.1f} MB halfway and {sizes[1]:.1f} MB at the end", flush=True)
    if after.wake_ups_per_second > before.wake_ups_per_second * 1.5 or sizes[1] > sizes[0] * 1.2 + 1:
        raise SystemExit("reloads left something behind")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="how often each fault happens")
    parser.add_argument("--reloads", type=int, default=400)
    options = parser.parse_args()
    with contextlib.ExitStack() as stack:
        fleet = Fleet(stack)
        run_faults(fleet, options.rounds)
        for gate in fleet.gates[:2] if options.reloads else []:
            run_reloads(fleet, gate, options.reloads)
        for gate in fleet.gates:
            check_no_trap(gate)
    print("No session lost, no token redeemed twice, every logout held, and nothing left by reloads.")


if __name__ == "__main__":
    main()
