"""Envoy's own oauth2, jwt_authn and Lua filters, set up for the job that oidc-gate does."""

import json

from .envoy import TYPES, Bootstrap
from .provider import Provider
from .server import Json

HMAC_SECRET = "the native filter's hmac secret"

JOIN_ROLES = """
function envoy_on_request(handle)
  local claims = handle:streamInfo():dynamicMetadata():get("envoy.filters.http.jwt_authn")["claims"]
  handle:headers():replace("x-forwarded-groups", table.concat(claims["roles"], ","))
end
"""


def _filter(name: str, kind: str, config: Json) -> Json:
    typed = {"@type": f"{TYPES}filters.http.{name}.v3.{kind}"} | config
    return {"name": f"envoy.filters.http.{name}", "typed_config": typed}


def lua(script: str) -> Json:
    return _filter("lua", "Lua", {"default_source_code": {"inline_string": script}})


def ext_authz(cluster: str, header_prefix: str) -> Json:
    """Asks `cluster` about each request, and passes on its headers that start with `header_prefix`."""
    service = {
        "server_uri": {"uri": f"http://{cluster}", "cluster": cluster, "timeout": "5s"},
        "authorization_response": {"allowed_upstream_headers": {"patterns": [{"prefix": header_prefix}]}},
    }
    sent = {"patterns": [{"exact": name} for name in ("accept", "authorization", "cookie")]}
    return _filter("ext_authz", "ExtAuthz", {"http_service": service, "allowed_headers": sent})


def use(bootstrap: Bootstrap, filters: list[Json]) -> Bootstrap:
    """Puts `filters` in place of all but the router."""
    bootstrap.filters[:-1] = filters
    del bootstrap.routes[:-1]
    return bootstrap


def oauth2(bootstrap: Bootstrap, idp: Provider, encrypt: bool, domain: str | None = None) -> Json:
    secrets = {"client": idp.client_secret, "hmac": HMAC_SECRET}
    bootstrap.document["static_resources"]["secrets"] = [
        {"name": name, "generic_secret": {"secret": {"inline_string": value}}}
        for name, value in secrets.items()
    ]
    credentials = {
        "client_id": idp.client_id,
        "token_secret": {"name": "client"},
        "hmac_secret": {"name": "hmac"},
    }
    config = {
        "token_endpoint": {"cluster": f"port-{idp.port}", "uri": f"{idp.url}/token", "timeout": "5s"},
        "authorization_endpoint": f"{idp.url}/authorize",
        "redirect_uri": "http://%REQ(:authority)%/oauth2/callback",
        "redirect_path_matcher": {"path": {"exact": "/oauth2/callback"}},
        "signout_path": {"path": {"exact": "/oauth2/logout"}},
        "credentials": credentials | ({"cookie_domain": domain} if domain else {}),
        "auth_scopes": ["openid"],
        "disable_token_encryption": not encrypt,
    }
    return _filter("oauth2", "OAuth2", {"config": config})


def claims_to_headers(idp: Provider, cookie: str | None, cache: int) -> list[Json]:
    """Checks the token in `cookie`, or else a bearer token. With `cache` 0 there is no cache."""
    claims = {"x-forwarded-user": "preferred_username", "x-forwarded-email": "email"}
    provider: Json = {
        "issuer": idp.issuer,
        "audiences": [idp.client_id],
        "local_jwks": {"inline_string": json.dumps({"keys": [key.jwk for key in idp.keys]})},
        "forward": True,
        "payload_in_metadata": "claims",
        "claim_to_headers": [
            {"header_name": header, "claim_name": claim} for header, claim in claims.items()
        ],
    }
    provider |= {"from_cookies": [cookie]} if cookie else {}
    provider |= {"jwt_cache_config": {"jwt_cache_size": cache}} if cache else {}
    rules = [{"match": {"prefix": "/"}, "requires": {"provider_name": "idp"}}]
    return [
        _filter("jwt_authn", "JwtAuthentication", {"providers": {"idp": provider}, "rules": rules}),
        lua(JOIN_ROLES),
    ]
