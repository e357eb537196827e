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


@pytest.mark.skipif(not RECORDED.exists(), reason=f"the recorded documents are not in {RECORDED}")
@pytest.mark.parametrize(
    ("example", "discovery", "keys"),
    [
        ("entra", "entra-v2-discovery", "entra-v2-keys"),
        ("google", "google-discovery", "google-keys"),
        ("keycloak", "ping-discovery", "ping-keys"),
        ("spiffe", None, "spiffe-bundle"),
    ],
)
def test_documents_recorded_from_real_providers_are_understood(stack, app, idp, example, discovery, keys):
    settings, key_set = load(example), json.loads((RECORDED / f"{keys}.json").read_text())
    provider = settings["providers"][0]
    document = json.loads((RECORDED / f"{discovery}.json").read_text()) if discovery else {}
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
