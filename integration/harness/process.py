"""Child processes, ports, and waiting for things."""

import contextlib
import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self, TypeVar

ROOT = Path(__file__).resolve().parents[2]
TOOLS = ROOT / ".tools"
T = TypeVar("T")

# Below the range that the kernel gives to outgoing connections, so none of those can take one.
_ports = (20000 + (os.getpid() * 97 + n) % 10000 for n in range(10000))


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def free_port() -> int:
    return next(port for port in _ports if is_free(port))


def eventually(check: Callable[[], T], what: str = "the condition", timeout: float = 15) -> T:
    """Returns the first true result of `check`. A refused connection counts as false."""
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        with contextlib.suppress(ConnectionError):
            if result := check():
                return result
        time.sleep(0.02)
    raise TimeoutError(f"waited {timeout} s for {what}")


class Process:
    """A child in its own process group, with its output in a file."""

    def __init__(
        self, command: Sequence[str | Path], log: Path, env: Mapping[str, str] | None = None
    ) -> None:
        self.log_path = log
        with log.open("ab") as output:
            self.child = subprocess.Popen(
                command,
                cwd=ROOT,
                env={**os.environ, **(env or {})},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    @property
    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def wait_until(self, ready: Callable[[], object], what: str, timeout: float = 60) -> None:
        def check() -> object:
            if self.child.poll() is not None:
                raise RuntimeError(f"{what} exited:\n{self.log[-1500:]}")
            return ready()

        try:
            eventually(check, what, timeout)
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        if self.child.poll() is None:
            os.killpg(self.child.pid, signal.SIGKILL)
            self.child.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
