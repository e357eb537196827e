"""What a Keycloak realm needs for MCP clients. These are the steps in docs/mcp.md."""

from harness.keycloak import Keycloak


def welcome_mcp_clients(keycloak: Keycloak, resource: str, scope: str) -> None:
    add_scope(keycloak, resource, scope)
    allow_registration(keycloak)
    allow_offline_access(keycloak)


def add_scope(keycloak: Keycloak, resource: str, scope: str) -> None:
    """Keycloak ignores a client's `resource` parameter, so the scope brings the audience."""
    audience = {
        "name": "audience",
        "protocol": "openid-connect",
        "protocolMapper": "oidc-audience-mapper",
        "config": {"included.custom.audience": resource, "access.token.claim": "true"},
    }
    user_name = {
        "name": "username",
        "protocol": "openid-connect",
        "protocolMapper": "oidc-usermodel-property-mapper",
        "config": {
            "user.attribute": "username",
            "claim.name": "preferred_username",
            "access.token.claim": "true",
        },
    }
    definition = {
        "name": scope,
        "protocol": "openid-connect",
        "attributes": {"include.in.token.scope": "true"},
        "protocolMappers": [audience, user_name],
    }
    scope_id = keycloak.admin("POST", "/client-scopes", definition).location.rpartition("/")[2]
    keycloak.admin("PUT", f"/default-optional-client-scopes/{scope_id}")


def allow_registration(keycloak: Keycloak) -> None:
    """Anyone may register a client whose redirect URIs are on the user's own machine."""
    policies = keycloak.admin("GET", "/components?name=Trusted+Hosts").json
    policy = next(policy for policy in policies if policy["subType"] == "anonymous")
    policy["config"] = {
        "trusted-hosts": ["localhost", "127.0.0.1"],
        "host-sending-registration-request-must-match": ["false"],
        "client-uris-must-match": ["true"],
    }
    keycloak.admin("PUT", f"/components/{policy['id']}", policy)


def allow_offline_access(keycloak: Keycloak) -> None:
    """Clients ask for it. A user who is made in the console has this role, and an imported one lacks it."""
    role = keycloak.admin("GET", "/roles/offline_access").json
    for user in keycloak.admin("GET", "/users").json:
        keycloak.admin("POST", f"/users/{user['id']}/role-mappings/realm", [role])
