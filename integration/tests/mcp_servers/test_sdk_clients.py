"""`oauth_server` and rules for tools, with the official SDKs' clients, Chromium and real providers."""

import hashlib
import secrets

import pytest
from playwright.sync_api import expect

from fleet import OPERATORS, end_sessions
from harness.certified import OFFLINE, Issuer
from harness.client import request
from harness.mcp_server import McpServer
from harness.process import eventually, free_port
from sdk_clients import PythonClient, TypeScriptClient
from support import screenshot

TOOLS = {"whoami": {}, "delete_*": {"roles": ["admin"]}}
API_KEY = secrets.token_urlsafe(32)


@pytest.fixture
def site(start, stack):
    def site(port, provider, **changes):
        server, base = stack.enter_context(McpServer()), f"http://localhost:{port}"

        def edit(bootstrap):
            bootstrap.hold_mcp_bodies()
            bootstrap.add_route("/mcp", server.port)

        return start(
            edit,
            port=port,
            base_url=base,
            providers=[provider],
            oauth_server={"redirect_uris": ["http://127.0.0.1/*"], "access_token_s": 5},
            routes=[{"prefix": "/mcp", "resource": f"{base}/mcp", "mcp": {"tools": TOOLS}}],
            **changes,
        )

    return site


@pytest.fixture
def journey(stack, tab):
    """`at_provider()` is the user, on a page of the provider. `end_access()` puts them out."""

    def journey(gate, user, at_provider, end_access):
        def visit(url):
            tab.goto(url)
            if not tab.url.startswith(gate.url):
                at_provider()

        def log_in(url):
            visit(url)
            expect(tab.locator("blockquote")).to_contain_text("SDK")
            screenshot(tab, "consent")
            tab.click("button:text-is('Allow')")
            expect(tab.locator("body")).to_contain_text("You can close this tab")

        def wait_for_refresh(use):
            before = gate.metric("refreshes_succeeded")
            eventually(lambda: use() and gate.metric("refreshes_succeeded") > before, "a refresh", 60, 0.3)

        def browse():
            return tab.request.get(gate.url).status

        url = f"{gate.url}/mcp"
        clients = [PythonClient(url, log_in), *(TypeScriptClient(url, log_in, sdk) for sdk in (1, 2))]
        for client in clients:
            stack.enter_context(client)

        visit(gate.url)
        for client in clients:
            listed, refused, name = client.run("list", "delete_all", "whoami")
            assert (listed, name) == ("whoami", user)
            assert refused.startswith("error") and 'You may not use the tool "delete_all"' in refused

        for client in clients:
            wait_for_refresh(lambda client=client: client.run("whoami") == [user])
        wait_for_refresh(lambda: browse() == 200)
        assert [client.logins for client in clients] == [1, 1, 1]
        assert gate.metric("refreshes_failed") == 0

        end_access()
        eventually(lambda: browse() == 401, "the end of the browser's session")
        for client in clients:
            eventually(
                lambda client=client: client.run("whoami") == [user] and client.logins == 2, "a new login"
            )
        # It was the filter that refused their refresh tokens. The provider was not even asked.
        assert gate.metric("refreshes_failed") == 0

    return journey


def test_with_keycloak_which_registers_no_clients(site, journey, keycloak, tab):
    registration = f"{keycloak.issuer}/clients-registrations/openid-connect"
    assert request(registration, {"content-type": "application/json"}, "POST", b"{}").status == 403
    port, name = free_port(), secrets.token_hex(4)
    attributes = {
        "access.token.lifespan": "8",
        "backchannel.logout.url": f"http://127.0.0.1:{port}/oauth2/backchannel-logout",
        "backchannel.logout.session.required": "true",
    }
    client = {"clientId": name, "secret": "s3cret", "redirectUris": [f"http://localhost:{port}/*"]}
    keycloak.admin("POST", "/clients", client | {"attributes": attributes})
    provider = {"preset": "keycloak", "issuer": keycloak.issuer, "cluster": f"port-{keycloak.port}"}
    gate = site(port, provider | {"client_id": name, "client_secret": "s3cret"})
    user = keycloak.add_user(name)

    def type_password():
        tab.fill("#username", name)
        tab.fill("#password", name)
        tab.click("#kc-login")
        tab.wait_for_url(f"{gate.url}/**")

    journey(gate, name, type_password, lambda: keycloak.admin("POST", f"/users/{user}/logout"))


def test_with_a_provider_that_has_opaque_tokens_and_no_resources(site, journey, certified, stack):
    port = free_port()
    options = {"features": {"resourceIndicators": {"enabled": False}}, "rotateRefreshToken": True}
    issuer = stack.enter_context(Issuer(certified, f"http://localhost:{port}", **options))
    issuer.set_lifetimes(AccessToken=8)
    key = {"sha256": hashlib.sha256(API_KEY.encode()).hexdigest(), "user": "olivia", "roles": ["security"]}
    provider = issuer.settings(**OFFLINE, merge_userinfo=True)
    gate = site(port, provider, revocation=OPERATORS, api_keys={"keys": [key]})

    def give_order():
        assert end_sessions(gate, None, {"x-api-key": API_KEY}, user="alice").status == 204

    journey(gate, "alice", lambda: pytest.fail("this provider shows no page"), give_order)
    assert "." not in issuer.tokens["access_token"]
    assert not any("resource" in call.fields for call in issuer.seen("/auth") + issuer.seen("/token"))
