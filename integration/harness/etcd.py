"""A real etcd cluster with a password, on loopback, and a relay that sees the calls to it."""

import base64
import json
import os
import shutil
import signal
import subprocess
import tempfile
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from .client import request
from .envoy import Bootstrap
from .process import Process, debian_program, eventually, free_port, installed
from .server import Answer, Call, Json, Server

USER, PASSWORD = "oidc-gate", "s3cret of the store"
PREFIX, PREFIX_END = "oidc-gate/", "oidc-gate0"
ROOT_PASSWORD = "root"
MAIN = """package main
import ("os"; "go.etcd.io/etcd/server/v3/etcdmain")
func main() { etcdmain.Main(os.Args) }
"""


def binary() -> Path:
    """Debian's, or with ETCD_VERSION that release, built with Go."""
    version = os.environ.get("ETCD_VERSION")
    if not version:
        return debian_program("etcd", "etcd-server")

    def install(folder: Path) -> None:
        folder.mkdir()
        (folder / "main.go").write_text(MAIN)
        (folder / "go.mod").write_text(f"module etcd\nrequire go.etcd.io/etcd/server/v3 v{version}\n")
        subprocess.run(["go", "build", "-mod=mod"], cwd=folder, check=True)

    return installed(f"etcd-{version}", install) / "etcd"


def encode(text: str) -> str:
    return base64.b64encode(text.encode()).decode()


@dataclass
class Stored:
    key: str
    value: bytes
    lease: str | None

    @property
    def site(self) -> str:
        return self.key.split("/")[1]

    @property
    def folder(self) -> str:
        return self.key.split("/")[2]


class Member:
    process: Process

    def __init__(self, name: str, folder: Path) -> None:
        self.name, self.data = name, folder / name
        self.port = free_port()
        self.url, self.peer_url = f"http://127.0.0.1:{self.port}", f"http://127.0.0.1:{free_port()}"
        self.options: list[str] = []

    def start(self) -> None:
        options = [f"--name={self.name}", f"--data-dir={self.data}"]
        options += [f"--{flag}-client-urls={self.url}" for flag in ("listen", "advertise")]
        options += [f"--{flag}-peer-urls={self.peer_url}" for flag in ("listen", "initial-advertise")]
        self.process = Process([binary(), *options, *self.options], self.data.with_suffix(".log"))

    def kill(self) -> None:
        self.process.stop()

    def freeze(self) -> None:
        """It still accepts connections, and never answers."""
        self.process.child.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self.process.child.send_signal(signal.SIGCONT)

    @property
    def is_running(self) -> bool:
        return self.process.child.poll() is None

    def metric(self, name: str) -> float:
        lines = request(f"{self.url}/metrics").text.splitlines()
        return next(float(line.split()[1]) for line in lines if line.startswith(f"{name} "))

    def is_healthy(self) -> bool:
        return request(f"{self.url}/health").status == 200


