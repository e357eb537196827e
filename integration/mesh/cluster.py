"""A real Kubernetes API server, with kubectl and Helm. It has no nodes: see pod.py."""

import contextlib
import json
import secrets
import subprocess
from pathlib import Path
from typing import Any, Self

from harness import etcd
from harness.certificates import Certificate
from harness.keys import Key
from harness.process import TOOLS, Process, eventually, free_port
from harness.server import Json

PROGRAMS = TOOLS / "kubernetes/bin"
PATIENCE = 180
"""Seconds. Control planes built without optimisation are slow to start."""


def ensure_only_loopback() -> None:
    """Control planes listen on every address, and may look for a cloud around them."""
    links = subprocess.run(["ip", "-json", "link", "show", "up"], check=True, capture_output=True).stdout
    if [link["ifname"] for link in json.loads(links)] != ["lo"]:
        raise RuntimeError("this needs a network namespace that has only lo; run `make mesh`")


class Cluster:
    def __init__(self, folder: Path) -> None:
        ensure_only_loopback()
        self.folder, self.port = folder, free_port()
        self.env = {"KUBECONFIG": str(folder / "kubeconfig"), "HOME": str(folder), "PATH": str(PROGRAMS)}
        with contextlib.ExitStack() as stack:
            self._start(stack)
            self._processes = stack.pop_all()

    def run(self, *command: str | Path, text: str = "") -> str:
        done = subprocess.run(command, input=text, env=self.env, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{' '.join(map(str, command))}: {done.stderr}")
        return done.stdout

    def kubectl(self, arguments: str, text: str = "") -> str:
        return self.run("kubectl", *arguments.split(), text=text)

    def apply(self, resources: str | Json) -> None:
        self.kubectl("apply -f -", resources if isinstance(resources, str) else json.dumps(resources))

    def get(self, arguments: str) -> Any:
        return json.loads(self.kubectl(f"get {arguments} -o json"))

    def helm_install(self, name: str, chart: Path, namespace: str, values: Json) -> None:
        """Without hooks, which would wait for pods."""
        flags = ["--namespace", namespace, "--create-namespace", "--no-hooks", "--values", "-"]
        self.run("helm", "install", name, chart, *flags, text=json.dumps(values))

    def put_secret(self, namespace: str, name: str, values: dict[str, str], kind: str = "Opaque") -> None:
        metadata = {"name": name, "namespace": namespace}
        secret = {"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "type": kind}
        self.kubectl(f"-n {namespace} delete secret {name} --ignore-not-found")
        self.kubectl("create -f -", json.dumps(secret | {"stringData": values}))

    def deployment(self, namespace: str, selector: str, having: str = "") -> Json:
        """Waits for a controller to make it, with the text `having` somewhere in it."""

        def find() -> list[Json]:
            found = self.get(f"deployments -n {namespace} -l {selector}")["items"]
            return [each for each in found if having in json.dumps(each["spec"])]

        return eventually(find, f"a Deployment with {selector} {having}", PATIENCE, pause=0.5)[0]

    def _start(self, stack: contextlib.ExitStack) -> None:
        folder, token = self.folder, secrets.token_hex(16)
        store = etcd.Member("etcd", folder)
        store.options = [f"--initial-cluster=etcd={store.peer_url}", "--unsafe-no-fsync"]
        store.start()
        stack.enter_context(store.process).wait_until(store.is_healthy, "etcd")

        authority = Certificate(folder, "kubernetes")
        own = Certificate(folder, "apiserver", authority, dns="localhost").path
        cluster = {"server": f"https://localhost:{self.port}", "certificate-authority": str(authority.path)}
        kubeconfig = {
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "admin", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "admin"}}],
            "current-context": "test",
        }
        (folder / "kubeconfig").write_text(json.dumps(kubeconfig))
        (folder / "tokens").write_text(f"{token},admin,admin,system:masters\n")
        (folder / "accounts.key").write_text(Key().private_pem)
        (folder / "ca.pem").write_text(authority.pem)

        def start(program: str, flags: dict[str, object]) -> Process:
            command = [str(PROGRAMS / program), *(f"--{name}={value}" for name, value in flags.items())]
            return stack.enter_context(Process(command, folder / f"{program}.log"))

        server = start(
            "kube-apiserver",
            {
                "etcd-servers": store.url,
                "bind-address": "127.0.0.1",
                "secure-port": self.port,
                # It refuses loopback here. Nothing calls this address.
                "advertise-address": "192.0.2.1",
                "endpoint-reconciler-type": "none",
                "tls-cert-file": own,
                "tls-private-key-file": own,
                "token-auth-file": folder / "tokens",
                "authorization-mode": "RBAC",
                "service-account-issuer": "https://kubernetes.default.svc.cluster.local",
                "service-account-key-file": folder / "accounts.key",
                "service-account-signing-key-file": folder / "accounts.key",
                "service-cluster-ip-range": "10.96.0.0/16",
            },
        )
        server.wait_until(self._is_ready, "kube-apiserver", PATIENCE)
        start(
            "kube-controller-manager",
            {
                "kubeconfig": folder / "kubeconfig",
                "controllers": "serviceaccount,root-ca-cert-publisher,garbagecollector",
                "root-ca-file": folder / "ca.pem",
                "leader-elect": "false",
                "secure-port": 0,
            },
        )

    def _is_ready(self) -> bool:
        with contextlib.suppress(RuntimeError):
            return self.kubectl("get --raw /readyz") == "ok"
        return False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._processes.close()
