"""Each preset's example file, unchanged, against a stand-in with that provider's quirks.

The stand-in answers for all of the provider's hosts, behind clusters with Istio's names.
"""

import base64
import time
from urllib.parse import urlencode, urlsplit

import pytest
import yaml

from harness.client import Browser, bearer
from harness.envoy import COOKIE_SECRET, Bootstrap
from harness.keys import Key
from harness.process import ROOT
from harness.provider import DISCOVERY
from harness.server import Answer
from support import running

SITE = "https://app.example.com"
TENANT = "11111111-2222-3333-4444-555555555555"


@pytest.fixture
def example(stack, app, idp):
    def example(name, *hosts):
        settings = yaml.safe_load((ROOT / "examples" / f"{name}.yaml").read_text())
        idp.client_id = settings["providers"][0].get("client_id")
        bootstrap = Bootstrap.of(settings, app.port)
        for host in hosts:
            bootstrap.add_cluster(f"outbound|443||{host}", idp.port)
        gate = stack.enter_context(
            running(bootstrap, {"CLIENT_SECRET": idp.client_secret, "COOKIE_SECRET": COOKIE_SECRET})
        )
        return gate, lambda: Browser(SITE, {"app.example.com": gate.port} | dict.fromkeys(hosts, idp.port))

    return example


def pose_as(idp, issuer, url=None, discovery=None):
    idp.issuer, idp.url = issuer, url or "https://" + urlsplit(issuer).netloc
    idp.routes[discovery or urlsplit(issuer).path.rstrip("/") + DISCOVERY] = idp.routes.pop(DISCOVERY)


def who(response):
    return response.user, response.seen.get("x-forwarded-groups")


def refreshed(browser):
    time.sleep(1.05)
    response = browser.fetch()
    assert response.set_cookies
    return response


def test_keycloak(example, idp):
    pose_as(idp, "https://id.example.com/realms/main")
    idp.routes["/keys"] = lambda _: Answer(
        200, {"keys": [Key().jwk | {"use": "enc", "alg": "RSA-OAEP"}, idp.keys[0].jwk]}
    )
    idp.user |= {"roles": None, "realm_access": {"roles": ["viewer"]}}
    _, browser = example("keycloak", "id.example.com")
    assert who(browser().visit()) == ("alice", "viewer")


def test_entra(example, idp):
    template = "https://login.microsoftonline.com/{tenantid}/v2.0"
    pose_as(idp, template.format(tenantid=TENANT), discovery="/organizations/v2.0" + DISCOVERY)
    idp.discovery_changes = {
        "issuer": template,
        "token_endpoint_auth_methods_supported": ["client_secret_post", "private_key_jwt"],
    }
    idp.user |= {"tid": TENANT, "roles": None, "groups": ["g1"]}
    idp.reply_changes = {"expires_in": "1", "access_token": "x" * 5000}
    gate, browser = example("entra", "login.microsoftonline.com")
    session = browser()
    assert who(session.visit()) == who(refreshed(session)) == ("alice", "g1")
    assert "offline_access" in idp.seen("/authorize")[0].query["scope"]
    assert idp.seen("/token")[0].fields["client_secret"] == idp.client_secret

    for changes in [
        {"iss": template.format(tenantid="other"), "tid": "other"},
        {"tid": "other"},
        {"iss": template},
    ]:
        idp.id_changes = changes
        assert (
            browser().visit().refusal
            == gate.get("/", bearer(idp.token(**changes))).refusal
            == (401, "token_issuer")
        )
    idp.id_changes = {"groups": None, "_claim_names": {"groups": "src1"}}
    assert browser().visit().refusal == (403, "groups_overage")


