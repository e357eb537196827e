"""The Envoy configurations that are compared."""

import subprocess
from pathlib import Path

from harness import native
from harness.envoy import COOKIE_SECRET, Bootstrap, Envoy
from harness.process import TOOLS
from harness.provider import Provider
from harness.server import Json

from .load import ENVOY_CPU, WRK_CPU


def start(bootstrap: Bootstrap) -> Envoy:
    return Envoy(bootstrap, workers=1, cpu=ENVOY_CPU)


def routes(count: int) -> list[Json]:
    """The route that the load takes comes last."""
    table: list[Json] = [
        {"prefix": f"/api/v1/service{n}", "require": {"roles": [f"team{n}"]}} for n in range(count - 2)
    ]
    return [*table, {"prefix": "/public", "access": "public"}, {"prefix": "/api/v1/orders"}]


def gate(idp: Provider, **changes: object) -> Bootstrap:
    """The filters of `envoy.yaml`: ours, the buffer and the guard. `changes` replace our settings."""
    settings = {"providers": [idp.settings()], "session": {"secrets": [COOKIE_SECRET]}, "routes": routes(2)}
    bootstrap = Bootstrap.of(settings | changes, idp.port)
    bootstrap.answer_directly()
    return bootstrap


def recommended(idp: Provider) -> Bootstrap:
    """With the protections that `oidc-gate check` recommends."""
    session = {"secrets": [COOKIE_SECRET], "trusted_origins": []}
    return gate(idp, session=session, private_responses=True)


def alone(idp: Provider) -> Bootstrap:
    """Our filter without the buffer and the guard."""
    bootstrap = gate(idp)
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


def ceiling(idp: Provider, credential: str) -> Bootstrap:
    """`ceiling.wat` in place of our module, for a "session" or a "token"."""
    text = Path(__file__).with_name("ceiling.wat").read_text()
    module = TOOLS / f"ceiling-{credential}.wasm"
    text = text.replace("IS_SESSION", str(int(credential == "session")))
    subprocess.run(["wat2wasm", "-", "-o", module], input=text, text=True, check=True)
    bootstrap = gate(idp)
    bootstrap.use_module(module)
    return bootstrap


def upstream(bootstrap: Bootstrap) -> Envoy:
    """An app that keeps up with any contender: another Envoy, on the load's core."""
    return Envoy(bootstrap, workers=1, cpu=WRK_CPU)


def proxying(bootstrap: Bootstrap, app: Envoy) -> Bootstrap:
    bootstrap.add_cluster("upstream", app.port)
    bootstrap.routes[-1] = {"match": {"prefix": "/"}, "route": {"cluster": "upstream"}}
    return bootstrap
