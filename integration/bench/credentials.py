"""The provider, and the cookies and tokens of its users. Each credential is one header line."""

import secrets
import uuid

from harness.envoy import Envoy
from harness.keys import Key
from harness.provider import Provider
from harness.server import Json
from harness.wire import Wire

from .sessions import NativeSession, OurSession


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
    native = NativeSession(Wire(chain.port).log_in(idp))
    real: Json = {}

    def note_and_sign(claims: Json) -> str:
        real.update(claims)
        return idp.keys[0].sign(claims)

    idp.sign = note_and_sign
    own = OurSession(Wire(gate.port).log_in(idp), idp, real["sid"])

    ours, theirs = [], []
    for number in range(count):
        sid = secrets.token_hex(len(real["sid"]) // 2)
        token = idp.keys[0].sign(real | _user(number) | {"sid": sid})
        ours.append(own.with_id_token(token, sid))
        theirs.append(native.with_id_token(token))
    return ours, theirs
