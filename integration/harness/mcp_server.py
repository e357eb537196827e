"""An MCP server made with the official SDK. It has no OAuth code: the filter stands in front of it."""

import threading
from typing import Self

import uvicorn
from mcp.server.mcpserver import Context, MCPServer

from .process import eventually, free_port


def whoami(context: Context) -> str:
    """Tells who is calling."""
    return (context.headers or {})["x-forwarded-user"]


def delete_all() -> str:
    """Stands for a tool that only some may call."""
    return "There was nothing to delete."


class McpServer:
    """Serves `tools` at /mcp. More can be added while it runs."""

    def __init__(self) -> None:
        self.tools = MCPServer("oidc-gate demo", log_level="WARNING")
        self.tools.add_tool(whoami)
        self.tools.add_tool(delete_all)
        self.port = free_port()

        app = self.tools.streamable_http_app()
        config = uvicorn.Config(app, port=self.port, log_level="warning", timeout_graceful_shutdown=1)
        self._http = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._http.run, daemon=True)
        self._thread.start()
        eventually(lambda: self._http.started, "the MCP server")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.should_exit = True
        self._thread.join()
