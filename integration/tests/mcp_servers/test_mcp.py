"""The official MCP SDK at both ends, with the filter between them and the certified provider."""

import asyncio
import threading

import pytest
import yaml
from mcp.server.mcpserver import Context

from guide import code_blocks
from harness.certified import Issuer
from harness.envoy import Bootstrap
from harness.mcp_server import McpServer
from harness.process import ROOT, free_port
from mcp_client import McpClient
from support import running

SCOPES = ["tools:read", "tools:write"]


@pytest.fixture
def server(stack):
    return stack.enter_context(McpServer())


@pytest.fixture
def site(stack, certified, server):
    """Runs examples/mcp.yaml. Gives the filter, the provider, and a client that has only the URL."""

    def site(token_format="jwt"):
        port = free_port()
        origin = f"http://localhost:{port}"
        example = (ROOT / "examples/mcp.yaml").read_text()
        assert code_blocks("mcp.md", "yaml")[0] in example
        settings = yaml.safe_load(example.replace("https://tools.example.com", origin))

        resources = {f"{origin}/mcp": {"scope": " ".join(SCOPES), "accessTokenFormat": token_format}}
        features = {"registration": {"enabled": True}}
        issuer = stack.enter_context(Issuer(certified, resources=resources, scopes=SCOPES, features=features))
        if token_format == "jwt":
            settings["providers"] = [issuer.settings(client_id=None, client_secret=None)]
        else:
            settings["providers"] = [issuer.settings(login=False, opaque_tokens="introspection")]

        gate = stack.enter_context(running(Bootstrap.of(settings, server.port, port)))
        return gate, issuer, McpClient(f"{origin}/mcp")

    return site


def scopes_asked_for(issuer):
    return [set(call.fields["scope"].split()) - {"offline_access"} for call in issuer.seen("/auth")]


@pytest.mark.parametrize("token_format", ["jwt", "opaque"])
def test_a_client_finds_the_provider_logs_in_and_steps_up(site, server, token_format):
    gate, issuer, client = site(token_format)

    @server.tools.tool()
    def header_names(context: Context) -> str:
        return " ".join(context.headers)

    assert client.call("whoami") == "u-1"
    assert "authorization" not in client.call("header_names").split()
    assert len(issuer.seen("/reg")) == 1
    assert issuer.seen("/auth")[0].fields["resource"] == client.url
    assert scopes_asked_for(issuer) == [{"tools:read"}]

    gate.reload(routes=[gate.bootstrap.settings["routes"][0] | {"require": {"all_scopes": SCOPES}}])
    assert client.call("whoami") == "u-1"
    gate.logged('"status":403', '"error":"insufficient_scope"')
    assert scopes_asked_for(issuer) == [{"tools:read"}, set(SCOPES)]


def test_progress_reaches_the_client_while_the_tool_still_runs(site, server):
    """The tool goes on only when the client has seen its event, so buffering would be a deadlock."""
    _, _, client = site()
    seen = threading.Semaphore(0)

    @server.tools.tool()
    async def count(context: Context) -> str:
        for step in range(3):
            await context.report_progress(step, 3)
            assert await asyncio.to_thread(seen.acquire, timeout=20)
        return "done"

    async def on_progress(progress, total, message):
        seen.release()

    for protocol in ("auto", "legacy"):
        assert client.call("count", protocol, progress_callback=on_progress) == "done"