class Etcd:
    """USER may read and write the keys under PREFIX, and nothing else."""

    def __init__(self, size: int = 3, options: Sequence[str] = (), tls_port: int | None = None) -> None:
        """With `tls_port`, the first member serves TLS there too, with the certificate in `options`."""
        # In memory, where the machine offers that, so that a busy disk cannot cause an election.
        memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
        roomy = memory and shutil.disk_usage(memory).free > 4e9
        self._folder = tempfile.TemporaryDirectory(prefix="oidc-gate-", dir=memory if roomy else None)
        self.members = [Member(f"m{number}", Path(self._folder.name)) for number in range(size)]
        peers = ",".join(f"{member.name}={member.peer_url}" for member in self.members)
        for member in self.members:
            member.options = [f"--initial-cluster={peers}", "--bcrypt-cost=4", *options]
        if tls_port:
            first = self.members[0]
            first.options.append(f"--listen-client-urls={first.url},https://127.0.0.1:{tls_port}")
        try:
            self.start()
            self._add_users()
        except BaseException:
            self.__exit__()
            raise

    def settings(self, **changes: object) -> Json:
        """`session.store`, with a list of the members. `add_clusters` adds what it names."""
        urls = [member.url for member in self.members]
        return {"etcd": urls, "cluster": "etcd-{port}", "user": USER, "password": PASSWORD} | changes

    def add_clusters(self, bootstrap: Bootstrap) -> None:
        """A cluster for each member, and `etcd`, which has them all."""
        for member in self.members:
            bootstrap.add_cluster(f"etcd-{member.port}", member.port)
        each = bootstrap.clusters[-len(self.members) :]
        endpoints = [cluster["load_assignment"]["endpoints"][0]["lb_endpoints"][0] for cluster in each]
        assignment = {"cluster_name": "etcd", "endpoints": [{"lb_endpoints": endpoints}]}
        bootstrap.clusters.append({"name": "etcd", "load_assignment": assignment})

    def start(self) -> None:
        """Starts the members that are not running, and waits until all serve."""
        for member in self.members:
            if not hasattr(member, "process") or not member.is_running:
                member.start()
        for member in self.members:
            member.process.wait_until(member.is_healthy, "etcd")

    def kill(self) -> None:
        for member in self.members:
            if hasattr(member, "process"):
                member.kill()

    def start_empty(self) -> None:
        """Replaces the cluster with one that has the same addresses and users, and no data."""
        self.kill()
        for member in self.members:
            shutil.rmtree(member.data)
        self.start()
        self._add_users()

    def leader(self) -> Member:
        def find() -> list[Member]:
            return [each for each in self.members if each.is_running and each.metric("etcd_server_is_leader")]

        return eventually(find, "a leader")[0]

    def call(self, method: str, **fields: object) -> Any:
        """As root."""
        return self._post(method, fields, self._token())

    def repeat(self, method: str, fields: Json, times: int) -> None:
        token = self._token()
        for _ in range(times):
            self._post(method, fields, token)

    def stored(self) -> list[Stored]:
        """Every key, whatever its prefix."""
        pairs = self.call("kv/range", key=encode("\0"), range_end=encode("\0")).get("kvs", [])
        return [
            Stored(base64.b64decode(pair["key"]).decode(), base64.b64decode(pair["value"]), pair.get("lease"))
            for pair in pairs
        ]

    def seconds_left(self, stored: Stored) -> int:
        return int(self.call("lease/timetolive", ID=stored.lease).get("TTL", 0))

    def clear(self) -> None:
        self.call("kv/deleterange", key=encode(PREFIX), range_end=encode(PREFIX_END))

    def _token(self) -> str:
        return str(self._post("auth/authenticate", {"name": "root", "password": ROOT_PASSWORD})["token"])

    def _add_users(self) -> None:
        permission = {"permType": "READWRITE", "key": encode(PREFIX), "range_end": encode(PREFIX_END)}
        for name, password in (("root", ROOT_PASSWORD), (USER, PASSWORD)):
            self._post("auth/user/add", {"name": name, "password": password, "options": {}})
            self._post("auth/role/add", {"name": name})
            self._post("auth/user/grant", {"user": name, "role": name})
        self._post("auth/role/grant", {"name": USER, "perm": permission})
        self._post("auth/enable", {})

    def _post(self, method: str, fields: Json, token: str = "") -> Any:
        member = next(member for member in self.members if member.is_running)
        headers = {"authorization": token} if token else {}
        reply = request(f"{member.url}/v3/{method}", headers, "POST", json.dumps(fields).encode())
        assert reply.status == 200, reply.text
        return reply.json

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self._folder.cleanup()


@dataclass
class Exchange:
    method: str
    request: Json
    status: int
    bytes_sent: int
    bytes_received: int

    @property
    def is_poll(self) -> bool:
        """A look at the log's head, or at what release 0.2.0 has written lately."""
        if self.method == "kv/txn":
            return self.request.get("success") == []
        return self.method == "kv/range" and b"/recent/" in base64.b64decode(self.request["key"])


class Relay(Server):
    """Passes calls on to one member, and keeps a record."""

    def __init__(self, etcd: Etcd) -> None:
        self.etcd = etcd
        self.exchanges: deque[Exchange] = deque(maxlen=100_000)
        super().__init__()

    def settings(self, **changes: object) -> Json:
        return self.etcd.settings(
            etcd=f"http://127.0.0.1:{self.port}", cluster=f"port-{self.port}", **changes
        )

    def handle(self, call: Call) -> Answer:
        headers = {"authorization": token} if (token := call.headers["authorization"]) else {}
        reply = request(self.etcd.members[0].url + call.target, headers, "POST", call.body)
        method = call.path.removeprefix("/v3/")
        sizes = len(call.body), len(reply.body)
        self.exchanges.append(Exchange(method, json.loads(call.body), reply.status, *sizes))
        return Answer(reply.status, reply.body)
