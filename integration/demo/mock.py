"""The demo's quick provider: oidc-provider-mock, with the users of the Keycloak realm.

It lets anyone in, and checks neither secrets nor PKCE. MCP clients need three things that it lacks,
so they are added here: clients without a secret, PKCE in its metadata, and tokens for a resource.
"""

import logging
import os
import secrets
import threading
import time
import warnings
from typing import Self
from urllib.parse import urlencode

import flask
import jwt
from werkzeug.serving import make_server

from harness.client import post_form
from harness.keycloak import CLIENT_SECRET

with warnings.catch_warnings(record=True):  # Keeps a deprecation notice off the screen.
    import oidc_provider_mock
    from authlib.oauth2.rfc6749 import AuthorizationCodeGrant, RefreshTokenGrant
    from oidc_provider_mock import User

CLIENT_METHODS = ["client_secret_basic", "client_secret_post", "none"]
USERS = {"admin": ["osmo-user", "osmo-admin"], "member": ["osmo-user"]}


class Mock:
    def __init__(self, port: int) -> None:
        self.issuer = f"http://localhost:{port}"
        os.environ["AUTHLIB_INSECURE_TRANSPORT"] = "1"
        logging.getLogger("werkzeug").setLevel(logging.ERROR)

        for grant in (AuthorizationCodeGrant, RefreshTokenGrant):
            grant.TOKEN_ENDPOINT_AUTH_METHODS = CLIENT_METHODS

        app = flask.Flask(oidc_provider_mock.__name__)
        app.secret_key = secrets.token_bytes(16)
        app.config["OAUTH2_ACCESS_TOKEN_GENERATOR"] = self._access_token
        app.after_request(complete_metadata)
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

    def _access_token(self, user: User, scope: str, **_: object) -> str:
        """A JWT (RFC 9068) if the client names a resource (RFC 8707)."""
        resource = flask.request.form.get("resource")
        if not resource:
            return secrets.token_urlsafe(32)

        now = int(time.time())
        claims = {"iss": self.issuer, "aud": resource, "sub": user.sub, "iat": now, "exp": now + 3600}
        key = flask.g.oidc_provider_mock_storage.jwk.get_private_key()
        return jwt.encode(user.claims | claims | {"scope": scope}, key, "RS256", {"typ": "at+jwt"})


def user(name: str) -> User:
    claims = {"preferred_username": name, "email": f"{name}@example.com", "roles": USERS[name]}
    return User(sub=name, claims=dict(claims))


def complete_metadata(response: flask.Response) -> flask.Response:
    if flask.request.path != "/.well-known/openid-configuration":
        return response
    added = {
        "code_challenge_methods_supported": ["S256"],
        "token_endpoint_auth_methods_supported": CLIENT_METHODS,
    }
    return flask.jsonify(response.get_json() | added)
