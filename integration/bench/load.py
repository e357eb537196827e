"""Rounds of wrk against one Envoy."""

import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from harness.envoy import Envoy

CPUS = sorted(os.sched_getaffinity(0))
ENVOY_CPU, WRK_CPU = CPUS[0], CPUS[-1]
CONNECTIONS = 64
PATH = "/api/v1/orders/42"
SCRIPT = Path(__file__).with_name("rotate.lua")
# Rounds of a quarter of a second are repeated more often: most for the rows against the native chain.
QUICK_ROUNDS, OTHER_QUICK_ROUNDS = 7, 3


@dataclass
class Round:
    requests: int
    refused: int
    rate: float
    p99_ms: float


Runner = Callable[[], Round]


def alternate(rounds: int, runners: list[Runner]) -> list[list[Round]]:
    """Machines drift, so the contenders take turns, and the order is reversed every round."""
    results: list[list[Round]] = [[] for _ in runners]
    for number in range(rounds):
        for index in sorted(range(len(runners)), reverse=number % 2 == 1):
            results[index].append(runners[index]())
    return results


def together(rounds: int, runners: list[Runner]) -> list[list[Round]]:
    """The contenders share their core, so a drift slows them alike. That shows small differences."""
    with ThreadPoolExecutor(len(runners)) as pool:
        results = [list(pool.map(lambda run: run(), runners)) for _ in range(rounds)]
    return [list(own) for own in zip(*results, strict=True)]


class Load:
    """Each round goes on through `credentials` where the last one stopped. Without a `rate` in
    requests a second, it keeps Envoy busy."""

    def __init__(self, envoy: Envoy, credentials: list[str], body: str = "", rate: float = 0) -> None:
        self._options = [PATH, str(1000 * CONNECTIONS / rate if rate else 0), body]
        self.envoy, self.count, self.sent = envoy, len(credentials), 0
        self._folder = tempfile.TemporaryDirectory(prefix="oidc-gate-")
        self._file = Path(self._folder.name, "credentials")
        self._file.write_text("\n".join(credentials))

    def warm_up(self) -> None:
        while self.sent <= self.count:
            self.round(1 + self.count // 20_000)

    def round(self, seconds: float) -> Round:
        """A round in which the machine stalled, so that no answer came at all, is run again."""
        for _ in range(3):
            if (result := self._attempt(seconds)).requests:
                return result
        raise RuntimeError(f"Envoy does not answer:\n{self.envoy.log[-1000:]}")

    def _attempt(self, seconds: float) -> Round:
        """Every answer must be 200."""
        redirects = self._redirects()
        wrk = self._start()
        time.sleep(seconds)
        result = self._finish(wrk)

        # wrk takes a redirect for a success, so Envoy's own count decides on those.
        if result.refused or self._redirects() != redirects:
            raise RuntimeError(f"an answer was not 200: {result}\n{self.envoy.log[-1000:]}")
        return result

    def beside(self, runner: Runner) -> Round:
        """The result of `runner` while this load floods Envoy. All of the flood must be refused."""
        wrk = self._start()
        try:
            result = runner()
        finally:
            flood = self._finish(wrk)

        if not 0 < flood.refused == flood.requests:
            raise RuntimeError(f"the flood was not refused: {flood}")
        # The filter holds forged tokens in a line, which must not reach into the next round.
        time.sleep(1.5)
        return result

    def _start(self) -> subprocess.Popen[str]:
        url = f"http://127.0.0.1:{self.envoy.port}"
        command = [
            "taskset",
            "-c",
            str(WRK_CPU),
            "wrk",
            "-t1",
            f"-c{CONNECTIONS}",
            "-d60s",
            "--timeout",
            "60s",
        ]
        command += ["-s", str(SCRIPT), url, "--", str(self._file), str(self.sent), *self._options]
        wrk = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        if not wrk.stdout or wrk.stdout.readline() != "READY\n":
            raise RuntimeError("wrk did not start")
        return wrk

    def _finish(self, wrk: subprocess.Popen[str]) -> Round:
        # wrk counts in whole seconds, so a shorter round is ended by its Ctrl-C handler.
        wrk.send_signal(signal.SIGINT)
        output = wrk.communicate()[0]
        requests, micros, p99, refused, broken = map(int, output.partition("RESULT")[2].split())
        if broken:
            raise RuntimeError(f"a connection failed:\n{output}\n{self.envoy.log[-1000:]}")

        self.sent += requests
        return Round(requests, refused, requests / micros * 1e6, p99 / 1000)

    def _redirects(self) -> int:
        _, count = self.envoy.admin("/stats?filter=^http.main.downstream_rq_3xx$").text.split()
        return int(count)


def warmed(envoy: Envoy, lines: list[str], body: str = "") -> Runner:
    load = Load(envoy, lines, body)
    load.warm_up()
    return lambda: load.round(0.25 if len(lines) <= 10_000 else 1)
