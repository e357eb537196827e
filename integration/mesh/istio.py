"""istiod, the agent with its Envoy, and a registry with the module's image."""

import json
import socket
import subprocess
import sys
from pathlib import Path
from typing import Any

from harness.client import request
from harness.envoy import binary
from harness.process import ROOT, TOOLS, Process, eventually

PROGRAMS = TOOLS / "istio"
IMAGE = "oci://127.0.0.1:5000/oidc-gate:test"
ADMIN = "http://127.0.0.1:15000"
PROXY_CONFIG = {"discoveryAddress": "127.0.0.1:15010", "controlPlaneAuthPolicy": "NONE"}


def only_loopback() -> dict[str, str]:
    """The environment for Istio's programs, which would otherwise look for a cloud around them."""
    links = subprocess.run(["ip", "-json", "link", "show", "up"], check=True, capture_output=True).stdout
    if [link["ifname"] for link in json.loads(links)] != ["lo"]:
        raise RuntimeError("this needs a network namespace that has only lo; run `make mesh`")
    return {"CLOUD_PLATFORM": "none"}


class Istiod(Process):
    """Reads its resources from a folder, and serves the image too."""

    def __init__(self, folder: Path) -> None:
        self.resources = folder / "resources"
        self.resources.mkdir()
        mesh = folder / "mesh.json"
        mesh.write_text(json.dumps({"enableTracing": False, "defaultConfig": PROXY_CONFIG}))

        env = only_loopback() | {
            # Stock Envoy lacks these filters of Istio's.
            "PILOT_ENABLE_METADATA_EXCHANGE": "false",
            "PILOT_ENABLE_ALPN_FILTER": "false",
            "ENABLE_CA_SERVER": "false",
            "PILOT_CERT_PROVIDER": "none",
            "TMPDIR": str(folder),
        }
        super().__init__([PROGRAMS / "istiod", mesh, self.resources], folder / "istiod.log", env)
        self.wait_until(lambda: request("http://127.0.0.1:5000/v2/").status == 200, "istiod")

        self.push(ROOT / "dist/oidc_gate.wasm", IMAGE)

    def push(self, module: Path, image: str) -> None:
        archive = self.resources.with_name("image.tar")
        subprocess.run([sys.executable, ROOT / "scripts/image.py", module, archive], check=True)
        copy = ["skopeo", "--insecure-policy", "copy", "--quiet", "--dest-tls-verify=false"]
        subprocess.run([*copy, f"oci-archive:{archive}", image.replace("oci:", "docker:")], check=True)

    def apply(self, name: str, text: str) -> None:
        """Replaces the resources that were applied under `name`."""
        draft = self.resources.with_name("draft")
        draft.write_text(text)
        draft.rename(self.resources / f"{name}.yaml")


class Pod(Process):
    """The agent, which starts Envoy and fetches the module. `role` is `router` or `sidecar`."""

    def __init__(
        self, folder: Path, role: str, namespace: str, labels: dict[str, str], env: dict[str, str], envoy: str
    ) -> None:
        (folder / "etc/istio/proxy").mkdir(parents=True)
        files = {
            "binaryPath": str(binary(envoy)),
            "proxyBootstrapTemplatePath": str(PROGRAMS / "envoy_bootstrap.json"),
        }
        own = {
            "PROXY_CONFIG": json.dumps(PROXY_CONFIG | files | {"concurrency": 2}),
            "POD_NAME": role,
            "POD_NAMESPACE": namespace,
            "INSTANCE_IP": "127.0.0.1",
            "ISTIO_METAJSON_LABELS": json.dumps(labels),
            "FILE_MOUNTED_CERTS": "true",
            "WASM_INSECURE_REGISTRIES": "127.0.0.1:5000",
            "ISTIO_META_INTERCEPTION_MODE": "NONE",
        }
        agent: list[str | Path] = [PROGRAMS / "pilot-agent", "proxy", role]
        command = ["env", "-C", folder, *agent, "--domain", f"{namespace}.svc.cluster.local"]
        super().__init__(command, folder / "agent.log", only_loopback() | own | env)
        self.wait_until(lambda: request(f"{ADMIN}/ready").status == 200, "the agent", 120)

    def chains(self) -> dict[int, list[str]]:
        """The names of the HTTP filters on each port."""
        dump = request(f"{ADMIN}/config_dump?resource=dynamic_listeners").json
        chains: dict[int, list[str]] = {}
        for entry in dump.get("configs", []):
            listener: dict[str, Any] = entry.get("active_state", {}).get("listener", {})
            for chain in listener.get("filter_chains", []):
                http_filters = chain["filters"][-1]["typed_config"].get("http_filters", [])
                port = listener["address"]["socket_address"]["port_value"]
                chains[port] = [each["name"] for each in http_filters]
        return chains

    def stop(self) -> None:
        super().stop()
        eventually(lambda: not _is_listening(15000), "Envoy to end")


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
