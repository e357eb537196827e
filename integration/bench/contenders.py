"""The Envoy configurations that are compared."""

from harness import native
from harness.envoy import COOKIE_SECRET, Bootstrap, Envoy
from harness.process import ROOT
from harness.provider import Provider
from harness.server import Json

from .load import ENVOY_CPU, WRK_CPU

NOOP = ROOT / "target/wasm/wasm32-wasip1/release/noop_filter.wasm"


def start(bootstrap: Bootstrap) -> Envoy:
    return Envoy(bootstrap, workers=1, cpu=ENVOY_CPU)


def routes(count: int) -> list[Json]:
    """The route that the load takes comes last."""
    table: list[Json] = [
        {"prefix": f"/api/v1/service{n}", "require": {"roles": [f"team{n}"]}} for n in range(count - 2)
    ]
    return [*table, {"prefix": "/public", "access": "public"}, {"prefix": "/api/v1/orders"}]


def as_shipped(idp: Provider, **changes: object) -> Bootstrap:
    """The filters of `envoy.yaml`: ours, the buffer and the guard. `changes` replace our settings."""
    settings = {"providers": [idp.settings()], "session": {"secrets": [COOKIE_SECRET]}, "routes": routes(2)}
    bootstrap = Bootstrap.of(settings | changes, idp.port)
    bootstrap.answer_directly()
    return bootstrap


def gate(idp: Provider, **changes: object) -> Bootstrap:
    """Our filter alone."""
    bootstrap = as_shipped(idp, **changes)
    bootstrap.remove_buffer()
    bootstrap.remove_guard()
    return bootstrap


def native_sessions(idp: Provider) -> Bootstrap:
    bootstrap = gate(idp)
    login = native.oauth2(bootstrap, idp, encrypt=False)
    return native.use(bootstrap, [login, *native.claims_to_headers(idp, "IdToken", 200_000)])


def native_tokens(idp: Provider, cache: int = 200_000) -> Bootstrap:
    return native.use(gate(idp), native.claims_to_headers(idp, None, cache))


def no_filter(idp: Provider) -> Bootstrap:
    return native.use(gate(idp), [])


def noop_filter(idp: Provider) -> Bootstrap:
    bootstrap = gate(idp)
    bootstrap.use_module(NOOP)
    return bootstrap


def upstream(idp: Provider) -> Envoy:
    """An app that keeps up with any contender: another Envoy, on the load's core."""
    return Envoy(no_filter(idp), workers=1, cpu=WRK_CPU)


def proxying(bootstrap: Bootstrap, app: Envoy) -> Bootstrap:
    bootstrap.add_cluster("upstream", app.port)
    bootstrap.routes[-1] = {"match": {"prefix": "/"}, "route": {"cluster": "upstream"}}
    return bootstrap
