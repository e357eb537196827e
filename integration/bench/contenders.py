"""The Envoy configurations that are compared, and credentials for them."""

import secrets
import uuid
from collections.abc import Iterator

from harness import native
from harness.envoy import COOKIE_SECRET, Bootstrap, Envoy
from harness.process import ROOT
from harness.provider import Provider
from harness.server import Json
from harness.wire import Wire

from .load import ENVOY_CPU

NOOP = ROOT / "target/wasm/wasm32-wasip1/release/noop_filter.wasm"


def provider(algorithm: str = "RS256") -> Provider:
    """Its tokens have the size of a typical provider's, which makes about 3 KB of cookies."""
    idp = Provider(algorithm=algorithm)
    idp.lifetime, idp.single_use = 7200, False
    idp.reply_changes = {
        "access_token": secrets.token_urlsafe(810),
        "refresh_token": secrets.token_urlsafe(450),
    }
    return idp


def _base(idp: Provider, routes: int = 2) -> Bootstrap:
    table: list[Json] = [
        {"prefix": f"/api/v1/service{n}", "require": {"roles": [f"team{n}"]}} for n in range(routes - 2)
    ]
    table += [{"prefix": "/public", "access": "public"}, {"prefix": "/api/v1/orders"}]
    settings = {"providers": [idp.settings()], "session": {"secrets": [COOKIE_SECRET]}, "routes": table}
    bootstrap = Bootstrap.of(settings, idp.port)
    bootstrap.answer_directly()
    del bootstrap.filters[1], bootstrap.routes[0]
    return bootstrap


def _start(bootstrap: Bootstrap) -> Envoy:
    return Envoy(bootstrap, workers=1, cpu=ENVOY_CPU)


def gate(idp: Provider, routes: int = 2) -> Envoy:
    return _start(_base(idp, routes))


def native_chain(idp: Provider, sessions: bool, cache: int = 200_000) -> Envoy:
    bootstrap = _base(idp)
    login = [native.oauth2(bootstrap, idp, encrypt=False)] if sessions else []
    return _start(
        native.use(bootstrap, login + native.claims_to_headers(idp, "IdToken" if sessions else None, cache))
    )


def no_filter(idp: Provider) -> Envoy:
    return _start(native.use(_base(idp), []))


def noop_filter(idp: Provider) -> Envoy:
    bootstrap = _base(idp)
    bootstrap.plugin["vm_config"]["code"]["local"]["filename"] = str(NOOP)
    return _start(bootstrap)


def _users(idp: Provider, count: int) -> Iterator[None]:
    for n in range(count):
        name = f"user{n:06}"
        idp.user = {
            "sub": str(uuid.uuid4()),
            "preferred_username": name,
            "name": f"User {n}",
            "email": f"{name}@example.com",
        }
        idp.user |= {
            "email_verified": True,
            "roles": ["staff", "orders-reader", "reports-viewer"],
            "jti": str(uuid.uuid4()),
        }
        yield


def sessions(envoy: Envoy, idp: Provider, count: int) -> list[str]:
    wire = Wire(envoy.port)
    return [wire.log_in(idp) for _ in _users(idp, count)]


def tokens(idp: Provider, count: int) -> list[str]:
    return [f"authorization: Bearer {idp.token()}" for _ in _users(idp, count)]
