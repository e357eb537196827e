// npm's certified `oidc-provider`, as one issuer for each test. `harness/certified.py` drives it.
//
// usage: node server.mjs PORT
//   POST /        {options}  starts an issuer on a port of its own, and answers {port}
//   PATCH /PORT   {options}  changes `account`, `grantsAcr`, `lifetimes` or `deniedScopes`
//   GET /PORT                lists the requests that the issuer has served
//   DELETE /PORT             stops it

import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";

import Provider, { errors } from "oidc-provider";

const issuers = new Map();

/** The library's defaults stand, except where it demands a choice. */
function configuration(options) {
  const lifetime = (kind) => () => options.lifetimes[kind] ?? 3600;
  const kinds = ["AccessToken", "ClientCredentials", "Grant", "IdToken", "Interaction", "RefreshToken", "Session"];
  const { features, ...rest } = options.configuration;

  return {
    clients: options.clients,
    jwks: { keys: options.keys },
    cookies: { keys: ["only for tests"], long: { sameSite: "lax" } },
    acrValues: ["password", "mfa"],
    scopes: ["openid", "offline_access", ...options.scopes],
    claims: { profile: ["preferred_username", "roles"], email: ["email", "email_verified"] },
    ttl: Object.fromEntries(kinds.map((kind) => [kind, lifetime(kind)])),
    clientBasedCORS: () => true,
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ ...options.account, sub }) }),
    renderError: (context, error) => {
      context.body = error;
    },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      introspection: { enabled: true, allowedPolicy: () => true },
      revocation: { enabled: true },
      resourceIndicators: { getResourceServerInfo: (_, resource) => resourceServer(options, resource) },
      rpInitiatedLogout: { logoutSource: confirmLogout },
      ...features,
    },
    ...rest,
  };
}

function resourceServer(options, resource) {
  if (!options.resources[resource]) {
    throw new errors.InvalidTarget();
  }
  const { encrypted, ...server } = options.resources[resource];
  const jwt = encrypted ? { encrypt: { alg: "dir", enc: "A256GCM", key: Buffer.alloc(32, 1) } } : undefined;
  return { accessTokenFormat: "jwt", jwt, ...server };
}

function confirmLogout(context, form) {
  context.body = `${form}<button form="op.logoutForm" name="logout" value="yes">Sign out</button>`;
}

/** Stands for the user, who logs in as `account` and agrees to all but `deniedScopes`. */
async function interact(provider, options, request, response) {
  const { prompt, params, session, grantId } = await provider.interactionDetails(request, response);

  if (prompt.name === "login") {
    const asked = params.acr_values?.split(" ")[0];
    const login = { accountId: options.account.sub, acr: (options.grantsAcr && asked) || "password" };
    return provider.interactionFinished(request, response, { login });
  }

  const fresh = () => new provider.Grant({ accountId: session.accountId, clientId: params.client_id });
  const grant = grantId ? await provider.Grant.find(grantId) : fresh();
  const denied = (scope) => options.deniedScopes.includes(scope);
  for (const scope of prompt.details.missingOIDCScope ?? []) {
    grant[denied(scope) ? "rejectOIDCScope" : "addOIDCScope"](scope);
  }
  for (const [resource, scopes] of Object.entries(prompt.details.missingResourceScopes ?? {})) {
    for (const scope of scopes) {
      grant[denied(scope) ? "rejectResourceScope" : "addResourceScope"](resource, scope);
    }
  }
  return provider.interactionFinished(request, response, { consent: { grantId: await grant.save() } });
}

async function startIssuer(options) {
  const server = createServer().listen(0, "127.0.0.1");
  server.keepAliveTimeout = 0;
  await once(server, "listening");
  const { port } = server.address();

  const provider = new Provider(`http://127.0.0.1:${port}`, configuration(options));
  const calls = [];
  provider.use(async (context, next) => {
    if (context.path.startsWith("/interaction/")) {
      context.respond = false;
      return interact(provider, options, context.req, context.res);
    }
    await next();
    const fields = { ...context.query, ...context.oidc?.body };
    calls.push({ path: context.path, fields, status: context.status, reply: context.body });
  });
  provider.on("server_error", (_, error) => console.error(error));
  server.on("request", provider.callback());

  issuers.set(`/${port}`, { server, options, calls });
  return { port };
}

async function control(request) {
  if (request.method === "POST") {
    return startIssuer(await json(request));
  }

  const { server, options, calls } = issuers.get(request.url);
  if (request.method === "PATCH") {
    Object.assign(options, await json(request));
  } else if (request.method === "DELETE") {
    server.close();
    server.closeAllConnections();
    issuers.delete(request.url);
  }
  return calls;
}

createServer((request, response) =>
  control(request).then(
    (reply) => response.end(JSON.stringify(reply)),
    (error) => response.writeHead(500).end(error.stack),
  ),
).listen(Number(process.argv[2]), "127.0.0.1");
