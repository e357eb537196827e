"""The app behind the filter. It shows what it received, and signs tokens for a service account."""

import hashlib
import html
import sys
import threading
import time
from collections import deque

from .keys import Key
from .server import Answer, Call, Json, Server

SERVICE_KEY = "demo-service-key"

PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>Demo app</title><link rel="icon" href="data:,">
<style>
body {{ max-width: 34rem; margin: 12vh auto; padding: 0 1rem; font: 16px/1.6 system-ui, sans-serif }}
th {{ padding-right: 2rem; text-align: left; font-weight: normal; color: #5b6472 }}
a {{ margin-right: 1.5rem }}
</style>
<h1>Hello, {user}</h1>
<p>This app has no login code. It reads two headers.</p>
<table>
<tr><th>path<td id="path">{path}
<tr><th>x-osmo-user<td id="user">{user}
<tr><th>x-osmo-roles<td id="roles">{roles}
</table>
<p><a href="/">Home</a><a href="/api/admin">Admins only</a><a href="/oauth2/logout">Log out</a></p>
"""


class App(Server):
    def __init__(self, port: int = 0) -> None:
        self.key = Key()
        self.calls: deque[Call] = deque(maxlen=1000)
        super().__init__(port)

    def handle(self, call: Call) -> Answer:
        self.calls.append(call)
        if call.path == "/api/auth/jwt/public_key":
            return Answer(200, self.key.jwk)
        if call.path == "/api/auth/jwt/access_token":
            return self.service_token(call)
        if "text/html" in call.headers.get("accept", "") and "x-osmo-user" in call.headers:
            shown = {"path": call.target} | {
                k: call.headers.get(f"x-osmo-{k}", "") for k in ("user", "roles")
            }
            page = PAGE.format(**{name: html.escape(value) for name, value in shown.items()})
            return Answer(
                200, page, {"content-type": "text/html; charset=utf-8", "cache-control": "no-store"}
            )
        # As an app that knows nothing of sessions might: /static may be cached by anyone.
        cacheable = {
            "cache-control": "public, max-age=60",
            "cdn-cache-control": "max-age=60",
            "set-cookie": "theme=dark",
        }
        return Answer(200, self.received(call), cacheable if call.path.startswith("/static") else {})

    def received(self, call: Call) -> Json:
        return {
            "method": call.method,
            "target": call.target,
            "headers": {name.lower(): "\n".join(call.headers.get_all(name, [])) for name in call.headers},
            "body_sha256": hashlib.sha256(call.body).hexdigest(),
        }

    def service_token(self, call: Call) -> Answer:
        if call.headers["x-service-key"] != SERVICE_KEY:
            return Answer(401, {"error": "unknown service key"})
        claims = {"iss": "osmo", "aud": "osmo", "sub": "backend", "exp": int(time.time()) + 3600}
        return Answer(
            200,
            {"token": self.key.sign(claims | {"preferred_username": "backend", "roles": ["osmo-backend"]})},
        )


if __name__ == "__main__":
    with App(int(sys.argv[1])):
        threading.Event().wait()
