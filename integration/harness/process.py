"""Child processes, ports, and waiting for things."""

import contextlib
import fcntl
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Self, TypeVar

ROOT = Path(__file__).resolve().parents[2]
TOOLS = ROOT / ".tools"
T = TypeVar("T")

# Below the range that the kernel gives to outgoing connections, so none of those can take one.
PORTS = range(12000, 32000)
PORTS_PER_CLAIM = 50


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def _claimed_ports() -> Iterator[int]:
    """Claims ports in blocks, each by a file lock that lasts as long as this process."""
    folder = Path(tempfile.gettempdir(), f"oidc-gate-ports-{os.getuid()}")
    folder.mkdir(exist_ok=True)
    for first in PORTS[::PORTS_PER_CLAIM]:
        claim = os.open(folder / str(first), os.O_CREAT | os.O_RDWR, 0o600)
        try:
            fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(claim)
            continue
        yield from range(first, first + PORTS_PER_CLAIM)


_ports, _ports_lock = _claimed_ports(), threading.Lock()


def free_port() -> int:
    """A port that no other call gets, in this process or in another."""
    with _ports_lock:
        return next(port for port in _ports if is_free(port))


def installed(name: str, install: Callable[[Path], object]) -> Path:
    """`.tools/name`. If it is missing, one process has `install` create it, and the others wait."""
    TOOLS.mkdir(exist_ok=True)
    with (TOOLS / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (TOOLS / name).exists():
            with tempfile.TemporaryDirectory(dir=TOOLS) as folder:
                install(Path(folder, name))
                Path(folder, name).rename(TOOLS / name)
    return TOOLS / name


def debian_program(name: str, package: str) -> Path:
    """The one on the path, or Debian's. That is only unpacked: installing it would start a service."""

    def unpack(folder: Path) -> None:
        if not shutil.which("apt-get"):
            raise RuntimeError(f"Missing: {name}")
        if os.getuid() == 0:
            # The same lock as in scripts/need.
            subprocess.run(["flock", "/etc/apt", "apt-get", "update", "-qq"], check=True)
        subprocess.run(["apt-get", "download", "-qq", package], cwd=folder.parent, check=True)
        subprocess.run(["dpkg-deb", "--extract", next(folder.parent.glob("*.deb")), folder], check=True)

    return Path(shutil.which(name) or installed(package, unpack) / "usr/bin" / name)


def eventually(
    check: Callable[[], T], what: str = "the condition", timeout: float = 15, pause: float = 0.02
) -> T:
    """Returns the first true result of `check`. A refused connection counts as false."""
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        with contextlib.suppress(ConnectionError):
            if result := check():
                return result
        time.sleep(pause)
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
