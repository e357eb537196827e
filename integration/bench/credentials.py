"""The provider, and the cookies and tokens of its users. Each credential is one header line."""

import base64
import hmac
import secrets
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

from harness import native
from harness.envoy import Envoy
from harness.keys import Key
from harness.provider import Provider
from harness.server import Json
from harness.wire import Wire

BROWSERS = 4


def provider(algorithm: str = "RS256") -> Provider:
    """Its tokens have the size of a typical provider's: 2.6 KB together."""
    idp = Provider(algorithm=algorithm)
    idp.lifetime, idp.single_use = 7200, False
    idp.reply_changes = {
        "access_token": secrets.token_urlsafe(810),
        "refresh_token": secrets.token_urlsafe(450),
    }
    idp.user = _user(0)
    return idp


def _user(number: int) -> Json:
    name = f"user{number:06}"
    return {
        "sub": str(uuid.uuid4()),
        "preferred_username": name,
        "name": f"User {number}",
        "email": f"{name}@example.com",
        "email_verified": True,
        "roles": ["staff", "orders-reader", "reports-viewer"],
        "jti": str(uuid.uuid4()),
    }


def tokens(idp: Provider, count: int) -> list[str]:
    return [f"authorization: Bearer {idp.token(**_user(n))}" for n in range(count)]


def forged_tokens(idp: Provider, count: int) -> list[str]:
    """Right in all but the signature, so that nothing cheaper can refuse them."""
    forger = Key(idp.keys[0].algorithm)
    forger.kid = idp.keys[0].kid
    return [f"authorization: Bearer {forger.sign(idp.claims(**_user(n)))}" for n in range(count)]


def session(envoy: Envoy, idp: Provider) -> list[str]:
    return [Wire(envoy.port).log_in(idp)]


def many_sessions(gate: Envoy, chain: Envoy, idp: Provider, count: int) -> tuple[list[str], list[str]]:
    """The cookies of `count` users for our filter, and for the native chain with the same tokens."""
    [template] = session(chain, idp)
    id_tokens: list[str] = []
    turn = threading.Lock()

    def sign(claims: Json) -> str:
        token = idp.keys[0].sign(claims)
        id_tokens.append(token)
        return token

    def browse(first: int) -> list[str]:
        wire, cookies = Wire(gate.port), []
        for number in range(first, count, BROWSERS):
            redirect = wire.ask_for_login()
            with turn:
                idp.user = _user(number)
                callback = wire.authorize(redirect, idp)
            cookies.append(wire.finish_login(*callback))
        return cookies

    idp.sign = sign
    with ThreadPoolExecutor(BROWSERS) as browsers:
        ours = [line for lines in browsers.map(browse, range(BROWSERS)) for line in lines]
    return ours, [_native_session(template, token) for token in id_tokens]


def _native_session(template: str, id_token: str) -> str:
    """The cookies of a real login at Envoy's oauth2 filter, signed again for another ID token."""
    jar = dict(pair.split("=", 1) for pair in template.removeprefix("cookie: ").split("; "))
    jar["IdToken"] = id_token
    signed = "\n".join(["localhost", jar["OauthExpires"], jar["BearerToken"], id_token, jar["RefreshToken"]])
    mac = hmac.digest(native.HMAC_SECRET.encode(), signed.encode(), "sha256")
    jar["OauthHMAC"] = base64.b64encode(mac).decode()
    return "cookie: " + "; ".join(f"{name}={value}" for name, value in jar.items())
