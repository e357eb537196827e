"""Rounds of wrk against one Envoy."""

import os
import signal
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from harness.envoy import Envoy

CPUS = sorted(os.sched_getaffinity(0))
ENVOY_CPU, WRK_CPU = CPUS[0], CPUS[-1]
CONNECTIONS = 64
PATH = "/api/v1/orders/42"


@dataclass
class Round:
    requests: int
    rate: float
    p99_ms: float


class Load:
    """Each round goes on through `credentials` where the last one stopped."""

    def __init__(self, envoy: Envoy, credentials: list[str]) -> None:
        self.envoy, self.count, self.sent = envoy, len(credentials), 0
        self._folder = tempfile.TemporaryDirectory(prefix="oidc-gate-")
        self._file = Path(self._folder.name, "credentials")
        self._file.write_text("\n".join(credentials))

    def warm_up(self) -> None:
        while self.sent <= self.count:
            self.round(1 + self.count // 20_000)

    def round(self, seconds: float) -> Round:
        others = self._other_answers()
        script = Path(__file__).with_name("rotate.lua")
        wrk = [
            "wrk",
            "-t1",
            f"-c{CONNECTIONS}",
            "-d60s",
            "-s",
            str(script),
            f"http://127.0.0.1:{self.envoy.port}",
        ]
        command = ["taskset", "-c", str(WRK_CPU), *wrk, "--", str(self._file), str(self.sent), PATH]
        # wrk counts in whole seconds, so a shorter round is ended by its Ctrl-C handler.
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
            assert child.stdout and child.stdout.readline() == "READY\n"
            time.sleep(seconds)
            child.send_signal(signal.SIGINT)
            output = child.stdout.read()
        requests, micros, p99, errors = map(int, output.partition("RESULT")[2].split())
        # wrk takes a redirect for a success, so Envoy's own count decides.
        if errors or self._other_answers() != others:
            raise SystemExit(f"an answer was not 200:\n{output}\n{self.envoy.log[-1000:]}")
        self.sent += requests
        return Round(requests, requests / micros * 1e6, p99 / 1000)

    def _other_answers(self) -> int:
        lines = self.envoy.admin("/stats?filter=^http.main.downstream_rq_[1345]xx$").text.splitlines()
        assert len(lines) == 4, lines
        return sum(int(line.split()[1]) for line in lines)
