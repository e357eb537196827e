"""`make demo`: Envoy, an app, an MCP server and a provider on this machine."""
