"""A strict OpenID provider whose every answer a test can change. It logs anyone in at once."""

import base64
import hashlib
import secrets
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable
from urllib.parse import unquote_plus, urlencode

from .keys import Key, present
from .server import Answer, Call, Json, Server

DISCOVERY = "/.well-known/openid-configuration"
LOGOUT_EVENT = "http://schemas.openid.net/event/backchannel-logout"
Handler = Callable[[Call], Answer]


class Provider(Server):
    """In the dictionaries of changes, `None` removes a field."""

    def __init__(self, port: int = 0, tls: ssl.SSLContext | None = None, algorithm: str = "RS256") -> None:
        self.keys = [Key(algorithm)]
        """All are published, and the first signs."""
        self.client_id, self.client_secret = "app", "s3cret+of~the/client"
        self.user: Json = {
            "sub": "u-1",
            "preferred_username": "alice",
            "email": "alice@example.com",
            "roles": ["staff"],
        }
        self.lifetime = 3600
        self.single_use = True
        self.sends_sid = True
        self.discovery_changes: Json = {}
        self.id_changes: Json = {}
        self.reply_changes: Json = {}
        self.userinfo_changes: Json = {}
        self.sign: Callable[[Json], str] = lambda claims: self.keys[0].sign(claims)
        self.fault: Handler | None = None
        """Answers every call in place of `routes`."""
        self.routes: dict[str, Handler] = {
            DISCOVERY: lambda _: Answer(200, self.discovery()),
            "/keys": lambda _: Answer(200, {"keys": [key.jwk for key in self.keys]}),
            "/authorize": self.authorize,
            "/token": self.token_endpoint,
            "/userinfo": self.userinfo,
            "/introspect": self.introspect,
            "/revoke": self.revoke,
            "/logout": lambda call: Answer(302, headers={"location": call.query["post_logout_redirect_uri"]}),
        }
        self.calls: deque[Call] = deque(maxlen=2000)
        self.codes: dict[str, Json] = {}
        self.refresh_tokens: dict[str, Json] = {}
        self.access_tokens: dict[str, Json] = {}
        self.last_sid = ""
        self._lock = threading.Lock()
        super().__init__(port, tls)
        self.url = self.issuer = f"https://localhost:{self.port}" if tls else f"http://127.0.0.1:{self.port}"

    def settings(self, **changes: object) -> Json:
        """This provider in the filter's configuration."""
        own = {"issuer": self.issuer, "cluster": f"port-{self.port}", "client_id": self.client_id}
        return present(own | {"client_secret": self.client_secret} | changes)

    def seen(self, path: str) -> list[Call]:
        return [call for call in list(self.calls) if call.path == path]

    @property
    def refreshes(self) -> int:
        return sum(call.fields["grant_type"] == "refresh_token" for call in self.seen("/token"))

    def claims(self, **changes: object) -> Json:
        now = int(time.time())
        return (
            {"iss": self.issuer, "aud": self.client_id, "iat": now, "exp": now + 3600} | self.user | changes
        )

    def token(self, **changes: object) -> str:
        return self.sign(self.claims(**changes))

    def logout_token(self, **changes: object) -> str:
        own: Json = dict.fromkeys(self.user) | {
            "sid": self.last_sid or None,
            "events": {LOGOUT_EVENT: {}},
            "jti": secrets.token_hex(8),
        }
        return self.token(**own | changes)

    def delay(self, path: str, seconds: float) -> None:
        """The work is done at once; only the answer is late."""
        handler = self.routes[path]

        def late(call: Call) -> Answer:
            answer = handler(call)
            time.sleep(seconds)
            return answer

        self.routes[path] = late

    def handle(self, call: Call) -> Answer:
        self.calls.append(call)
        handler = self.fault or self.routes.get(call.path)
        return handler(call) if handler else Answer(404, "not found")

    def discovery(self) -> Json:
        paths = {
            "authorization_endpoint": "/authorize",
            "token_endpoint": "/token",
            "userinfo_endpoint": "/userinfo",
            "introspection_endpoint": "/introspect",
            "revocation_endpoint": "/revoke",
            "end_session_endpoint": "/logout",
            "jwks_uri": "/keys",
        }
        urls = {name: self.url + path for name, path in paths.items()}
        return present(urls | {"issuer": self.issuer} | self.discovery_changes)

    def authorize(self, call: Call) -> Answer:
        query = call.query
        if (query["response_type"], query["client_id"], query["code_challenge_method"]) != (
            "code",
            self.client_id,
            "S256",
        ):
            return Answer(400, "bad authorization request")
        code = f"4/{secrets.token_urlsafe(12)}"
        self.last_sid = secrets.token_hex(8) if self.sends_sid else ""
        session = present({"sid": self.last_sid or None, "auth_time": int(time.time())})
        self.codes[code] = query | {"user": self.user | session}
        back = urlencode({"code": code, "state": query["state"]}, safe="/")
        return Answer(302, headers={"location": f"{query['redirect_uri']}?{back}"})

    def is_client(self, call: Call) -> bool:
        given = [call.fields.get("client_id", ""), call.fields.get("client_secret", "")]
        if header := call.headers["authorization"]:
            given = [
                unquote_plus(part)
                for part in base64.b64decode(header.removeprefix("Basic ")).decode().split(":")
            ]
        return given == [self.client_id, self.client_secret]

    def token_endpoint(self, call: Call) -> Answer:
        if not self.is_client(call):
            return Answer(401, {"error": "invalid_client"})
        grant = self.take_grant(call.fields)
        if grant is None:
            return Answer(400, {"error": "invalid_grant"})
        changes = {"exp": int(time.time()) + self.lifetime + 1, "nonce": grant.get("nonce")} | self.id_changes
        reply = {
            "token_type": "Bearer",
            "access_token": f"at-{secrets.token_urlsafe(24)}",
            "refresh_token": f"rt-{secrets.token_urlsafe(24)}",
            "id_token": self.sign(self.claims(**grant["user"] | changes)),
            "expires_in": self.lifetime,
        }
        reply = present(reply | self.reply_changes)
        self.access_tokens[str(reply.get("access_token"))] = grant["user"]
        self.refresh_tokens[str(reply.get("refresh_token"))] = {"user": grant["user"]}
        return Answer(200, reply)

    def take_grant(self, fields: dict[str, str]) -> Json | None:
        with self._lock:
            if fields["grant_type"] == "refresh_token":
                take = self.refresh_tokens.pop if self.single_use else self.refresh_tokens.get
                return take(fields["refresh_token"], None)
            grant = self.codes.pop(fields["code"], None)
        digest = hashlib.sha256(fields["code_verifier"].encode()).digest()
        proof = (base64.urlsafe_b64encode(digest).rstrip(b"=").decode(), fields["redirect_uri"])
        return grant if grant and proof == (grant["code_challenge"], grant["redirect_uri"]) else None

    def userinfo(self, call: Call) -> Answer:
        user = self.access_tokens.get(call.headers.get("authorization", "").removeprefix("Bearer "))
        return (
            Answer(200, present(user | self.userinfo_changes))
            if user
            else Answer(401, {"error": "invalid_token"})
        )

    def introspect(self, call: Call) -> Answer:
        if not self.is_client(call):
            return Answer(401, {"error": "invalid_client"})
        user = self.access_tokens.get(call.fields["token"])
        return Answer(200, present(self.claims(active=True) | user) if user else {"active": False})

    def revoke(self, call: Call) -> Answer:
        if not self.is_client(call):
            return Answer(401, {"error": "invalid_client"})
        self.refresh_tokens.pop(call.fields["token"], None)
        return Answer(200)
