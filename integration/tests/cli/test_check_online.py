"""`oidc-gate check --online` finds what is wrong with the client, at providers that we did not write."""

import json

import jwt

from command import command
from examples import load
from harness.certified import Issuer
from harness.envoy import COOKIE_SECRET
from harness.keys import Key
from harness.process import eventually, free_port
from harness.provider import DISCOVERY
from harness.server import Answer

SITE = "https://app.test"


def findings(provider, *flags, env=None, **changes):
    """The errors and the warnings, apart from those that need no provider."""
    settings = {"base_url": SITE, "providers": [provider], "session": {"secrets": [COOKIE_SECRET]}} | changes
    offline, online = (
        json.loads(
            command(
                "check", "-", "--format=json", *flags, *more, settings=settings, env=env or {}, status=None
            ).stdout
        )
        for more in ([], ["--online"])
    )
    assert online["valid"] == (not online["errors"]) and "wrong-secret" not in json.dumps(online)
    warnings = [warning for warning in online["warnings"] if warning not in offline["warnings"]]
    return [[f"{each['path']}: {each['message']}" for each in kind] for kind in (online["errors"], warnings)]


def assert_finds_each_mistake(right):
    assert findings(right) == [[], []]
    for change, expected in [
        (
            {"client_secret": "wrong-secret"},
            "providers[0].client_secret: is wrong or has expired, or the client",
        ),
        ({"client_id": "nobody"}, 'providers[0].client_id: the provider has no client "nobody"'),
        (
            {"client_secret": "wrong-secret", "login": False, "opaque_tokens": "introspection"},
            "providers[0].client_secret: is wrong or has expired, or client_id is unknown",
        ),
    ]:
        [error], _ = findings(right | change)
        assert error.startswith(expected)

    [error], _ = findings({key: value for key, value in right.items() if key != "client_secret"})
    assert error.startswith("providers[0].client_secret: is needed")
    for pushed in (False, True):
        [error], warnings = findings(right | {"pushed_authorization": pushed}, paths={"callback": "/other"})
        assert f"the redirect URI {SITE}/other is not registered" in error and not warnings
    errors, [warning] = findings(right, post_logout_url=f"{SITE}/bye")
    assert f"the post-logout redirect URI {SITE}/bye is not registered" in warning and not errors


def test_against_keycloak(keycloak, stack):
    client = {
        "clientId": "checked",
        "secret": "right",
        "redirectUris": [f"{SITE}/oauth2/callback"],
        "attributes": {"post.logout.redirect.uris": f"{SITE}/oauth2/signed-out"},
    }
    keycloak.admin("POST", "/clients", client)
    stack.callback(keycloak.admin, "DELETE", f"/clients/{keycloak.client('checked')['id']}")

    right = {
        "issuer": keycloak.issuer,
        "client_id": "checked",
        "client_secret": "right",
        "timeout_ms": 30_000,
    }
    assert_finds_each_mistake(right)
    [error], _ = findings(right | {"scopes": ["openid", "nonsense"]})
    assert error.startswith("providers[0].scopes: ") and "nonsense" in error


def test_against_the_certified_provider(certified):
    with Issuer(certified, SITE) as issuer:
        assert_finds_each_mistake(issuer.settings())


def test_an_answer_that_shows_nothing_is_no_error(idp):
    idp.routes["/authorize"] = lambda call: Answer(
        400, f"Sorry: /authorize?redirect_uri={call.query['redirect_uri']}"
    )
    idp.routes["/token"] = lambda _: Answer(502, "down")
    errors, warnings = findings(idp.settings())
    assert not errors and "credentials were not tested" in warnings[0] and "got 400" in warnings[1]

    [error], _ = findings(idp.settings(issuer=f"http://127.0.0.1:{free_port()}"))
    assert "openid-configuration" in error and "refused" in error and "cluster" not in error


def test_no_env_leaves_the_secret_untested(idp):
    provider, env = idp.settings(client_secret={"env": "SECRET"}), {"SECRET": "wrong-secret"}
    errors, [warning] = findings(provider, "--no-env", env=env)
    assert not errors and "--no-env" in warning and not idp.seen("/token")
    assert findings(provider, env=env)[0][0].startswith("providers[0].client_secret")


def test_discovery_sends_the_metadata_token(idp):
    provider = idp.settings(metadata_token={"env": "TOKEN"})
    for flags in ([], ["--no-env"]):
        assert findings(provider, *flags, env={"TOKEN": "t0ken"}) == [[], []]
    fetches = idp.seen(DISCOVERY) + idp.seen("/keys")
    assert {call.headers["authorization"] for call in fetches} == {"Bearer t0ken"}
    assert "needs the variable" in findings(provider, "--no-env")[0][0]


def test_the_audience_that_hydra_wants_for_a_revocation_is_named(idp, start):
    def is_client(call):
        claims = jwt.decode(call.fields["client_assertion"], options={"verify_signature": False})
        return claims["aud"] == f"{idp.url}/token"

    idp.is_client = is_client
    signs = {"client_secret": None, "client_key": Key("ES256").private_pem}
    [error], _ = findings(idp.settings(**signs))
    assert "client_assertion_audience (Hydra: token_endpoint)" in error
    errors, [warning] = findings(idp.settings(**signs, client_assertion_audience="endpoint"))
    assert not errors and warning.startswith(
        "providers[0].client_assertion_audience: the revocation endpoint"
    )

    signs["client_assertion_audience"] = "token_endpoint"
    assert findings(idp.settings(**signs)) == [[], []]
    start(provider=signs).logged_in().visit("/oauth2/logout")
    eventually(lambda: not idp.refresh_tokens, "the revocation")


def test_a_step_up_that_the_provider_cannot_give_is_questioned(idp):
    idp.discovery_changes = {"acr_values_supported": ["password"]}
    for acr, count in [("mfa", 1), ("password", 0)]:
        routes = [{"prefix": "/admin", "step_up": {"acr": [acr]}}]
        _, warnings = findings(idp.settings(), routes=routes)
        assert sum("step_up needs the acr" in warning for warning in warnings) == count

    for name, warns in [("google", True), ("github", True), ("keycloak", False)]:
        checked = command("check", "-", settings=load(name) | {"routes": routes})
        assert ("fail a route's step_up" in checked.stdout + checked.stderr) == warns
