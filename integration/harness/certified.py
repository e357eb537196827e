"""npm's certified `oidc-provider`, which we did not write. One process serves an issuer for each test.

It keeps its own habits: claims are in userinfo and not in the ID token, `sid` comes only if the
client asks, and a refresh token needs `offline_access` with `prompt=consent`.
"""

import base64
import functools
import json
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlencode

import jwt

from .client import Response, request
from .keys import Key, present
from .node import with_packages
from .process import ROOT, Process, free_port
from .server import Json

CLIENT_SECRET = "s3cret-of-the-client"
OFFLINE: Json = {
    "scopes": ["openid", "profile", "email", "offline_access"],
    "authorization_params": {"prompt": "consent"},
}
"""The provider settings that get a refresh token."""


@functools.cache
def _signing_key() -> Json:
    jwk = jwt.get_algorithm_by_name("RS256").to_jwk(Key().private, as_dict=True)
    return present({**jwk, "key_ops": None})


class Certified(Process):
    """The Node process."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="oidc-provider-")
        folder = Path(self._folder.name)
        script = with_packages(ROOT / "integration/oidc-provider/server.mjs", folder)

        self.port = free_port()
        super().__init__(["node", script, str(self.port)], folder / "log")
        self.wait_until(lambda: request(f"http://127.0.0.1:{self.port}/"), "oidc-provider")

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._folder.cleanup()

    def control(self, method: str, path: str, body: Json | None = None) -> Any:
        data = None if body is None else json.dumps(body).encode()
        response = request(f"http://127.0.0.1:{self.port}{path}", (), method, data)
        assert response.status == 200, response.text
        return response.json


@dataclass
class Served:
    """A request to an issuer, and its answer."""

    path: str
    fields: Json
    """The query and the body."""
    status: int
    reply: Any


class Issuer:
    """It has the clients `app`, for the filter at `site`, and `machine`. It logs `alice` in at once.

    `client` changes `app`'s metadata. `resources` maps each resource indicator (RFC 8707) to
    `{"scope": ...}`; its tokens are JWTs, unless `accessTokenFormat` or `encrypted` is there too.
    `configuration` is the library's own, such as `features={"registration": {"enabled": True}}`.
    """

    def __init__(
        self,
        process: Certified,
        site: str = "http://localhost",
        client: Json | None = None,
        resources: Mapping[str, Json] | None = None,
        scopes: Sequence[str] = (),
        **configuration: object,
    ) -> None:
        app = {
            "client_id": "app",
            "client_secret": CLIENT_SECRET,
            "grant_types": ["authorization_code", "refresh_token"],
            "redirect_uris": [f"{site}/oauth2/callback"],
            "post_logout_redirect_uris": [f"{site}/oauth2/signed-out"],
        }
        machine = {
            "client_id": "machine",
            "client_secret": CLIENT_SECRET,
            "grant_types": ["client_credentials"],
            "response_types": [],
        }
        self.account: Json = {
            "sub": "u-1",
            "preferred_username": "alice",
            "email": "alice@example.com",
            "email_verified": True,
            "roles": ["staff"],
        }
        options = {
            "clients": [present(app | (client or {})), machine],
            "keys": [_signing_key()],
            "resources": resources or {},
            "scopes": scopes,
            "configuration": configuration,
            "account": self.account,
            "grantsAcr": True,
            "lifetimes": {},
            "deniedScopes": [],
        }
        self._process = process
        self.port: int = process.control("POST", "/", options)["port"]
        self.url = self.issuer = f"http://127.0.0.1:{self.port}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.control("DELETE", f"/{self.port}")

    def settings(self, **changes: object) -> Json:
        """This provider in the filter's configuration."""
        own = {"issuer": self.issuer, "cluster": f"port-{self.port}", "client_id": "app"}
        return present(own | {"client_secret": CLIENT_SECRET} | changes)

    def set_account(self, **changes: object) -> None:
        self.account = present(self.account | changes)
        self._change(account=self.account)

    def set_lifetimes(self, **seconds: int) -> None:
        """By the library's names, such as `AccessToken` and `IdToken`. The others last an hour."""
        self._change(lifetimes=seconds)

    def deny_scopes(self, *scopes: str) -> None:
        self._change(deniedScopes=scopes)

    def deny_acr(self) -> None:
        """From now on each login has the `acr` `password`, whichever is asked for."""
        self._change(grantsAcr=False)

    def seen(self, path: str) -> list[Served]:
        calls = self._process.control("GET", f"/{self.port}")
        return [Served(**{"reply": None} | call) for call in calls if call["path"] == path]

    @property
    def tokens(self) -> Json:
        """The token endpoint's last reply."""
        return dict(self.seen("/token")[-1].reply)

    def machine_token(self, dpop_proof: str | None = None, /, **fields: str) -> str:
        headers = present(_form_headers("machine", CLIENT_SECRET) | {"dpop": dpop_proof})
        form = urlencode({"grant_type": "client_credentials"} | fields)
        reply = request(f"{self.url}/token", headers, "POST", form.encode())
        assert reply.status == 200, reply.text
        return str(reply.json["access_token"])

    def post(
        self, path: str, client_id: str = "app", secret: str = CLIENT_SECRET, /, **fields: str
    ) -> Response:
        return request(self.url + path, _form_headers(client_id, secret), "POST", urlencode(fields).encode())

    def _change(self, **options: object) -> None:
        self._process.control("PATCH", f"/{self.port}", options)


def _form_headers(client_id: str, secret: str) -> Json:
    return {
        "authorization": "Basic " + base64.b64encode(f"{client_id}:{secret}".encode()).decode(),
        "content-type": "application/x-www-form-urlencoded",
    }
