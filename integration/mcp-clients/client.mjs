// The official TypeScript SDK's client, which is given nothing but a server's URL.
// `tests/sdk_clients.py` drives it.
//
// usage: node client.mjs 1|2 URL        the SDK's major version
//   Each line of input is a JSON list of steps for one connection: "list", or a tool to call.
//   Each line of output is {open: URL} for the user's browser, {results} or {failure}.

import { once } from "node:events";
import { createServer } from "node:http";
import { createInterface } from "node:readline";

const [version, url] = process.argv.slice(2);
const packages = {
  1: ["sdk/client/index.js", "sdk/client/streamableHttp.js", "sdk/client/auth.js"],
  2: ["client"],
};
const modules = await Promise.all(packages[version].map((name) => import(`@modelcontextprotocol/${name}`)));
const { Client, StreamableHTTPClientTransport, UnauthorizedError } = Object.assign({}, ...modules);

const say = (message) => console.log(JSON.stringify(message));
const loopback = createServer().listen(0, "127.0.0.1");
await once(loopback, "listening");
const redirectUrl = `http://127.0.0.1:${loopback.address().port}/callback`;

// The SDK leaves storage and the browser to its user.
const stored = {};
const authProvider = {
  redirectUrl,
  clientMetadata: { client_name: `TypeScript SDK ${version}`, redirect_uris: [redirectUrl] },
  clientInformation: () => stored.client,
  saveClientInformation: (client) => (stored.client = client),
  tokens: () => stored.tokens,
  saveTokens: (tokens) => (stored.tokens = tokens),
  codeVerifier: () => stored.verifier,
  saveCodeVerifier: (verifier) => (stored.verifier = verifier),
  discoveryState: () => stored.discovery,
  saveDiscoveryState: (discovery) => (stored.discovery = discovery),
  invalidateCredentials: (what) => delete stored[what],
  redirectToAuthorization: (address) => (stored.address = address),
};

async function logIn(transport) {
  say({ open: stored.address });
  const [request, response] = await once(loopback, "request");
  response.setHeader("content-type", "text/html").end('<link rel="icon" href="data:,">You can close this tab');
  const answer = new URL(request.url, redirectUrl).searchParams;
  await transport.finishAuth(version === "1" ? answer.get("code") : answer);
}

async function connect() {
  const client = new Client({ name: "A test", version: "1" }, { versionNegotiation: { mode: "auto" } });
  const transport = new StreamableHTTPClientTransport(new URL(url), { authProvider });
  try {
    await client.connect(transport);
    return client;
  } catch (error) {
    if (!(error instanceof UnauthorizedError)) {
      throw error;
    }
    await logIn(transport);
    return connect();
  }
}

async function take(client, step) {
  if (step === "list") {
    return (await client.listTools()).tools.map((tool) => tool.name).join(" ");
  }
  return client.callTool({ name: step, arguments: {} }).then(
    (result) => result.content[0].text,
    (error) => `error: ${error.message}`,
  );
}

async function run(steps) {
  const client = await connect();
  const results = [];
  for (const step of steps) {
    results.push(await take(client, step));
  }
  await client.close();
  return results;
}

for await (const line of createInterface({ input: process.stdin })) {
  await run(JSON.parse(line)).then(
    (results) => say({ results }),
    (error) => say({ failure: error.stack }),
  );
}
process.exit();
