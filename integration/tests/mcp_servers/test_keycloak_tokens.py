"""Keycloak's own tokens for an MCP server, after the steps in docs/mcp.md."""

import re
import secrets

from harness.envoy import Bootstrap
from harness.keycloak import submit
from harness.mcp_server import McpServer
from harness.process import free_port
from mcp_client import McpClient
from support import running


def add_scope(keycloak, stack, resource, scope):
    """Keycloak ignores a client's `resource` parameter, so the scope brings the audience."""

    def mapper(kind, config):
        own = {"name": kind, "protocol": "openid-connect", "protocolMapper": f"oidc-{kind}-mapper"}
        return own | {"config": config | {"access.token.claim": "true"}}

    definition = {
        "name": scope,
        "protocol": "openid-connect",
        "attributes": {"include.in.token.scope": "true"},
        "protocolMappers": [
            mapper("audience", {"included.custom.audience": resource}),
            mapper("usermodel-property", {"user.attribute": "username", "claim.name": "preferred_username"}),
        ],
    }
    scope_id = keycloak.admin("POST", "/client-scopes", definition).location.rpartition("/")[2]
    keycloak.admin("PUT", f"/default-optional-client-scopes/{scope_id}")
    stack.callback(keycloak.admin, "DELETE", f"/default-optional-client-scopes/{scope_id}")


def allow_registration(keycloak, stack):
    """Anyone may register a client whose redirect URIs are on the user's own machine."""
    policies = keycloak.admin("GET", "/components?name=Trusted+Hosts").json
    policy = next(policy for policy in policies if policy["subType"] == "anonymous")
    config = {
        "trusted-hosts": ["localhost", "127.0.0.1"],
        "host-sending-registration-request-must-match": ["false"],
        "client-uris-must-match": ["true"],
    }
    path = f"/components/{policy['id']}"
    keycloak.admin("PUT", path, policy | {"config": config})
    stack.callback(keycloak.admin, "PUT", path, policy | {"config": policy["config"] | {"trusted-hosts": []}})


def test_a_client_registers_at_keycloak_and_calls(keycloak, stack):
    port, name = free_port(), secrets.token_hex(4)
    resource = f"http://localhost:{port}/mcp"
    add_scope(keycloak, stack, resource, "tools:read")
    allow_registration(keycloak, stack)
    keycloak.add_user(name)

    def log_in_and_consent(browser, page):
        consent = submit(browser, page, username=name, password=name)
        consent.body = consent.body.replace(b'action="/', f'action="{keycloak.url}/'.encode())
        code = re.search(r'"code" value="(.*?)"', consent.text)[1]
        return submit(browser, consent, accept="Yes", code=code)

    settings = {
        "providers": [{"issuer": keycloak.issuer, "cluster": f"port-{keycloak.port}"}],
        "routes": [{"prefix": "/mcp", "resource": resource, "require": {"all_scopes": ["tools:read"]}}],
    }
    with McpServer() as server, running(Bootstrap.of(settings, server.port, port)):
        assert McpClient(resource, log_in_and_consent).call("whoami") == name
