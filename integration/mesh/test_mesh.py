"""Each test starts a proxy, and gives istiod what `oidc-gate istio` writes, byte for byte."""

import contextlib
import json
import socket
import string
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest

from harness.app import App
from harness.certificates import Certificate, client_context
from harness.client import Browser, request
from harness.envoy import COOKIE_SECRET, CURRENT, OLDEST
from harness.process import ROOT, eventually
from harness.provider import Provider
from harness.server import Json

from .istio import IMAGE, Istiod, Pod

BACKCHANNEL = "/oauth2/backchannel-logout"
FORGED = {"x-forwarded-user": "root"}
PATIENCE = 60
IDLE_MODULE = b"""(module
  (memory (export "memory") 1)
  (func (export "proxy_abi_version_0_2_1"))
  (func (export "malloc") (param i32) (result i32) (i32.const 1024)))"""


@dataclass
class Mesh:
    folder: Path
    istiod: Istiod
    app: App
    idp: Provider
    authority: Certificate
    settings: Json

    def command(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            [str(ROOT / "target/debug/oidc-gate"), arguments[0], "-", *arguments[1:]],
            input=json.dumps(self.settings),
            env={"SSL_CERT_FILE": str(self.authority.path)},
            capture_output=True,
            text=True,
        )

    def install(self, flags: str, image: str = IMAGE) -> None:
        done = self.command("istio", "--image", image, "--ca-file", str(self.authority.path), *flags.split())
        assert done.returncode == 0, done.stderr
        self.istiod.apply(self.settings.get("name", "oidc_gate"), done.stdout)

    def apply(self, name: str) -> None:
        """The file of that name beside this one."""
        certificate = Certificate(self.folder, "gateway", self.authority, dns="localhost")
        template = string.Template(Path(__file__).with_name(f"{name}.yaml").read_text())
        self.istiod.apply(name, template.safe_substitute(APP=self.app.port, CERTIFICATE=certificate.path))

    def pod(self, role: str, namespace: str, labels: dict[str, str], envoy: str = CURRENT) -> Pod:
        secrets = {"CLIENT_SECRET": self.idp.client_secret, "COOKIE_SECRET": COOKIE_SECRET}
        secrets["SECOND_SECRET"] = COOKIE_SECRET[::-1]
        return Pod(Path(tempfile.mkdtemp(dir=self.folder)), role, namespace, labels, secrets, envoy)

    def verify_says(self, arguments: str, words: str = " is guarded as ") -> None:
        """Waits for that, since resources take a while to reach the proxy."""
        deadline = time.monotonic() + PATIENCE
        while True:
            done = self.command("verify", *arguments.split())
            if words in done.stdout + done.stderr:
                return
            assert time.monotonic() < deadline, done.stdout + done.stderr
            time.sleep(0.5)

    def browser(self, url: str) -> Browser:
        return Browser(url, tls=client_context())


@pytest.fixture
def mesh(tmp_path: Path) -> Iterator[Mesh]:
    authority = Certificate(tmp_path, "authority")
    tls = Certificate(tmp_path, "provider", authority, dns="id.localhost").server_context()
    with contextlib.ExitStack() as stack:
        app, idp = stack.enter_context(App()), stack.enter_context(Provider(tls=tls))
        idp.issuer = idp.url = f"https://id.localhost:{idp.port}"
        settings: Json = {
            "providers": [idp.settings(cluster=None, client_secret={"env": "CLIENT_SECRET"})],
            "session": {"secrets": [{"env": "COOKIE_SECRET"}]},
            "routes": [{"path": "/public", "access": "public"}],
        }
        yield Mesh(tmp_path, stack.enter_context(Istiod(tmp_path)), app, idp, authority, settings)


def send_logout(browser: Browser, token: str) -> int:
    """In pieces, from a client that asks first and then gives up waiting for 100 Continue."""
    body = f"logout_token={token}".encode()
    head = f"POST {BACKCHANNEL} HTTP/1.1\r\nhost: localhost\r\nexpect: 100-continue\r\n"
    client = socket.create_connection(("127.0.0.1", int(browser.base.rpartition(":")[2])), 20)
    with client_context().wrap_socket(client) if browser.base.startswith("https") else client as stream:
        for piece in (f"{head}content-length: {len(body)}\r\n\r\n".encode(), body[:100], body[100:]):
            stream.sendall(piece)
            time.sleep(0.3)
        return int(stream.recv(1000).split()[1])


def log_in_refresh_and_log_out(mesh: Mesh, site: str, first_url: str) -> None:
    browser, refreshes = mesh.browser(site), mesh.idp.refreshes
    mesh.idp.lifetime = 3
    page = browser.visit(first_url)
    assert (page.url, page.user) == (f"{site}/page", "alice")
    mesh.idp.lifetime = 3600
    eventually(lambda: browser.fetch().user == "alice" and mesh.idp.refreshes > refreshes, "a refresh")

    old = browser.cookie_header
    assert "Signed out" in browser.visit("/oauth2/logout").text
    eventually(lambda: mesh.browser(site).fetch("/", old).refusal == (401, "logged_out"), "the logout")

    assert browser.visit("/page").user == "alice"
    mesh.app.calls.clear()
    assert send_logout(browser, mesh.idp.logout_token()) == 200
    assert not mesh.app.calls
    eventually(lambda: browser.fetch().refusal == (401, "logged_out"), "the back-channel logout")


