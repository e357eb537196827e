"""Many users' sessions from one real login. Logging each of them in would take many minutes.

The cookies are sealed and signed again for another ID token. A mistake here cannot flatter anyone:
the filter would refuse the cookies, and that fails the run.
"""

import base64
import hmac
import secrets
import struct

from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from jwt.utils import base64url_decode, base64url_encode
from nacl.secret import Aead

from harness import native
from harness.envoy import COOKIE_SECRET
from harness.provider import Provider

SITE = "localhost"
MARK = b"og1."
TAIL_BYTES, SESSION_ID_BYTES = 6, 16


def _key(label: bytes) -> bytes:
    return HKDF(SHA256(), 32, b"oidc-gate", label).derive(COOKIE_SECRET.encode())


def _parse(line: str) -> dict[str, str]:
    return dict(pair.split("=", 1) for pair in line.removeprefix("cookie: ").split("; "))


def _line(jar: dict[str, str]) -> str:
    return "cookie: " + "; ".join(f"{name}={value}" for name, value in jar.items())


class OurSession:
    """In the cookie format that `docs/security.md` describes."""

    def __init__(self, line: str, idp: Provider, sid: str) -> None:
        self._jar = _parse(line)
        self._binding = [each.encode() for each in (SITE, idp.issuer, idp.client_id)]
        self._seal, self._mac_key = Aead(_key(b"og1 tokens")), _key(b"og1 mac")
        self._header = base64url_decode(self._jar["OAuthHMAC"].split(".")[1])
        self._sid = sid

    def with_id_token(self, token: str, sid: str) -> str:
        pieces = [base64url_decode(piece) for piece in token.split(".")]
        packed = b"".join(struct.pack(">BI", 1, len(piece)) + piece for piece in pieces)
        sealed = MARK + base64url_encode(self._seal.encrypt(packed, b"id"))

        header = self._header.replace(self._jar["IdToken"].encode()[-TAIL_BYTES:], sealed[-TAIL_BYTES:])
        header = base64url_encode(_with_new_session_id(header.replace(self._sid.encode(), sid.encode())))

        signed = [MARK, header, *self._binding, sealed, self._jar["RefreshToken"].encode()]
        tag = hmac.digest(self._mac_key, b"".join(struct.pack(">Q", len(s)) + s for s in signed), "sha256")
        value = MARK + header + b"." + base64url_encode(tag)
        return _line(self._jar | {"IdToken": sealed.decode(), "OAuthHMAC": value.decode()})


def _with_new_session_id(header: bytes) -> bytes:
    """It follows the provider's name. Each of the two has its length in one byte before it."""
    session_id = secrets.token_urlsafe(SESSION_ID_BYTES).encode()
    start = 1 + header[0] + 1
    return header[:start] + session_id + header[start + len(session_id) :]


class NativeSession:
    """As Envoy's oauth2 filter writes it without encryption."""

    def __init__(self, line: str) -> None:
        self._jar = _parse(line)

    def with_id_token(self, token: str) -> str:
        jar = self._jar
        signed = "\n".join([SITE, jar["OauthExpires"], jar["BearerToken"], token, jar["RefreshToken"]])
        tag = hmac.digest(native.HMAC_SECRET.encode(), signed.encode(), "sha256")
        return _line(jar | {"IdToken": token, "OauthHMAC": base64.b64encode(tag).decode()})
