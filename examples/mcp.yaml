# An MCP server behind OAuth. Clients find the provider from the URL alone. See docs/mcp.md.
base_url: https://tools.example.com
providers:
  - issuer: https://id.example.com/realms/main
routes:
  - prefix: /mcp
    resource: https://tools.example.com/mcp
    require: {all_scopes: ["tools:read"]}
private_responses: true
