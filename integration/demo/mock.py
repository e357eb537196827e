"""The demo's quick provider: oidc-provider-mock, with the users of the Keycloak realm.

It lets anyone in, and checks neither secrets nor PKCE.
"""

import logging
import os
import secrets
import threading
import warnings
from typing import Self
from urllib.parse import urlencode

import flask
from werkzeug.serving import make_server

from harness.client import post_form
from harness.keycloak import CLIENT_SECRET

with warnings.catch_warnings(record=True):  # Keeps a deprecation notice off the screen.
    import oidc_provider_mock
    from oidc_provider_mock import User

USERS = {"admin": ["osmo-user", "osmo-admin"], "member": ["osmo-user"]}


class Mock:
    def __init__(self, port: int) -> None:
        self.issuer = f"http://localhost:{port}"
        os.environ["AUTHLIB_INSECURE_TRANSPORT"] = "1"
        logging.getLogger("werkzeug").setLevel(logging.ERROR)

        app = flask.Flask(oidc_provider_mock.__name__)
        app.secret_key = secrets.token_bytes(16)
        oidc_provider_mock.init_app(app, user_claims=[user(name) for name in USERS])

        self._http = make_server("127.0.0.1", port, app, threaded=True)
        threading.Thread(target=self._http.serve_forever, daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.shutdown()

    def id_token(self, user: str) -> str:
        client = {"client_id": "osmo-device", "redirect_uri": "http://localhost/"}
        query = urlencode(client | {"response_type": "code", "scope": "openid profile email"})
        code = post_form(f"{self.issuer}/oauth2/authorize?{query}", {"sub": user}).parameters["code"]
        grant = client | {"grant_type": "authorization_code", "code": code, "client_secret": CLIENT_SECRET}
        return str(post_form(f"{self.issuer}/oauth2/token", grant).json["id_token"])


def user(name: str) -> User:
    claims = {"preferred_username": name, "email": f"{name}@example.com", "roles": USERS[name]}
    return User(sub=name, claims=dict(claims))