def test_google(example, idp):
    pose_as(idp, "https://accounts.google.com")
    elsewhere = {
        "token_endpoint": "https://oauth2.googleapis.com/token",
        "jwks_uri": "https://www.googleapis.com/keys",
    }
    idp.discovery_changes = elsewhere | {"end_session_endpoint": None}
    idp.user = {"sub": "1", "email": "alice@example.com", "email_verified": True, "hd": "example.com"}
    idp.lifetime, idp.single_use = 1, False
    _, browser = example("google", "accounts.google.com", "oauth2.googleapis.com", "www.googleapis.com")
    session = browser()
    assert session.visit().user == "alice@example.com"
    asked = idp.seen("/authorize")[0].query
    assert (asked["access_type"], asked["prompt"], asked["scope"]) == (
        "offline",
        "consent",
        "openid profile email",
    )
    assert idp.seen("/token")[0].headers["host"] == "oauth2.googleapis.com"
    idp.id_changes, idp.reply_changes = {"iss": "accounts.google.com"}, {"refresh_token": None}
    assert refreshed(session).user == refreshed(session).user == "alice@example.com"
    assert session.step("/oauth2/logout").location == f"{SITE}/oauth2/signed-out"
    idp.id_changes = {"hd": None}
    assert browser().visit().refusal == (403, "forbidden")


def test_auth0(example, idp):
    pose_as(idp, "https://example.eu.auth0.com/")
    idp.discovery_changes = {"end_session_endpoint": None}
    idp.user = {"sub": "auth0|1", "email": "alice@example.com", "https://example.com/roles": ["editor"]}
    gate, browser = example("auth0", "example.eu.auth0.com")
    session = browser()
    assert who(session.visit()) == ("alice@example.com", "editor")
    assert idp.seen("/authorize")[0].query["audience"] == "https://api.example.com"
    assert (
        gate.get("/", bearer(idp.token(aud=["https://api.example.com", "userinfo"], email=None))).user
        == "auth0|1"
    )
    back = urlencode({"client_id": "app", "returnTo": f"{SITE}/oauth2/signed-out"})
    assert session.step("/oauth2/logout").location == f"https://example.eu.auth0.com/v2/logout?{back}"


def test_okta(example, idp):
    pose_as(idp, "https://example.okta.com")
    idp.user["roles"], idp.userinfo_changes = None, {"groups": ["Everyone"]}
    gate, browser = example("okta", "example.okta.com")
    assert who(browser().visit()) == ("alice", "Everyone")
    ours, theirs = (Key().sign(idp.claims(aud=idp.issuer)) for _ in range(2))
    for token, client in [(ours, "app"), (theirs, "other")]:
        idp.access_tokens[token] = {
            "aud": idp.issuer,
            "client_id": client,
            "username": "bob",
            "preferred_username": None,
        }
    assert gate.get("/", bearer(ours)).user == "bob"
    assert gate.get("/", bearer(theirs)).refusal == (401, "token_audience")


def test_cognito(example, idp):
    domain = "example.auth.eu-west-1.amazoncognito.com"
    pose_as(idp, "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_example", f"https://{domain}")
    idp.user = {"sub": "1", "cognito:username": "alice", "cognito:groups": ["ops"]}
    gate, browser = example("cognito", "cognito-idp.eu-west-1.amazonaws.com", domain)
    session = browser()
    assert who(session.visit()) == ("alice", "ops")
    access = {"aud": None, "token_use": "access", "username": "alice", "cognito:username": None}
    assert who(gate.get("/", bearer(idp.token(client_id="app", **access)))) == ("alice", "ops")
    assert gate.get("/", bearer(idp.token(client_id="other", **access))).refusal == (401, "token_audience")
    assert session.step("/oauth2/logout").parameters == {
        "client_id": "app",
        "logout_uri": f"{SITE}/oauth2/signed-out",
    }


