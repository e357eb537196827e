"""One site on a cluster: its app, its provider, its settings, and what its users and its owner do."""

import contextlib
import json
import re
import socket
import string
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from harness.app import App
from harness.certificates import Certificate, client_context
from harness.client import Browser, bearer, request
from harness.envoy import COOKIE_SECRET
from harness.process import ROOT, eventually
from harness.provider import Provider
from harness.server import Answer, Json

from .cluster import Cluster
from .pod import Pod
from .registry import Registry

BACKCHANNEL = "/oauth2/backchannel-logout"
FORGED = {"x-forwarded-user": "root"}
MODULE = ROOT / "dist/oidc_gate.wasm"
PATIENCE = 90
IDLE_MODULE = b"""(module
  (memory (export "memory") 1)
  (func (export "proxy_abi_version_0_2_1"))
  (func (export "malloc") (param i32) (result i32) (i32.const 1024)))"""


def soon(check: Callable[[], object], what: str) -> None:
    """Resources take a while to reach the proxy."""
    eventually(check, what, PATIENCE, pause=0.25)


class Site:
    """What it applies to the cluster is deleted when `stack` closes."""

    def __init__(self, stack: contextlib.ExitStack, cluster: Cluster, folder: Path) -> None:
        self.stack, self.cluster, self.folder = stack, cluster, folder
        self.authority = Certificate(folder, "authority")
        self.ca_file = folder / "ca.pem"
        self.ca_file.write_text(self.authority.pem)

        self.app, self.registry = stack.enter_context(App()), stack.enter_context(Registry())
        self.image = self.registry.push(MODULE, folder.name)
        self.use_provider("id.localhost")
        self.secrets = {"CLIENT_SECRET": self.idp.client_secret, "COOKIE_SECRET": COOKIE_SECRET}
        self.settings: Json = {
            "providers": [self.provider_settings()],
            "session": {"secrets": [{"env": "COOKIE_SECRET"}]},
            "routes": [{"path": "/public", "access": "public"}],
        }

    def use_provider(self, host: str, certified_as: str | None = None) -> None:
        certificate = Certificate(self.folder, "provider", self.authority, dns=certified_as or host)
        self.idp: Provider = self.stack.enter_context(Provider(tls=certificate.server_context()))
        self.idp.issuer = self.idp.url = f"https://{host}:{self.idp.port}"

    def provider_settings(self) -> Json:
        return self.idp.settings(cluster=None, client_secret={"env": "CLIENT_SECRET"})

    def command(self, name: str, arguments: str) -> subprocess.CompletedProcess[str]:
        program = [str(ROOT / "target/debug/oidc-gate"), name, "-", "--ca-file", str(self.ca_file)]
        settings = json.dumps(self.settings)
        return subprocess.run(program + arguments.split(), input=settings, capture_output=True, text=True)

    def install(self, generator: str, arguments: str) -> str:
        """Applies the generator's output unedited, and runs the command that it says to."""
        done = self.command(generator, f"--image {self.image} {arguments}")
        assert done.returncode == 0, done.stderr
        self.apply(done.stdout)
        for attach in re.findall(r"^# (kubectl .* patch .*)$", done.stdout, re.M):
            self.cluster.run("/bin/sh", "-c", attach)
        return done.stdout

    def apply(self, resources: str) -> None:
        self.stack.callback(self.cluster.kubectl, "delete --ignore-not-found -f -", resources)
        self.cluster.apply(resources)

    def apply_file(self, name: str) -> None:
        """One of resources/."""
        certificate = Certificate(self.folder, "gateway", self.authority, dns="localhost")
        values = {"APP": self.app.port, "CERTIFICATE": json.dumps(certificate.pem)}
        values["KEY"] = json.dumps(certificate.key.private_pem)
        template = string.Template((Path(__file__).with_name("resources") / f"{name}.yaml").read_text())
        self.apply(template.safe_substitute(values))

    def use_idle_module(self) -> None:
        """One that loads and does nothing, as if Envoy skipped ours."""
        module = self.folder / "idle.wasm"
        subprocess.run(["wat2wasm", "-", "-o", module], input=IDLE_MODULE, check=True)
        self.image = self.registry.push(module, f"{self.folder.name}-idle")

    def verify_says(self, arguments: str, words: str = " is guarded as ") -> None:
        deadline = time.monotonic() + PATIENCE
        while True:
            done = self.command("verify", arguments)
            if words in done.stdout + done.stderr:
                return
            assert time.monotonic() < deadline, done.stdout + done.stderr
            time.sleep(0.5)

    def browser(self, url: str) -> Browser:
        return Browser(url, tls=client_context())

    def log_in_refresh_and_log_out(self, url: str, page: str = "/page", start: str = "") -> None:
        """`start` is the origin that the visit begins on, if it is another."""
        browser, idp, refreshes = self.browser(url), self.idp, self.idp.refreshes
        assert browser.fetch(page, FORGED).refusal == (401, "no_credential")
        assert browser.fetch(page, FORGED | bearer(idp.token())).user == "alice"

        idp.lifetime = 3
        landed = browser.visit(start + page)
        assert (landed.url, landed.user) == (url + page, "alice")
        idp.lifetime = 3600
        eventually(lambda: browser.fetch(page).user == "alice" and idp.refreshes > refreshes, "a refresh")

        old = browser.cookie_header
        assert "Signed out" in browser.visit("/oauth2/logout").text
        eventually(lambda: self.browser(url).fetch(page, old).refusal == (401, "logged_out"), "the logout")

        assert browser.visit(page).user == "alice"
        self.app.calls.clear()
        assert _send_logout(url, idp.logout_token()) == 200
        assert not self.app.calls
        eventually(lambda: browser.fetch(page).refusal == (401, "logged_out"), "the back-channel logout")

    def shows_labels(self, admin: str) -> None:
        """After a login."""
        labels = r'^oidc_gate_logins{(?=.*provider="\w)(?=.*result="succeeded").*} [1-9]'
        soon(lambda: re.search(labels, request(f"{admin}/stats/prometheus").text, re.M), "the labels")

    def use_ready_path_during_an_outage(self) -> None:
        self.settings["paths"] = {"ready": "/oauth2/ready"}
        self.idp.fault = lambda _: Answer(503)

    def is_ready_only_once_the_outage_ends(self, pod: Pod, url: str) -> None:
        soon(lambda: request(f"{url}/oauth2/ready").text.count("keys of provider"), "the filter")
        soon(lambda: pod.passes("readinessProbe"), "the platform's own probe")
        assert not pod.is_ready()
        self.idp.fault = None
        pod.ready()

    def call_mcp_tools(self, url: str) -> None:
        """The settings must have MCP_ROUTE."""

        def call(tool: str) -> bool:
            message = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": tool}}
            headers = bearer(self.idp.token()) | {"content-type": "application/json"}
            self.app.calls.clear()
            self.browser(url).fetch("/mcp", headers, "POST", json.dumps(message).encode())
            return [(each.method, json.loads(each.body)) for each in self.app.calls] == [("POST", message)]

        assert call("read")
        assert not call("delete") and not self.app.calls

    @contextlib.contextmanager
    def watched(self, url: str) -> Iterator[None]:
        """A stranger keeps asking meanwhile, and must never reach the app."""
        statuses, done = set(), threading.Event()

        def ask() -> None:
            while not done.wait(0.02):
                with contextlib.suppress(OSError):  # Between two pods.
                    statuses.add(self.browser(url).fetch("/stranger", FORGED).status)

        stranger = threading.Thread(target=ask)
        stranger.start()
        try:
            yield
        finally:
            done.set()
            stranger.join()
        assert 401 in statuses and 200 not in statuses

    def day_two(self, url: str, install: Callable[[], object], restart: Callable[[], object]) -> None:
        """The steps of docs/kubernetes.md. `restart` stores the secrets and replaces the pod."""
        self.verify_says(url)
        self.idp.lifetime = 2  # So that every step needs the client secret.
        alice, session = self.browser(url), self.settings["session"]
        assert alice.visit("/page").user == "alice"

        def takes_effect(step: str, with_restart: bool = False) -> None:
            """A header that names the step shows when its settings are in force."""
            header = f"x-{step}"
            self.settings["headers"] = {"x-forwarded-user": "$user", header: "$user"}
            install()
            if with_restart:
                restart()
            soon(lambda: header in alice.fetch().seen, step)
            refreshes = self.idp.refreshes
            soon(lambda: alice.fetch().user == "alice" and self.idp.refreshes > refreshes, "a refresh")

        with self.watched(url):
            takes_effect("settings")

            upgraded = self.folder / "upgraded.wasm"
            upgraded.write_bytes(MODULE.read_bytes() + b"\x00\x05\x04next")  # An empty custom section.
            self.image = self.registry.push(upgraded, f"{self.folder.name}-next")
            takes_effect("module")

            self.secrets["COOKIE_SECRET_2"] = COOKIE_SECRET[::-1]
            restart()
            old, new = {"env": "COOKIE_SECRET"}, {"env": "COOKIE_SECRET_2"}
            for step, secrets in (("added", [old, new]), ("first", [new, old]), ("alone", [new])):
                session["secrets"] = secrets
                takes_effect(step)

            del self.secrets["COOKIE_SECRET"]
            self.secrets["CLIENT_SECRET"] = self.idp.client_secret = "s3cret the second"
            takes_effect("client-secret", with_restart=True)
        assert len(self.idp.seen("/authorize")) == 1


MCP_ROUTE = {"path": "/mcp", "mcp": {"tools": {"read": {"roles": ["staff"]}, "delete": {"roles": ["admin"]}}}}


def _send_logout(url: str, token: str) -> int:
    """In pieces, from a client that asks first and then gives up waiting for 100 Continue."""
    body, authority = f"logout_token={token}".encode(), url.partition("://")[2]
    head = f"POST {BACKCHANNEL} HTTP/1.1\r\nhost: {authority}\r\nexpect: 100-continue\r\n"
    client = socket.create_connection(("127.0.0.1", int(authority.rpartition(":")[2])), 20)
    with client_context().wrap_socket(client) if url.startswith("https") else client as stream:
        for piece in (f"{head}content-length: {len(body)}\r\n\r\n".encode(), body[:100], body[100:]):
            stream.sendall(piece)
            time.sleep(0.3)
        statuses = (line.split()[1] for line in stream.makefile("rb") if line.startswith(b"HTTP/"))
        return int(next(status for status in statuses if status != b"100"))
