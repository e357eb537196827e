"""The demo's app. It believes the filter's headers only if the signed identity verifies."""

import html
import json

import jwt

from harness.app import App
from harness.server import Answer, Call, Json

AUDIENCE = "demo-app"
PUBLIC = "/api/auth/"

PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>Demo app</title><link rel="icon" href="data:,">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body {{ max-width: 38rem; margin: 6vh auto; padding: 0 1rem; font: 16px/1.6 system-ui, sans-serif }}
th {{ padding-right: 2rem; text-align: left; font-weight: normal; color: #5b6472 }}
pre {{ padding: .75rem 1rem; overflow: auto; background: #f3f4f6; border-radius: 6px; font-size: .8rem }}
nav a {{ margin-right: 1.5rem }}
</style>
<h1>Hello, {user}</h1>
<nav><a href="/">Home</a><a href="/api/admin">Admins only</a><a href="/oauth2/logout">Log out</a></nav>
<p>This app has no login code. It reads headers.</p>
<table>
<tr><th>path<td id="path">{path}
<tr><th>x-forwarded-user<td id="user">{user}
<tr><th>x-forwarded-email<td id="email">{email}
<tr><th>x-forwarded-groups<td id="roles">{groups}
</table>
<p>They did come from Envoy: the app has verified the JWT in x-forwarded-assertion against
<a href="/oauth2/jwks">the published keys</a>.</p>
<pre id="assertion">{assertion}</pre>
"""


class DemoApp(App):
    """`site` is the origin at which Envoy serves it."""

    def __init__(self, port: int, site: str) -> None:
        self.site = site
        self.site_keys = jwt.PyJWKClient(f"{site}/oauth2/jwks")
        super().__init__(port)

    def handle(self, call: Call) -> Answer:
        if call.path.startswith(PUBLIC):
            return super().handle(call)
        try:
            claims = self.verify(call.headers.get("x-forwarded-assertion", ""))
        except jwt.PyJWTError as error:
            return Answer(401, {"error": f"no valid assertion from {self.site}: {error}"})

        if "text/html" in call.headers.get("accept", ""):
            return page(call, claims)
        return Answer(200, self.received(call) | {"verified_assertion": claims})

    def verify(self, assertion: str) -> Json:
        key = self.site_keys.get_signing_key_from_jwt(assertion)
        return jwt.decode(assertion, key, ["ES256"], audience=AUDIENCE, issuer=self.site)


def page(call: Call, claims: Json) -> Answer:
    shown = {name: call.headers.get(f"x-forwarded-{name}", "") for name in ("user", "email", "groups")}
    shown |= {"path": call.target, "assertion": json.dumps(claims, indent=2)}
    text = PAGE.format(**{name: html.escape(value) for name, value in shown.items()})
    return Answer(200, text, {"content-type": "text/html; charset=utf-8", "cache-control": "no-store"})