def ours(chain: list[str]) -> list[str]:
    names = (name for name in chain if "oidc" in name)
    return [name if name.startswith("oidc_gate.") else "plugin" for name in names]


def test_a_gateway_that_a_team_shares(mesh: Mesh) -> None:
    site = mesh.settings["base_url"] = "https://localhost:8443"
    mesh.apply("gateway")
    mesh.install("--port 8080,8443")
    with mesh.pod("router", "istio-system", {"istio": "ingressgateway"}) as pod:
        mesh.verify_says(site)
        log_in_refresh_and_log_out(mesh, site, "http://localhost:8080/page")

        guarded = ["plugin", "oidc_gate.hold", "oidc_gate.guard"]
        chains = {port: ours(chain) for port, chain in pod.chains().items()}
        assert chains == {8080: guarded, 8443: guarded, 8090: []}
        # The team's port is open, and its route to the provider's host still has its own service.
        assert request("http://localhost:8090/team", FORGED).user == "root"

        mesh.install("--port 8443 --traffic-extension")
        eventually(lambda: "translated" not in str(pod.chains()), "the switch", PATIENCE)
        eventually(lambda: ours(pod.chains()[8443]) == guarded, "the new chain", PATIENCE)
        assert not ours(pod.chains()[8080])
        mesh.verify_says(site)
        log_in_refresh_and_log_out(mesh, site, "/page")


def test_two_instances_on_the_oldest_envoy(mesh: Mesh) -> None:
    mesh.apply("gateway")
    for name, secret in (("first", "COOKIE_SECRET"), ("second", "SECOND_SECRET")):
        mesh.settings |= {"name": name, "allowed_hosts": [f"{name}.test"], "other_hosts": "pass"}
        mesh.settings["session"] = {"secrets": [{"env": secret}]}
        mesh.install("--extra-env COOKIE_SECRET,SECOND_SECRET")

    # On some CPUs this Envoy crashes unless the plugin is in its first configuration.
    eventually(lambda: "XDS: Pushing" in mesh.istiod.log.partition(".second.invalid")[2], "istiod", PATIENCE)
    with mesh.pod("router", "istio-system", {"istio": "ingressgateway"}, OLDEST):
        mesh.verify_says("http://localhost:8090 --host second.test")
        for host in ("first.test", "second.test"):
            browser = Browser(f"http://{host}", {host: 8090}, client_context())
            assert browser.fetch("/", FORGED).refusal == (401, "no_credential")
            assert browser.visit("/page").user == "alice"
        assert request("http://team.test:8090/", FORGED).user is None


def test_the_guard_refuses_what_the_plugin_has_not_decided(mesh: Mesh) -> None:
    """With a module that does nothing. Under Istio, a trap leads to a skipped filter only at times."""
    module, image = mesh.folder / "idle.wasm", f"{IMAGE}-idle"
    subprocess.run(["wat2wasm", "-", "-o", module], input=IDLE_MODULE, check=True)
    mesh.istiod.push(module, image)
    mesh.apply("gateway")
    mesh.install("", image)
    with mesh.pod("router", "istio-system", {"istio": "ingressgateway"}):
        mesh.verify_says("http://localhost:8090", "its guard has closed the site")
        assert not mesh.app.calls

        # Without the EnvoyFilter the same module lets anyone in, so it was the guard that refused.
        written = (mesh.istiod.resources / "oidc_gate.yaml").read_text()
        mesh.istiod.apply("oidc_gate", written.partition("\n---\n")[0])
        mesh.verify_says("http://localhost:8090", "so the app is open")
        assert mesh.app.calls


def test_a_sidecar(mesh: Mesh) -> None:
    site = "http://localhost:8080"
    mesh.apply("sidecar")
    mesh.install("--sidecar app=web --namespace web")
    with mesh.pod("sidecar", "web", {"app": "web"}):
        mesh.verify_says(site)
        log_in_refresh_and_log_out(mesh, site, "/page")

        assert request("http://other.internal:8082/", FORGED).user == "root"
        mesh.verify_says("http://localhost:8081", "not TCP")


def test_verify_names_a_wrong_label_and_a_missing_image(mesh: Mesh) -> None:
    site = "http://localhost:8090"
    mesh.apply("gateway")
    mesh.install("--gateway istio=ingress")
    with mesh.pod("router", "istio-system", {"istio": "ingressgateway"}):
        mesh.verify_says(site, "so the app is open")

        mesh.install("", IMAGE + "-missing")
        mesh.verify_says(site, "could not fetch the module's image")

        mesh.install("")
        mesh.verify_says(site)


def test_verify_names_a_missing_variable(mesh: Mesh) -> None:
    site = "http://localhost:8090"
    mesh.settings["session"]["secrets"].append({"env": "FORGOTTEN"})
    mesh.apply("gateway")
    mesh.install("")
    with mesh.pod("router", "istio-system", {"istio": "ingressgateway"}) as pod:
        mesh.verify_says(site, "a variable is missing")
        assert "FORGOTTEN" in pod.log
