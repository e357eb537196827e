"""`make demo`: Envoy on envoy.yaml, the demo app and a provider, until Ctrl-C."""

import argparse
import contextlib
import json
import secrets
import signal
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlencode

from harness.app import App
from harness.client import post_form, request
from harness.envoy import Bootstrap, Envoy
from harness.keycloak import CLIENT_SECRET, Keycloak
from harness.process import Process, free_port, is_free

USERS = {"admin": ["osmo-user", "osmo-admin"], "member": ["osmo-user"]}


class Mock(Process):
    """oidc-provider-mock, with the users of the Keycloak realm."""

    def __init__(self, port: int, folder: str) -> None:
        self.issuer = f"http://localhost:{port}"
        command = [sys.executable, "-m", "oidc_provider_mock", "--port", str(port)]
        for name, roles in USERS.items():
            command += [
                "--user-claims",
                json.dumps({"sub": name, "preferred_username": name, "roles": roles}),
            ]
        super().__init__(command, Path(folder, "provider.log"))
        self.wait_until(lambda: request(f"{self.issuer}/jwks").status == 200, "oidc-provider-mock")

    def id_token(self, user: str) -> str:
        client = {"client_id": "osmo-device", "redirect_uri": "http://localhost/"}
        query = urlencode(client | {"response_type": "code", "scope": "openid profile"})
        code = post_form(f"{self.issuer}/oauth2/authorize?{query}", {"sub": user}).parameters["code"]
        grant = client | {"grant_type": "authorization_code", "code": code, "client_secret": CLIENT_SECRET}
        return str(post_form(f"{self.issuer}/oauth2/token", grant).json["id_token"])


def run(kind: str, stack: contextlib.ExitStack) -> None:
    port, app_port, provider_port = (
        usual if is_free(usual) else free_port() for usual in (10000, 8181, 8180)
    )
    stack.enter_context(App(app_port))
    provider: Keycloak | Mock
    if kind == "keycloak":
        print("Starting Keycloak. The first time, this downloads it.", flush=True)
        provider = stack.enter_context(Keycloak(provider_port, port))
    else:
        provider = stack.enter_context(
            Mock(provider_port, stack.enter_context(tempfile.TemporaryDirectory()))
        )
    bootstrap = Bootstrap.reference(port, app_port, provider_port)
    settings = bootstrap.settings
    settings["providers"][0]["issuer"] = provider.issuer
    bootstrap.settings = settings
    env = {"CLIENT_SECRET": CLIENT_SECRET, "COOKIE_SECRET": secrets.token_urlsafe(32)}
    envoy = stack.enter_context(Envoy(bootstrap, env))
    how = "the password is the name" if kind == "keycloak" else "click the name"
    print(
        f"\nOpen {envoy.url} and log in as admin or member ({how}).\n\n"
        "Or call it with a bearer token:\n\n"
        f"curl -H 'Authorization: Bearer {provider.id_token('admin')}' {envoy.url}/api/admin\n\n"
        f"Envoy's log is {envoy.log_path}. Ctrl-C stops everything.",
        flush=True,
    )
    while envoy.child.poll() is None:
        time.sleep(0.5)
    sys.exit(f"Envoy exited:\n{envoy.log[-2000:]}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("provider", choices=["mock", "keycloak"])
    kind = parser.parse_args().provider
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        run(kind, stack)


if __name__ == "__main__":
    main()
