"""Resources whose tokens come from a provider that does not follow RFC 8707, such as Entra."""

import json

from command import command
from harness.client import bearer
from harness.envoy import Bootstrap
from support import check, settings_for

MCP = "https://tools.test/mcp"
ROUTE = {"prefix": "/mcp", "resource": MCP}
ASKED = [f"{MCP}/tools.read", f"{MCP}/tools.write", "offline_access"]
ENTRA = ROUTE | {
    "audiences": ["application-id"],
    "request_scopes": ASKED,
    "require": {"all_scopes": ["tools.read"]},
    "mcp": {"tools": {"send": {"all_scopes": ["tools.write"]}}},
}


def test_clients_ask_for_other_scopes_and_audiences_than_the_token_has(start, idp):
    gate = start(Bootstrap.hold_mcp_bodies, routes=[ENTRA])
    assert gate.get("/.well-known/oauth-protected-resource/mcp").json["scopes_supported"] == ASKED
    token = bearer(idp.token(aud="application-id", scp="tools.read"))
    assert gate.get("/mcp", token).user == "alice"
    assert gate.get("/mcp", bearer(idp.token(aud=MCP, scp="tools.read"))).refusal == (401, "token_audience")

    call = json.dumps({"id": 1, "method": "tools/call", "params": {"name": "send"}}).encode()
    lacking = gate.get("/mcp", token | {"content-type": "application/json"}, "POST", call)
    for refusal in (gate.get("/mcp"), lacking):
        assert f'scope="{" ".join(ASKED)}"' in refusal.headers["www-authenticate"]

    # A tool's scope need not be asked for from the start, and must then be named in the same way.
    gate.reload(routes=[ENTRA | {"request_scopes": ASKED[::2], "audiences": ["api://tools"]}])
    token = bearer(idp.token(aud="API://Tools", scp="tools.read"))
    lacking = gate.get("/mcp", token | {"content-type": "application/json"}, "POST", call)
    assert f'scope="{ASKED[0]} {ASKED[2]} {ASKED[1]}"' in lacking.headers["www-authenticate"]


def test_guessed_metadata_is_not_found_and_hosts_compare_without_case(start, idp):
    gate = start(routes=[ROUTE], unauthenticated="redirect")
    for path in [
        "/.well-known/oauth-protected-resource",
        "/.well-known/oauth-authorization-server/mcp",
        "/mcp/.well-known/openid-configuration",
    ]:
        assert gate.get(path).refusal == (404, "not_found")
    assert gate.get("/.well-known/other").status == 302
    assert gate.get("/.well-known/openid-configuration", bearer(idp.token())).user == "alice"
    assert gate.get("/mcp", bearer(idp.token(aud="HTTPS://Tools.Test/mcp"))).user == "alice"
    assert gate.get("/mcp", bearer(idp.token(aud="https://tools.test/MCP"))).status == 401


def test_check_says_when_no_client_could_get_a_token(idp):
    def warnings(issuer, route, **changes):
        settings = settings_for(idp, {"issuer": issuer}, base_url="https://tools.test", routes=[route])
        done = check(settings | changes)
        assert done.returncode == 0, done.stderr
        return done.stderr

    google, entra = "https://accounts.google.com", "https://login.microsoftonline.com/tenant/v2.0"
    assert "issues no tokens for a resource" in warnings(google, ROUTE)
    assert "resource" not in warnings(google, ROUTE, oauth_server={"redirect_uris": ["http://localhost/"]})
    assert "audiences and request_scopes" in warnings(entra, ROUTE)
    assert "request_scopes" not in warnings(entra, ENTRA)
    for other in ("https://login.microsoftonline.us/tenant/v2.0", "https://a.ciamlogin.com/tenant/v2.0"):
        assert "audiences and request_scopes" in warnings(other, ROUTE)
    assert "issues no tokens for a resource" in warnings("https://a.okta.com", ROUTE)
    assert "issues no tokens" not in warnings("https://a.okta.com/oauth2/default", ROUTE)

    unasked = 'lacks "tools.read"'
    assert unasked in warnings(entra, ENTRA | {"request_scopes": ["offline_access"]})
    assert unasked in warnings(entra, ENTRA, oauth_server={"redirect_uris": ["http://localhost/"]})
    assert "move offline_access" in warnings(
        idp.issuer, ROUTE | {"require": {"all_scopes": ["offline_access"]}}
    )

    def online():
        settings = {"providers": [{"issuer": idp.issuer}], "routes": [ROUTE]}
        return command("check", "-", "--online", settings=settings).stderr

    assert "does not let clients register" in online()
    idp.discovery_changes = {"registration_endpoint": f"{idp.url}/register"}
    assert "does not let clients register" not in online()
