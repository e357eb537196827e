"""The examples for machines' tokens against their issuers' quirks, and documents of real providers."""

import json

import pytest

from command import ENV, command
from examples import authorization_url, load, pose_as, serve
from harness.client import bearer
from harness.keys import Key
from harness.process import ROOT
from harness.provider import DISCOVERY
from harness.server import Answer

RECORDED = ROOT.parent / "shared/data/providers"


def test_kubernetes(stack, app, idp):
    def keys(call):
        if call.headers["authorization"] != f"Bearer {ENV['KUBERNETES_TOKEN']}":
            return Answer(403, {"kind": "Status", "reason": "Forbidden"})
        if "application/jwk-set+json" not in call.headers["accept"]:
            return Answer(406)
        return Answer(200, {"keys": [idp.keys[0].jwk]}, {"content-type": "application/jwk-set+json"})

    def token(account, audience="orders-api"):
        return bearer(idp.token(sub=f"system:serviceaccount:shop:{account}", aud=[audience]))

    idp.issuer, idp.routes = "https://kubernetes.default.svc.cluster.local", {"/openid/v1/jwks": keys}
    idp.user = {"kubernetes.io": {"namespace": "shop"}}
    gate, _ = serve(stack, app, idp, load("kubernetes"))
    assert gate.get("/", token("checkout")).user == "system:serviceaccount:shop:checkout"
    assert gate.get("/", token("default")).refusal == (403, "forbidden")
    assert gate.get("/", token("checkout", idp.issuer)).refusal == (401, "token_audience")


def test_github_actions(stack, app, idp):
    pose_as(idp, "https://token.actions.githubusercontent.com")
    idp.discovery_changes = {"authorization_endpoint": None, "token_endpoint": None}
    subject = "repo:example/shop:ref:refs/heads/main"
    idp.user = {"sub": subject, "repository_id": "123456", "ref": "refs/heads/main"}
    idp.user["aud"] = "https://deploy.example.com"
    gate, _ = serve(stack, app, idp, load("github-actions"))
    assert gate.get("/", bearer(idp.token())).user == subject
    for changes in [{"repository_id": "654321"}, {"ref": "refs/pull/1/merge"}]:
        assert gate.get("/", bearer(idp.token(**changes))).refusal == (403, "forbidden")

    unguarded = {"providers": load("github-actions")["providers"]}
    assert "require" in command("check", "-", settings=unguarded, status=1).stderr


def test_spiffe(stack, app, idp):
    authority, signer = Key("ES256"), Key("ES256")
    bundle = {"keys": [authority.jwk | {"use": "x509-svid"}, signer.jwk | {"use": "jwt-svid"}]}
    idp.routes = {"/": lambda _: Answer(200, bundle | {"spiffe_refresh_hint": 300})}
    gate, _ = serve(stack, app, idp, load("spiffe"))

    def svid(subject, key=signer):
        return gate.get("/", bearer(key.sign({"sub": subject, "aud": ["orders-api"], "exp": 2**32})))

    checkout = "spiffe://example.org/ns/shop/sa/checkout"
    assert svid(checkout).user == checkout
    assert svid("spiffe://example.org/ns/shop/sa/cart").refusal == (403, "forbidden")
    assert svid("spiffe://example.org.test/ns/shop/sa/checkout").refusal == (401, "token_issuer")
    assert svid(checkout, authority).refusal == (401, "token_key_unknown")


def recorded(name):
    """Others' documents are not ours to ship. They are tried too where they lie beside the clone."""
    return json.loads((RECORDED / f"{name}.json").read_text())


def imitated(name):
    """A document of our own, with the oddities of the recorded one."""

    def discovery(issuer, site, **more):
        paths = {"authorization_endpoint": "/authorize", "token_endpoint": "/token", "jwks_uri": "/keys"}
        return {"issuer": issuer} | {field: site + path for field, path in paths.items()} | more

    def key(algorithm, **more):
        return {field: value for field, value in Key(algorithm).jwk.items() if field != "key_ops"} | more

    entra, google, ping = (
        "https://login.microsoftonline.com",
        "https://accounts.google.com",
        "https://id.test:9031",
    )
    tenant, chain = entra + "/{tenantid}/v2.0", {"x5c": ["MIIB" * 250], "x5t": "thumbprint"}
    return {
        "entra-v2-discovery": lambda: discovery(tenant, f"{entra}/common", tenant_region_scope=None),
        "entra-v2-keys": lambda: {
            "keys": [key("RS256", use="sig", issuer=tenant, **chain) for _ in range(3)]
        },
        "google-discovery": lambda: discovery(google, google, jwks_uri="https://www.googleapis.com/certs"),
        "google-keys": lambda: {"keys": [key("RS256", use="sig", alg="RS256")]},
        "ping-discovery": lambda: discovery(
            ping, ping, version="3.0", id_token_signing_alg_values_supported=["none", "HS256", "RS256"]
        ),
        "ping-keys": lambda: {"keys": [key("RS256", use="sig")]},
        "spiffe-bundle": lambda: {
            "keys": [key("ES384", use="x509-svid", **chain), key("ES256", use="jwt-svid")],
            "spiffe_sequence": 1,
        },
    }[name]()


@pytest.mark.parametrize("read", [imitated, recorded] if RECORDED.exists() else [imitated])
@pytest.mark.parametrize(
    ("example", "discovery", "keys"),
    [
        ("entra", "entra-v2-discovery", "entra-v2-keys"),
        ("google", "google-discovery", "google-keys"),
        ("keycloak", "ping-discovery", "ping-keys"),
        ("spiffe", None, "spiffe-bundle"),
    ],
)
def test_the_documents_of_real_providers_are_understood(stack, app, idp, example, discovery, keys, read):
    settings, key_set = load(example), read(keys)
    provider = settings["providers"][0]
    document = read(discovery) if discovery else {}
    provider["issuer"] = document.get("issuer", provider.get("issuer"))
    if "{tenantid}" in provider["issuer"]:
        provider["tenants"] = ["11111111-2222-3333-4444-555555555555"]
    idp.fault = lambda call: Answer(200, document if call.path.endswith(DISCOVERY) else key_set)
    gate, browser = serve(stack, app, idp, settings)
    if discovery:
        assert authorization_url(browser()).startswith(document["authorization_endpoint"] + "?")

    # We lack the private keys. A token that names one is refused for its signature only if it was read.
    jwk = next(key for key in key_set["keys"] if "kid" in key and key.get("crv", "P-256") == "P-256")
    forger, tenant = Key("RS256" if jwk["kty"] == "RSA" else "ES256"), provider.get("tenants", [""])[0]
    claims = idp.claims(iss=provider["issuer"].format(tenantid=tenant), tid=tenant)
    claims["aud"] = provider.get("client_id") or provider["audiences"]
    assert gate.get("/", bearer(forger.sign(claims, kid=jwk["kid"]))).refusal == (401, "token_signature")
