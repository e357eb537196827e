"""Envoys that outlive a test, and take each test's listeners and clusters from files.

Compiling the module costs two seconds, and V8 does it once for as long as any VM of the process
runs the same bytes. So each pooled Envoy keeps an idle VM, and each test gets VMs under a `vm_id`
of its own: fresh memory, shared data and environment.
"""

import atexit
import contextlib
import json
import os
import secrets
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Self

from .envoy import CURRENT, OLDEST, TYPES, Bootstrap, EnvoyProcess, Proxy
from .keys import present
from .process import eventually, free_port
from .server import Json

WORKERS = 2
DRAIN_SECONDS = 3
RESOURCE_TYPES = {
    "cds": "type.googleapis.com/envoy.config.cluster.v3.Cluster",
    "lds": "type.googleapis.com/envoy.config.listener.v3.Listener",
}
LISTENERS = "listener_manager."
VMS = "wasm.envoy.wasm.runtime.v8.active"
IDLE_VM = {
    "name": "idle",
    "vm_config": {"runtime": "envoy.wasm.runtime.v8", "code": {"local": {"filename": "dist/oidc_gate.wasm"}}},
    "configuration": {
        "@type": "type.googleapis.com/google.protobuf.StringValue",
        "value": json.dumps({"name": "idle", "client_certificates": {}}),
    },
}
IDLE_SERVICE = {
    "name": "envoy.bootstrap.wasm",
    "typed_config": {"@type": TYPES + "wasm.v3.WasmService", "singleton": True, "config": IDLE_VM},
}


class DynamicEnvoy(EnvoyProcess):
    """`rest` is all of the bootstrap but its listeners and clusters."""

    def __init__(self, rest: Json, env: Mapping[str, str] | None, version: str, drain_seconds: int) -> None:
        self._files = tempfile.TemporaryDirectory(prefix="oidc-gate-")
        sources = {
            f"{kind}_config": {"path_config_source": {"path": self._write(kind, [])}}
            for kind in RESOURCE_TYPES
        }
        document = {"node": {"id": "test", "cluster": "test"}, "dynamic_resources": sources} | rest
        super().__init__(document, env, version, WORKERS, ["--drain-time-s", str(drain_seconds)])
        self._vms_when_empty = self.stat(VMS)

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        self._files.cleanup()

    def load(self, listeners: list[Json], clusters: list[Json]) -> None:
        """Returns once every worker serves the new configuration."""
        log_start, before = len(self.log), self._stats()
        if not (self._update("cds", clusters) and self._update("lds", listeners)):
            raise RuntimeError(f"Envoy refused the configuration:\n{self.log[log_start:][-1500:]}")

        def is_served() -> bool:
            now = self._stats()
            added, modified, served = (
                now[LISTENERS + name] - before[LISTENERS + name]
                for name in ("listener_added", "listener_modified", "listener_create_success")
            )
            return served >= (added + modified) * WORKERS

        self.wait_until(is_served, "the workers")

    def unload(self) -> None:
        self._update("lds", [])
        self._update("cds", [])

    def make_ready_for_reuse(self) -> bool:
        """False if something of the last test lingers, such as a VM with calls to finish."""

        def is_empty() -> bool:
            return self.stat(VMS) == self._vms_when_empty and self.is_drained()

        try:
            eventually(is_empty, "an empty Envoy", 2)
        except TimeoutError:
            return False
        self.admin("/reset_counters", "POST")
        return True

    def _update(self, kind: str, resources: list[Json]) -> bool:
        prefix = "cluster_manager.cds." if kind == "cds" else LISTENERS + "lds."

        def verdicts() -> list[int]:
            stats = self._stats()
            return [stats[f"{prefix}update_{verdict}"] for verdict in ("success", "rejected", "failure")]

        before = verdicts()
        self._write(kind, resources)
        self.wait_until(lambda: verdicts() != before, "Envoy")
        self.wait_until(lambda: not self.stat("cluster_manager.warming_clusters"), "the clusters")
        return verdicts()[0] > before[0]

    def _write(self, kind: str, resources: list[Json]) -> str:
        """Envoy reads the file when another is moved onto it."""
        draft = Path(self._files.name, "draft")
        typed = [{"@type": RESOURCE_TYPES[kind]} | resource for resource in resources]
        draft.write_text(json.dumps({"resources": typed}))
        return str(draft.rename(draft.with_name(f"{kind}.json")))

    def _stats(self) -> dict[str, int]:
        lines = self.admin(r"/stats?filter=^(listener_manager|cluster_manager|wasm)\.").text.splitlines()
        pairs = (line.partition(": ") for line in lines)
        return {name: int(value) for name, _, value in pairs if value.isdigit()}


