"""Real Keycloak, with the realm of the reference deployment."""

import html
import json
import os
import re
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path
from urllib.parse import urlencode

from .client import NAVIGATE, Browser, Response, bearer, post_form, request
from .process import ROOT, Process, installed
from .server import Json

VERSION = "26.7.3"
CLIENT_SECRET = "demo-client-secret"
QUICK = {"JAVA_OPTS_APPEND": "-XX:TieredStopAtLevel=1"}  # Java starts sooner.


def distribution() -> Path:
    return installed(f"keycloak-{VERSION}-built", _install)


def _install(home: Path) -> None:
    subprocess.run(["bash", ROOT / "scripts/need", "mvn:maven", "java:default-jre-headless"], check=True)
    artifact = f"-Dartifact=org.keycloak:keycloak-quarkus-dist:{VERSION}:tar.gz"
    maven = ["mvn", "-B", "-q", "dependency:copy", artifact, f"-DoutputDirectory={home.parent}"]
    subprocess.run(maven, cwd=home.parent, check=True)
    with tarfile.open(next(home.parent.glob("*.tar.gz"))) as archive:
        archive.extractall(home.parent, filter="data")
    (home.parent / f"keycloak-{VERSION}").rename(home)

    # Once built, the server writes only to its data folder.
    subprocess.run(["bash", home / "bin/kc.sh", "build", "--db=dev-file"], env=os.environ | QUICK, check=True)


class Keycloak(Process):
    """The realm's links to the filter are set to `gate_port`. Each server has a home of its own."""

    def __init__(self, port: int, gate_port: int) -> None:
        built = distribution()
        self._folder = tempfile.TemporaryDirectory(prefix="oidc-gate-")
        home = Path(self._folder.name, "keycloak")
        shutil.copytree(built, home, ignore=shutil.ignore_patterns("lib", "client", "data"))
        (home / "lib").symlink_to(built / "lib")

        (home / "data/import").mkdir(parents=True)
        realm = (ROOT / "integration/osmo-realm.json").read_text().replace(":10000", f":{gate_port}")
        (home / "data/import/osmo-realm.json").write_text(realm)
        self.port, self.url = port, f"http://localhost:{port}"
        self.gate_port = gate_port
        self.issuer = f"{self.url}/realms/osmo"
        self._password = os.urandom(16).hex()
        env = QUICK | {
            "KC_BOOTSTRAP_ADMIN_USERNAME": "root",
            "KC_BOOTSTRAP_ADMIN_PASSWORD": self._password,
        }
        options = ["--import-realm", "--http-host=127.0.0.1", f"--http-port={port}", f"--hostname={self.url}"]
        options += ["--optimized", "--http-enabled=true", "--cache=local"]
        super().__init__(["bash", home / "bin/kc.sh", "start", *options], home / "data/log", env)
        self.wait_until(
            lambda: request(f"{self.issuer}/protocol/openid-connect/certs").status == 200, "Keycloak", 400
        )

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._folder.cleanup()

    def post(self, endpoint: str, **fields: str) -> Response:
        return post_form(f"{self.issuer}/protocol/openid-connect/{endpoint}", fields)

    def id_token(self, user: str) -> str:
        reply = self.post(
            "token",
            grant_type="password",
            client_id="osmo-device",
            username=user,
            password=user,
            scope="openid",
        )
        return str(reply.json["id_token"])

    def admin(self, method: str, path: str, body: object = None, realm: str = "osmo") -> Response:
        login = {
            "grant_type": "password",
            "client_id": "admin-cli",
            "username": "root",
            "password": self._password,
        }
        token = post_form(f"{self.url}/realms/master/protocol/openid-connect/token", login).json[
            "access_token"
        ]
        headers = bearer(token) | {"content-type": "application/json"}
        data = None if body is None else json.dumps(body).encode()
        response = request(f"{self.url}/admin/realms/{realm}{path}", headers, method, data)
        assert response.status < 300, response.text
        return response

    def add_user(self, name: str) -> str:
        """As the console would, with the name as the password. Gives the user's id."""
        profile = {"email": f"{name}@example.com", "firstName": "A", "lastName": "Test"}
        user = {"username": name, "enabled": True, "credentials": [{"type": "password", "value": name}]}
        return self.admin("POST", "/users", user | profile).location.rpartition("/")[2]

    def client(self, client_id: str) -> Json:
        return dict(self.admin("GET", f"/clients?clientId={client_id}").json[0])


def submit(browser: Browser, page: Response, **fields: str) -> Response:
    """Sends the form on one of Keycloak's pages, and follows the redirects."""
    form = re.search(r'<form[^>]* action="([^"]+)"', page.text)
    assert form, (page.status, page.url, page.text[-600:])
    headers = NAVIGATE | {"content-type": "application/x-www-form-urlencoded"}
    return browser.follow(browser.fetch(html.unescape(form[1]), headers, "POST", urlencode(fields).encode()))