def test_github(example, idp):
    emails = [
        {"email": "old@example.com", "primary": False, "verified": True},
        {"email": "a@example.com", "primary": True, "verified": True},
    ]
    idp.user = {"id": 583231, "login": "alice", "email": None}
    idp.reply_changes = {
        "id_token": None,
        "refresh_token": None,
        "expires_in": None,
        "scope": "read:user,user:email",
    }
    idp.routes = {
        "/login/oauth/authorize": idp.authorize,
        "/login/oauth/access_token": lambda call: Answer(200, urlencode(idp.token_endpoint(call).body)),
        "/user": lambda call: idp.userinfo(call) if call.headers["user-agent"] else Answer(403),
        "/user/emails": lambda _: Answer(200, emails),
    }
    _, browser = example("github", "github.com", "api.github.com")
    session = browser()
    seen = session.visit().seen
    assert (seen["x-forwarded-user"], seen["x-forwarded-email"]) == ("alice", "a@example.com")
    assert not session.fetch().set_cookies and len(idp.seen("/user")) == 1

    late = browser()
    callback = late.callback_url()
    idp.codes.clear()
    assert late.visit(callback).refusal == (400, "login_failed")
    emails[1]["verified"], idp.user["email"] = False, "public@example.com"
    assert browser().visit().refusal == (403, "forbidden")


def test_openshift(example, idp):
    pose_as(
        idp, "https://oauth-openshift.apps.example.com", discovery="/.well-known/oauth-authorization-server"
    )
    idp.discovery_changes = {"jwks_uri": None, "userinfo_endpoint": None}
    idp.user = {"metadata": {"name": "developer", "uid": "1"}, "groups": ["system:authenticated", "team-a"]}
    idp.reply_changes = {"id_token": None, "refresh_token": None, "access_token": "sha256~abc"}
    idp.routes["/apis/user.openshift.io/v1/users/~"] = idp.routes.pop("/userinfo")
    gate, browser = example("openshift", "kubernetes.default.svc", "oauth-openshift.apps.example.com")
    expected = ("developer", "team-a,system:authenticated,system:authenticated:oauth")
    assert who(browser().visit()) == who(gate.get("/", bearer("sha256~abc"))) == expected
    assert idp.seen("/authorize")[0].query["scope"] == "user:info"
    basic = base64.b64decode(idp.seen("/token")[0].headers["authorization"].split()[1])
    assert basic.startswith(b"system%3Aserviceaccount%3Ateam-a%3Aapp:")
    assert gate.get("/", bearer("sha256~other")).refusal == (401, "token_inactive")


def test_keptn(example, idp):
    pose_as(idp, "https://sso.example.com")
    idp.keys.append(Key("ES256"))
    idp.user["nickname"] = "ali"
    _, browser = example("keptn", "sso.example.com")
    assert browser().visit().user == "ali"
    call = idp.seen("/token")[0]
    assert call.headers["content-type"] == "application/json"
    assert {"code", "state", "scope", "client_id", "client_secret", "nonce", "code_verifier"} <= set(
        call.fields
    )
    idp.keys.reverse()
    assert browser().visit().refusal == (401, "token_algorithm")
    idp.routes["/token"] = lambda _: Answer(403, {"message": "No <seat> left"})
    page = browser().visit()
    assert page.refusal == (403, "login_denied") and "No &lt;seat&gt; left" in page.text


@pytest.mark.parametrize("field", ["authorization_url", "location"])
def test_delegated(example, idp, field):
    service, decision = "https://login.example.com", Answer(200, {"user": "alice", "email": "a@example.com"})
    idp.routes = {
        "/discovery": lambda _: Answer(
            200, {"authorization": f"{service}/start", "token_decision": f"{service}/decide"}
        ),
        "/start": lambda _: Answer(200, {field: f"{service}/go?state=s%2B{len(idp.calls)}"}),
        "/go": lambda call: Answer(
            302, headers={"location": f"{SITE}/oauth2/callback?{urlencode(call.query)}&code=c"}
        ),
        "/decide": lambda _: decision,
    }
    _, browser = example("delegated", "login.example.com")
    page = browser().visit("/page")
    assert (page.user, page.json["target"]) == ("alice", "/page")
    assert idp.seen("/decide")[0].fields == {"code": "c", "state": idp.seen("/go")[0].query["state"]}
    assert browser().visit(browser().callback_url()).refusal == (400, "login_stale")
    decision = Answer(403, {"message": "Not on the list"})
    assert "Not on the list" in browser().visit().text
    for decision, status in [
        (Answer(200, {}), 400),
        (Answer(201, {"user": "x"}), 503),
        (Answer(500, {"user": "x"}), 503),
    ]:
        assert browser().visit().status == status, decision
