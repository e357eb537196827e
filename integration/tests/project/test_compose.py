"""The compose files. No engine runs here, so their commands run as native processes, on free ports."""

import os
import re
import shlex
import subprocess
import sys

import yaml

from harness.envoy import CURRENT, binary
from harness.process import ROOT, Process, free_port

IMAGES = {f"{name}_IMAGE": f"mirror/{name.lower()}" for name in ("RUST", "ENVOY", "KEYCLOAK", "PYTHON")}
MOCK = "docker-compose.mock.yaml"


def services(*overlays):
    files = [f"--file={ROOT}/integration/{name}" for name in ("docker-compose.yaml", *overlays)]
    config = ["docker-compose", *files, "--profile=test", "config"]
    env = os.environ | IMAGES | {"TOKEN_SECONDS": "3"}
    return yaml.safe_load(subprocess.run(config, env=env, check=True, capture_output=True).stdout)["services"]


class Native:
    """Turns a container's text into this machine's: its ports, paths and programs, on loopback."""

    def __init__(self, folder, gate, app, provider):
        self.folder = folder
        self.ports = {"10000": gate, "8181": app, "8180": provider, "9901": free_port()}
        for name in ("envoy.yaml", "integration/containers/start-envoy"):
            (folder / os.path.basename(name)).write_text(self.text((ROOT / name).read_text()))
        (folder / "dist").symlink_to(ROOT / "dist")

    def text(self, text):
        text = re.sub(r"\b(10000|8181|8180|9901)\b", lambda found: str(self.ports[found[0]]), text)
        text = text.replace("/integration/containers/start-envoy", str(self.folder / "start-envoy"))
        text = text.replace("exec envoy", f"exec {binary(CURRENT)} --concurrency 2")
        return text.replace("0.0.0.0", "127.0.0.1").replace("/integration/", f"{ROOT}/integration/")

    def command(self, words):
        words = shlex.split(words) if isinstance(words, str) else words
        return [sys.executable if word == "python" else self.text(word) for word in words]

    def is_healthy(self, service):
        check = self.command(service["healthcheck"]["test"][1:])
        return subprocess.run(check, capture_output=True).returncode == 0

    def start(self, stack, service, words=None):
        assert not self.is_healthy(service)
        env = {name: self.text(value) for name, value in service["environment"].items()}
        command = ["env", "-C", self.folder, *self.command(words or service["command"])]
        process = stack.enter_context(Process(command, self.folder / f"{free_port()}.log", env))
        process.wait_until(lambda: self.is_healthy(service), "the service", 120)
        return process

    def test(self, service):
        command = self.command(service["command"])
        return subprocess.run(command, cwd=ROOT / "integration", capture_output=True, text=True, timeout=120)


def test_the_files_are_valid_and_need_neither_the_hosts_network_nor_fixed_images():
    plain = services()
    assert {service["image"] for service in plain.values()} == set(IMAGES.values())
    assert IMAGES["KEYCLOAK_IMAGE"] not in {service["image"] for service in services(MOCK).values()}
    assert {service.get("network_mode") for service in plain.values()} == {None, "service:app"}
    assert all("127.0.0.1" in str(port) for port in plain["app"]["ports"])

    volumes = [volume for service in plain.values() for volume in service["volumes"]]
    sources = {each["source"] if isinstance(each, dict) else each.partition(":")[0] for each in volumes}
    assert all(os.path.exists(source) for source in sources - {"target"})


def test_envoy_listens_where_the_published_port_arrives(tmp_path):
    (tmp_path / "envoy").write_text('#!/bin/sh\nprintf %s "$2"\n')
    (tmp_path / "envoy").chmod(0o755)
    start = ["bash", "integration/containers/start-envoy"]
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    config = yaml.safe_load(subprocess.run(start, cwd=ROOT, env=env, check=True, capture_output=True).stdout)
    assert config["static_resources"]["listeners"][0]["address"]["socket_address"]["address"] == "0.0.0.0"
    assert config["admin"]["address"]["socket_address"]["address"] == "127.0.0.1"


def test_the_test_service_passes_with_the_mock_and_fails_without_it(stack, app, tmp_path):
    defined, native = services(MOCK), Native(tmp_path, free_port(), app.port, free_port())
    words = defined["keycloak"]["command"]
    provider = native.start(stack, defined["keycloak"], words[words.index("python") :])
    native.start(stack, defined["envoy"])
    assert native.is_healthy(defined["app"])

    done = native.test(defined["test"])
    assert done.returncode == 0 and "the session is refreshed" in done.stdout, done.stdout + done.stderr

    provider.stop()
    done = native.test(defined["test"])
    assert done.returncode == 1 and done.stderr.startswith("FAILED")


def test_the_test_service_passes_with_keycloak(stack, app, keycloak, tmp_path):
    # The realm's own client knows only the port that other tests' Envoy may be using.
    client = keycloak.client("osmo-browser-flow")
    native = Native(tmp_path, free_port(), app.port, keycloak.port)
    here = [f"http://localhost:{native.ports['10000']}/*"]
    attributes = client["attributes"] | {"post.logout.redirect.uris": "+"}
    path = f"/clients/{client['id']}"
    stack.callback(keycloak.admin, "PUT", path, client)
    stack.callback(keycloak.admin, "PUT", "", {"accessTokenLifespan": 300})
    keycloak.admin("PUT", path, client | {"redirectUris": here, "attributes": attributes})
    keycloak.admin("PUT", "", {"accessTokenLifespan": 3})

    defined = services()
    assert native.is_healthy(defined["keycloak"])
    native.start(stack, defined["envoy"])
    done = native.test(defined["test"])
    assert done.returncode == 0, done.stdout + done.stderr
