"""Runs Envoy, an app, an MCP server and a provider on this machine, until Ctrl-C."""

import argparse
import contextlib
import secrets
import signal
import sys
import time

from harness.envoy import Bootstrap, Envoy
from harness.keycloak import CLIENT_SECRET, Keycloak
from harness.keys import Key
from harness.mcp_server import McpServer
from harness.process import free_port, is_free
from harness.server import Json

from .app import AUDIENCE, DemoApp
from .mock import Mock

MCP_TOOLS = {"whoami": {}, "delete_*": {"roles": ["osmo-admin"]}}
HEADERS = {
    "x-forwarded-user": "$user",
    "x-forwarded-email": "email",
    "x-forwarded-groups": "$roles",
    "x-forwarded-assertion": "$assertion",
}


def start_provider(kind: str, port: int, gate_port: int, stack: contextlib.ExitStack) -> Keycloak | Mock:
    if kind == "mock":
        return stack.enter_context(Mock(port))

    print("Starting Keycloak. The first time, this downloads it.", flush=True)
    return stack.enter_context(Keycloak(port, gate_port))


def demo_settings(reference: Json, kind: str, issuer: str) -> Json:
    """Those of envoy.yaml with the default headers, a signed identity and an MCP route."""
    login, *others = reference["providers"]
    mcp = {"prefix": "/mcp", "resource": f"{reference['base_url']}/mcp", "mcp": {"tools": MCP_TOOLS}}
    return reference | {
        "providers": [login | {"name": kind, "issuer": issuer}, *others],
        "headers": HEADERS,
        "assertion": {"keys": [Key("ES256").private_pem], "audience": AUDIENCE},
        "oauth_server": {"redirect_uris": ["http://127.0.0.1/*", "http://localhost/*"]},
        "routes": [*reference["routes"], mcp],
    }


def run(kind: str, stack: contextlib.ExitStack) -> None:
    port, app_port, provider_port = (
        usual if is_free(usual) else free_port() for usual in (10000, 8181, 8180)
    )
    stack.enter_context(DemoApp(app_port, f"http://localhost:{port}"))
    mcp_server = stack.enter_context(McpServer())
    provider = start_provider(kind, provider_port, port, stack)

    bootstrap = Bootstrap.reference(port, app_port, provider_port)
    bootstrap.settings = demo_settings(bootstrap.settings, kind, provider.issuer)
    bootstrap.hold_mcp_bodies()
    bootstrap.add_route("/mcp", mcp_server.port)
    # Envoy would otherwise end each of the server's streams after 15 seconds.
    bootstrap.routes[0]["route"]["timeout"] = "0s"
    env = {"CLIENT_SECRET": CLIENT_SECRET, "COOKIE_SECRET": secrets.token_urlsafe(32)}
    envoy = stack.enter_context(Envoy(bootstrap, env))

    how = "the password is the name" if kind == "keycloak" else "click the name"
    print(
        f"\nOpen {envoy.url} and log in as admin or member ({how}).\n\n"
        "Or call it with a bearer token:\n\n"
        f"curl -H 'Authorization: Bearer {provider.id_token('admin')}' {envoy.url}/api/admin\n\n"
        f"Or give an MCP client {envoy.url}/mcp. Anyone may call whoami, and only admin delete_all.\n\n"
        "The app verifies a signed identity, so going around Envoy gets a 401:\n\n"
        f"curl -H 'x-forwarded-user: admin' http://localhost:{app_port}\n\n"
        f"Envoy's log is {envoy.log_path}. Ctrl-C stops everything.",
        flush=True,
    )
    while envoy.child.poll() is None:
        time.sleep(0.5)
    sys.exit(f"Envoy exited:\n{envoy.log[-2000:]}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("provider", choices=["mock", "keycloak"])
    kind = parser.parse_args().provider
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        run(kind, stack)


if __name__ == "__main__":
    main()