_idle: dict[str, list[DynamicEnvoy]] = {}
_started = contextlib.ExitStack()
atexit.register(_started.close)


def _borrow(version: str) -> DynamicEnvoy:
    while _idle.get(version):
        envoy = _idle[version].pop(0)
        if envoy.make_ready_for_reuse():
            return envoy
        envoy.stop()

    rest = {
        "admin": {"address": {"socket_address": {"address": "127.0.0.1", "port_value": free_port()}}},
        "bootstrap_extensions": [IDLE_SERVICE],
        "stats_config": Bootstrap.reference(0, 0, 0).document["stats_config"],
    }
    return _started.enter_context(DynamicEnvoy(rest, None, version, drain_seconds=0))


class Lease(Proxy):
    """One test's use of an Envoy. Its log and counters start empty.

    With `alone`, or a bootstrap that sets more than listeners and clusters, the Envoy is a new
    process. It has the real environment, and a reload gives open requests DRAIN_SECONDS to end.
    """

    def __init__(
        self,
        bootstrap: Bootstrap,
        env: Mapping[str, str] | None = None,
        version: str = CURRENT,
        alone: bool = False,
    ) -> None:
        self.bootstrap, self.port = bootstrap, bootstrap.port
        self._env, self._version, self._vm_id = {**os.environ, **(env or {})}, version, secrets.token_hex(4)

        rest, static = dict(bootstrap.document), dict(bootstrap.document["static_resources"])
        del rest["static_resources"], static["listeners"], static["clusters"]
        self._alone = alone or bool(static) or not set(rest) <= {"admin", "stats_config"}
        if self._alone:
            if version == OLDEST:
                # On a CPU with protection keys, it crashes if its workers start before V8 does.
                rest["bootstrap_extensions"] = [*rest.get("bootstrap_extensions", []), IDLE_SERVICE]
            self._envoy = DynamicEnvoy(rest | {"static_resources": static}, env, version, DRAIN_SECONDS)
        else:
            self._envoy = _borrow(version)

        self.child, self.admin_port = self._envoy.child, self._envoy.admin_port
        self._log_start = 0 if self._alone else len(self._envoy.log)
        self._final_log: str | None = None
        try:
            self.reload()
        except BaseException:
            self._envoy.__exit__()
            raise

    @property
    def log(self) -> str:
        return self._envoy.log[self._log_start :] if self._final_log is None else self._final_log

    def reload(self, **changes: object) -> None:
        """Applies `self.bootstrap` as it is now, with these top-level settings replaced."""
        if changes:
            self.bootstrap.settings = present(self.bootstrap.settings | changes)

        resources = json.loads(json.dumps(self.bootstrap.document["static_resources"]))
        if not self._alone:
            for vm in _vm_configs(resources):
                self._isolate(vm)
        self._envoy.load(resources["listeners"], resources["clusters"])

    def stop(self) -> None:
        """Kills the process."""
        self._envoy.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._final_log = self.log
        if self._alone or self.trapped or self.child.poll() is not None:
            self._envoy.__exit__()
            return
        self._envoy.unload()
        _idle.setdefault(self._version, []).append(self._envoy)

    def _isolate(self, vm: Json) -> None:
        vm["vm_id"] = vm.get("vm_id", "") + self._vm_id
        variables = vm.setdefault("environment_variables", {})
        inherited = {
            name: self._env[name] for name in variables.pop("host_env_keys", []) if name in self._env
        }
        variables["key_values"] = variables.get("key_values", {}) | inherited


def _vm_configs(node: object) -> Iterator[Json]:
    if isinstance(node, dict):
        if "vm_config" in node:
            yield node["vm_config"]
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            yield from _vm_configs(child)
