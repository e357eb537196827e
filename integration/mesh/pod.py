"""Does a kubelet's work: starts one container of a pod, with its arguments, variables and volumes."""

import base64
import json
import re
import secrets
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from harness.client import request
from harness.process import Process, eventually, is_free
from harness.server import Json

from .cluster import PATIENCE, Cluster

Image = Mapping[str, Path]
"""The files that a container has besides this machine's libraries. The first is its entry point."""

SYSTEM = ["/usr/lib", "/usr/lib64", "/lib", "/lib64", "/etc/hosts", "/etc/ssl", "/etc/nsswitch.conf"]


class Pod(Process):
    """`workload` is a Deployment or a Job. All pods share one network, so one proxy runs at a time."""

    def __init__(self, cluster: Cluster, workload: Json, container: str, image: Image) -> None:
        self.cluster, self.namespace = cluster, workload["metadata"]["namespace"]
        self.folder = Path(tempfile.mkdtemp(dir=cluster.folder))
        self.name = f"{workload['metadata']['name']}-{secrets.token_hex(2)}"
        self.pod = self._admitted(workload["spec"]["template"])
        containers = self.pod["spec"]["containers"] + self.pod["spec"].get("initContainers", [])
        self.container: Json = next(each for each in containers if each["name"] == container)

        env = self._environment()
        command = self.container.get("command", [next(iter(image))]) + self.container.get("args", [])
        command = [
            re.sub(r"\$\((\w+)\)", lambda found: env.get(found[1], found[0]), word) for word in command
        ]

        sandbox = ["bwrap", "--die-with-parent", "--clearenv", "--dev", "/dev", "--tmpfs", "/tmp"]
        sandbox += ["--ro-bind", "/proc", "/proc", "--chdir", "/"]
        for path in SYSTEM:
            sandbox += ["--ro-bind-try", path, path]
        for path, file in {"/etc/resolv.conf": Path(__file__).with_name("resolv.conf"), **image}.items():
            sandbox += ["--ro-bind", str(file), path]
        for mount in sorted(self.container.get("volumeMounts", []), key=lambda each: each["mountPath"]):
            sandbox += ["--bind", str(self._volume(mount["name"])), mount["mountPath"]]
        for name, value in env.items():
            sandbox += ["--setenv", name, value]
        super().__init__([*sandbox, "--", *command], self.folder / "log")

    def is_ready(self) -> bool:
        """By its own probes."""
        has_started = "startupProbe" not in self.container or self.passes("startupProbe")
        return has_started and self.passes("readinessProbe")

    def passes(self, kind: str) -> bool:
        probe = self.container[kind]["httpGet"]
        headers = {each["name"]: each["value"] for each in probe.get("httpHeaders", [])}
        return request(f"http://127.0.0.1:{probe['port']}{probe['path']}", headers).status == 200

    def ready(self) -> "Pod":
        self.wait_until(self.is_ready, self.name, PATIENCE)
        return self

    def __exit__(self, *exception: object) -> None:
        if any(exception):
            print(f"The log of {self.name} ends:\n{self.log[-4000:]}", file=sys.stderr)
        self.stop()
        ports = [each["containerPort"] for each in self.container.get("ports", [])]
        eventually(lambda: all(map(is_free, ports)), "the pod's ports")

    def _admitted(self, template: Json) -> Json:
        """As the API server would store it: with its account's token, and with any sidecar injected."""
        metadata = template.get("metadata", {}) | {"name": self.name, "namespace": self.namespace}
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": template["spec"]}
        return dict(json.loads(self.cluster.kubectl("create --dry-run=server -o json -f -", json.dumps(pod))))

    def _environment(self) -> dict[str, str]:
        env = {"PATH": "/usr/local/bin", "HOME": "/tmp", "HOSTNAME": self.name}
        env |= {"KUBERNETES_SERVICE_HOST": "localhost", "KUBERNETES_SERVICE_PORT": str(self.cluster.port)}
        env["CLOUD_PLATFORM"] = "none"  # Or Istio's agent would look for a cloud.
        for source in self.container.get("envFrom", []):
            env |= self._data("secret", source["secretRef"]["name"])
        for variable in self.container.get("env", []):
            source = variable.get("valueFrom")
            env[variable["name"]] = self._value(source) if source else variable.get("value", "")
        return env

    def _value(self, source: Json) -> str:
        if reference := source.get("secretKeyRef"):
            return self._data("secret", reference["name"])[reference["key"]]
        if reference := source.get("resourceFieldRef"):
            return "2" if reference["resource"].endswith("cpu") else str(2**31)

        path = source["fieldRef"]["fieldPath"]
        if path.startswith("status."):
            return "127.0.0.1"
        part, field, *key = re.split(r"\['|'\]|\.", path, maxsplit=2)
        value = self.pod[part].get(field, {} if key else "")
        if key:
            return str(value.get(key[0].removesuffix("']"), ""))
        if isinstance(value, dict):
            return "\n".join(f"{name}={json.dumps(text)}" for name, text in value.items())
        return str(value)

    def _data(self, kind: str, name: str, optional: bool = False) -> dict[str, str]:
        flag = "--ignore-not-found" if optional else ""
        found = self.cluster.kubectl(f"-n {self.namespace} get {kind} {name} -o json {flag}")
        data: dict[str, str] = json.loads(found or "{}").get("data", {})
        return {
            key: base64.b64decode(text).decode() if kind == "secret" else text for key, text in data.items()
        }

    def _volume(self, name: str) -> Path:
        volume = next(each for each in self.pod["spec"]["volumes"] if each["name"] == name)
        folder = self.folder / name
        folder.mkdir(exist_ok=True)
        for source in volume.get("projected", {}).get("sources", [volume]):
            for path, text in self._files(source).items():
                (folder / path).write_text(text)
        return folder

    def _files(self, source: Json) -> dict[str, str]:
        if token := source.get("serviceAccountToken"):
            account = self.pod["spec"]["serviceAccountName"]
            audience = f"--audience {token['audience']}" if "audience" in token else ""
            return {
                token["path"]: self.cluster.kubectl(f"-n {self.namespace} create token {account} {audience}")
            }
        if fields := source.get("downwardAPI"):
            return {item["path"]: self._value(item) for item in fields["items"]}
        for kind in ("secret", "configMap"):
            if found := source.get(kind):
                data = self._data(
                    kind, found.get("secretName") or found["name"], found.get("optional", False)
                )
                return {item["path"]: data[item["key"]] for item in found.get("items", []) if data} or data
        return {}
