"""Each login provider's example file against a stand-in with that provider's quirks."""

import base64
import html
import re
import secrets
from urllib.parse import urlencode

import pytest

from examples import SITE, authorization_url, load, pose_as, serve, who
from harness.client import bearer
from harness.keys import Key, present
from harness.process import eventually
from harness.provider import DISCOVERY
from harness.server import Answer
from support import refreshed

TENANT = "11111111-2222-3333-4444-555555555555"
OTHER_TENANT = "99999999-2222-3333-4444-555555555555"
MANY_TENANTS = {"issuer": "https://login.microsoftonline.com/{tenantid}/v2.0", "tenants": [TENANT]}
TOKEN_PAGE = {"paths": {"token_display": "/token"}}


@pytest.fixture
def example(stack, app, idp):
    """`provider` adds to the example's provider, and `more` to its top level."""

    def example(name, provider=None, **more):
        settings = load(name) | more
        settings["providers"][0] = present(settings["providers"][0] | (provider or {}))
        return serve(stack, app, idp, settings)

    return example


def callback_url(browser):
    return browser.step(authorization_url(browser)).location


def shown_token(browser):
    page = browser.visit("/token")
    token, curl = (html.unescape(block) for block in re.findall(r"<pre[^>]*>([^<]*)", page.text))
    assert curl.startswith("curl ") and f"Bearer {token}" in curl and SITE in curl
    return token


def refuse_scopes_but(idp, *known):
    def authorize(call):
        if set(call.query["scope"].split()) <= set(known):
            return idp.authorize(call)
        back = urlencode({"error": "invalid_scope", "state": call.query["state"]})
        return Answer(302, headers={"location": f"{call.query['redirect_uri']}?{back}"})

    idp.routes["/authorize"] = authorize


def refresh_only_offline(idp):
    """A refresh token comes only with the scope `offline_access`."""

    def token(call):
        grant = idp.codes.get(call.fields.get("code"), {"scope": "offline_access"})
        answer = idp.token_endpoint(call)
        if "offline_access" not in grant["scope"].split():
            del answer.body["refresh_token"]
        return answer

    idp.routes["/token"] = token


def test_keycloak(example, idp):
    pose_as(idp, "https://id.example.com/realms/main", sid=True)
    idp.routes["/keys"] = lambda _: Answer(
        200, {"keys": [Key().jwk | {"use": "enc", "alg": "RSA-OAEP"}, idp.keys[0].jwk]}
    )
    idp.user |= {"roles": None, "realm_access": {"roles": ["viewer"]}}
    _, browser = example("keycloak")
    assert who(browser().visit()) == ("alice", "viewer")


def pose_as_entra(idp):
    template = "https://login.microsoftonline.com/{tenantid}/v2.0"
    pose_as(idp, template.format(tenantid=TENANT), discovery="/organizations/v2.0" + DISCOVERY, sid=True)
    idp.routes[f"/{TENANT}/v2.0{DISCOVERY}"] = lambda _: Answer(200, idp.discovery() | {"issuer": idp.issuer})
    idp.discovery_changes = {
        "issuer": template,
        "userinfo_endpoint": "https://graph.microsoft.com/oidc/userinfo",
        "token_endpoint_auth_methods_supported": ["client_secret_post", "private_key_jwt"],
    }
    idp.user |= {"tid": TENANT, "roles": None, "groups": ["g1"]}
    idp.routes["/oidc/userinfo"] = idp.routes.pop("/userinfo")

    # The first key signs for every tenant, and the second for one only.
    idp.keys.append(Key())
    issuers = [template, template.format(tenantid=OTHER_TENANT)]
    keys = [key.jwk | {"issuer": issuer} for key, issuer in zip(idp.keys, issuers, strict=True)]
    idp.routes["/keys"] = lambda _: Answer(200, {"keys": keys})
    return template


@pytest.mark.parametrize("tenants", [{}, MANY_TENANTS])
def test_entra(example, idp, tenants):
    template = pose_as_entra(idp)
    idp.reply_changes = {"expires_in": "1", "access_token": "x" * 5000}
    gate, browser = example("entra", tenants, **TOKEN_PAGE)
    session = browser()
    assert who(session.visit()) == who(refreshed(session)) == ("alice", "g1")
    assert "offline_access" in idp.seen("/authorize")[0].query["scope"]
    assert idp.seen("/token")[0].fields["client_secret"] == idp.client_secret
    assert gate.get("/", bearer(shown_token(session))).user == "alice"
    assert bool(idp.seen("/organizations/v2.0" + DISCOVERY)) == bool(tenants)

    for changes in [
        {"iss": template.format(tenantid="other"), "tid": "other"},
        *([{"tid": "other"}] if tenants else []),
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


def test_entra_is_sent_nothing_that_it_refuses(example, idp):
    pose_as_entra(idp)
    _, browser = example("entra")
    for groups, has_hint in [(1, True), (60, False)]:
        idp.user["groups"] = [secrets.token_hex(16) for _ in range(groups)]
        session = browser()
        session.visit()
        logout = session.step("/oauth2/logout")
        assert len(logout.location) <= 2048 and ("id_token_hint" in logout.parameters) == has_hint

    for prompt, expected in [("", {"login_hint"}), ("&switch=1", {"prompt"})]:
        browser().visit(f"/oauth2/login?login_hint=bob{prompt}")
        assert {"login_hint", "prompt"} & set(idp.seen("/authorize")[-1].query) == expected


@pytest.mark.parametrize("tenants", [{}, MANY_TENANTS])
def test_entra_takes_v1_tokens_of_the_listed_tenants(example, idp, tenants):
    pose_as_entra(idp)
    gate, _ = example("entra", tenants)

    def v1(issued_by, tid):
        claims = {"iss": f"https://sts.windows.net/{issued_by}/", "tid": tid, "aud": f"api://{idp.client_id}"}
        return gate.get("/", bearer(idp.token(preferred_username=None, upn="alice@corp.example", **claims)))

    assert v1(TENANT, TENANT).user == "alice@corp.example"
    for tid in (TENANT, OTHER_TENANT):
        assert v1(OTHER_TENANT, tid).refusal == (401, "token_issuer")
    if tenants:
        assert v1(TENANT, OTHER_TENANT).refusal == (401, "token_issuer")


def test_entra_keys_serve_their_own_tenant_and_xms_edov_counts(example, idp):
    template = pose_as_entra(idp)
    gate, _ = example(
        "entra",
        MANY_TENANTS | {"tenants": [TENANT, OTHER_TENANT]},
        routes=[{"prefix": "/staff", "require": {"email_domains": ["example.com"]}}],
    )
    own = idp.claims(iss=template.format(tenantid=OTHER_TENANT), tid=OTHER_TENANT)
    assert gate.get("/", bearer(idp.keys[1].sign(own))).user == "alice"
    assert gate.get("/", bearer(idp.keys[1].sign(idp.claims()))).status == 401

    unverified = bearer(idp.token(xms_edov=False))
    assert "x-forwarded-email" not in gate.get("/", unverified).seen
    assert gate.get("/staff", unverified).refusal == (403, "forbidden")
    assert gate.get("/staff", bearer(idp.token(xms_edov=True))).user == "alice"


@pytest.mark.parametrize("scope", ["api://orders/read", "https://orders.example.com/read"])
def test_entra_is_told_an_apis_scope_again_on_each_refresh(example, idp, scope):
    def token(call):
        if call.fields["grant_type"] == "refresh_token" and scope not in call.fields.get("scope", ""):
            return Answer(400, {"error": "invalid_request", "error_description": "AADSTS90009"})
        return idp.token_endpoint(call)

    pose_as_entra(idp)
    idp.lifetime, idp.routes["/token"] = 1, token
    _, browser = example("entra", {"scopes": ["openid", "offline_access", scope]})
    session = browser()
    assert session.visit().user == refreshed(session).user == "alice"


def test_entras_userinfo_is_on_a_host_of_its_own(example, idp):
    pose_as_entra(idp)
    _, browser = example("entra", {"merge_userinfo": True})
    assert browser().visit().user == "alice"
    assert idp.seen("/oidc/userinfo")[0].headers["host"] == "graph.microsoft.com"


def test_google(example, idp):
    pose_as(idp, "https://accounts.google.com")
    elsewhere = {
        "token_endpoint": "https://oauth2.googleapis.com/token",
        "userinfo_endpoint": "https://openidconnect.googleapis.com/userinfo",
        "jwks_uri": "https://www.googleapis.com/keys",
    }
    idp.discovery_changes = elsewhere | {"end_session_endpoint": None}
    idp.user = {"sub": "1", "email": "alice@example.com", "email_verified": True, "hd": "example.com"}
    idp.lifetime, idp.single_use = 1, False
    _, browser = example("google", {"merge_userinfo": True})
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

    # Revoking one token would end the user's sessions on every device.
    assert session.step("/oauth2/logout").location == f"{SITE}/oauth2/signed-out"
    assert session.fetch().status == 401 and not idp.seen("/revoke")

    del idp.user["hd"]
    assert browser().visit().refusal == (403, "forbidden")


def test_auth0(example, idp):
    pose_as(idp, "https://example.eu.auth0.com/", sid=True)
    idp.discovery_changes = {"end_session_endpoint": None}
    idp.user = {"sub": "auth0|1", "email": "alice@example.com", "https://example.com/roles": ["editor"]}
    access_token = idp.token(aud=["https://api.example.com", "userinfo"], email=None)
    idp.reply_changes = {"access_token": access_token}
    gate, browser = example("auth0", **TOKEN_PAGE)
    session = browser()
    assert who(session.visit()) == ("alice@example.com", "editor")
    assert idp.seen("/authorize")[0].query["audience"] == "https://api.example.com"
    assert gate.get("/", bearer(shown_token(session))).user == "auth0|1"
    back = urlencode({"client_id": "app", "returnTo": f"{SITE}/oauth2/signed-out"})
    assert session.step("/oauth2/logout").location == f"https://example.eu.auth0.com/v2/logout?{back}"


def test_okta(example, idp):
    def introspect(call):
        if call.fields["token"] in idp.refresh_tokens:
            reply = {"active": True, "token_type": "Bearer", "client_id": "app"}
            return Answer(200, reply | {"sub": "alice", "username": "alice"})
        return idp.introspect(call)

    pose_as(idp, "https://example.okta.com")
    idp.user["roles"], idp.userinfo_changes = None, {"groups": ["Everyone"]}
    idp.routes["/introspect"] = introspect
    # The org server signs its access tokens with a key that it does not publish.
    ours, theirs = (Key().sign(idp.claims(aud=idp.issuer)) for _ in range(2))
    idp.reply_changes = {"access_token": ours}
    gate, browser = example("okta", **TOKEN_PAGE)
    session = browser()
    assert who(session.visit()) == ("alice", "Everyone")
    (refresh_token,) = idp.refresh_tokens
    assert gate.get("/", bearer(refresh_token)).status == 401

    for token, client in [(ours, "app"), (theirs, "other")]:
        idp.access_tokens[token] = {"aud": idp.issuer, "client_id": client, "token_type": "Bearer"}
        idp.access_tokens[token] |= {"username": "bob", "preferred_username": None}
    assert gate.get("/", bearer(shown_token(session))).user == "bob"
    assert gate.get("/", bearer(theirs)).refusal == (401, "token_audience")


def test_oktas_custom_server(example, idp):
    pose_as(idp, "https://example.okta.com/oauth2/default")
    refuse_scopes_but(idp, "openid", "profile", "email", "offline_access")
    idp.user |= {"roles": None, "groups": ["Everyone"]}
    access = {"sub": "alice@example.com", "preferred_username": None, "email": None, "scp": ["openid"]}
    idp.reply_changes = {"access_token": idp.token(aud="api://default", **access)}
    gate, browser = example("okta-custom", **TOKEN_PAGE)
    session = browser()
    assert who(session.visit()) == ("alice", "Everyone")
    assert who(gate.get("/", bearer(shown_token(session)))) == ("alice@example.com", "Everyone")


def test_cognito(example, idp):
    domain = "example.auth.eu-west-1.amazoncognito.com"
    pose_as(idp, "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_example", f"https://{domain}")
    idp.user = {"sub": "1", "cognito:username": "alice", "cognito:groups": ["ops"]}
    gate, browser = example("cognito")
    session = browser()
    assert who(session.visit()) == ("alice", "ops")
    access = {"aud": None, "token_use": "access", "username": "alice", "cognito:username": None}
    assert who(gate.get("/", bearer(idp.token(client_id="app", **access)))) == ("alice", "ops")
    assert gate.get("/", bearer(idp.token(client_id="other", **access))).refusal == (401, "token_audience")
    assert session.step("/oauth2/logout").parameters == {
        "client_id": "app",
        "logout_uri": f"{SITE}/oauth2/signed-out",
    }


@pytest.mark.parametrize(
    ("host", "api_host", "api_path"),
    [("github.com", "api.github.com", ""), ("git.example.com", "git.example.com", "/api/v3")],
)
def test_github(example, idp, host, api_host, api_path):
    pose_as(idp, f"https://{host}/login/oauth")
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
        f"{api_path}/user": lambda call: idp.userinfo(call) if call.headers["user-agent"] else Answer(403),
        f"{api_path}/user/emails": lambda _: Answer(200, emails),
    }
    by_id = [{"prefix": f"/{number}", "require": {"claims": {"id": [number]}}} for number in (583231, 1)]
    _, browser = example("github", {} if host == "github.com" else {"issuer": idp.issuer}, routes=by_id)
    session = browser()
    seen = session.visit().seen
    assert (seen["x-forwarded-user"], seen["x-forwarded-email"]) == ("alice", "a@example.com")
    assert not session.fetch().set_cookies and len(idp.seen(f"{api_path}/user")) == 1
    assert {call.headers["host"] for call in idp.calls if call.headers["authorization"]} == {api_host}
    assert (session.fetch("/583231").status, session.fetch("/1").status) == (200, 403)

    late = browser()
    callback = callback_url(late)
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
    gate, browser = example("openshift")
    expected = ("developer", "team-a,system:authenticated,system:authenticated:oauth")
    assert who(browser().visit()) == who(gate.get("/", bearer("sha256~abc"))) == expected
    assert idp.seen("/authorize")[0].query["scope"] == "user:info"
    basic = base64.b64decode(idp.seen("/token")[0].headers["authorization"].split()[1])
    assert basic.startswith(b"system%3Aserviceaccount%3Ateam-a%3Aapp:")
    assert gate.get("/", bearer("sha256~other")).refusal == (401, "token_inactive")


def test_dex(example, idp):
    pose_as(idp, "https://dex.example.com")
    refuse_scopes_but(idp, "openid", "profile", "email", "groups", "offline_access")
    refresh_only_offline(idp)
    idp.discovery_changes = {"end_session_endpoint": None, "revocation_endpoint": None}
    idp.user, idp.lifetime = {"sub": "CgEx", "name": "alice", "email": "a@example.com", "groups": ["ops"]}, 1
    _, browser = example("dex")
    session = browser()
    assert who(session.visit()) == who(refreshed(session)) == ("a@example.com", "ops")
    assert "groups" in idp.seen("/authorize")[0].query["scope"]

    # This is how it says that its connector no longer knows the user.
    idp.routes["/token"] = lambda _: Answer(500, {"error": "invalid_request"})
    assert eventually(lambda: (page := session.fetch()).status != 200 and page).status == 401
    assert authorization_url(session).startswith("https://dex.example.com/authorize?")


def test_zitadel(example, idp):
    pose_as(idp, "https://example.zitadel.cloud", sid=True)
    refresh_only_offline(idp)
    roles = {role: {"2019": "example.zitadel.cloud"} for role in ("admin", "user")}
    idp.user |= {"roles": None, "urn:zitadel:iam:org:project:roles": roles}
    idp.id_changes = dict.fromkeys(idp.user) | {"sub": "u-1", "aud": ["app", "the-project"], "azp": "app"}
    header = base64.urlsafe_b64encode(b'{"alg":"A256GCMKW","enc":"A256GCM"}').decode().rstrip("=")
    encrypted = ".".join([header, *(secrets.token_urlsafe(24) for _ in range(4))])
    idp.reply_changes = {"access_token": encrypted, "expires_in": 1}
    introspect = idp.routes["/introspect"]
    idp.routes["/introspect"] = lambda call: Answer(200, introspect(call).body | {"token_type": "Bearer"})
    gate, browser = example("zitadel", **TOKEN_PAGE)
    session = browser()
    assert who(session.visit()) == who(refreshed(session)) == ("alice", "admin,user")
    assert shown_token(session) == encrypted
    assert who(gate.get("/", bearer(encrypted))) == ("alice", "admin,user")

    # Nothing in its JWT access tokens tells them from ID tokens.
    access_token, id_token = (idp.token(**dict.fromkeys(idp.user) | {"sub": "u-1", "jti": n}) for n in "12")
    idp.access_tokens[access_token] = idp.user
    assert who(gate.get("/", bearer(access_token))) == ("alice", "admin,user")
    assert gate.get("/", bearer(id_token)).status == 401


def test_authentik(example, idp):
    pose_as(idp, "https://auth.example.com/application/o/app/", sid=True)
    refresh_only_offline(idp)
    idp.user |= {"email_verified": False, "roles": None, "groups": ["authentik Admins"]}
    idp.lifetime = 1
    _, browser = example("authentik")
    session = browser()
    assert who(session.visit()) == ("alice", "authentik Admins")
    assert refreshed(session).seen["x-forwarded-email"] == "alice@example.com"
    idp.user["email"] = "alice@elsewhere.example"
    assert browser().visit().refusal == (403, "forbidden")


def test_authelia(example, idp):
    pose_as(idp, "https://auth.example.com")
    refresh_only_offline(idp)
    idp.discovery_changes = {"end_session_endpoint": None}
    idp.user, idp.lifetime = {"sub": "u-1"}, 1
    idp.userinfo_changes = {"preferred_username": "alice", "groups": ["admins", "dev"]}
    _, browser = example("authelia")
    session = browser()
    assert who(session.visit()) == who(refreshed(session)) == ("alice", "admins,dev")
    assert "groups" in idp.seen("/authorize")[0].query["scope"]


def test_gitlab(example, idp):
    pose_as(idp, "https://gitlab.com")
    refuse_scopes_but(idp, "openid", "profile", "email")
    idp.user["roles"], idp.id_changes = None, {"groups_direct": ["example"]}
    idp.userinfo_changes = {"groups": ["example", "example/platform"]}
    _, browser = example("gitlab")
    assert who(browser().visit()) == ("alice", "example,example/platform")
    idp.userinfo_changes = {"groups": ["strangers/platform"]}
    assert browser().visit().refusal == (403, "forbidden")


def test_plain_oauth2_needs_no_issuer(example, idp):
    idp.sends_sid, idp.user, idp.lifetime = False, {"id": 7, "username": "alice"}, 1
    idp.reply_changes = {"id_token": None}
    idp.routes = {"/oauth/authorize": idp.authorize, "/oauth/token": idp.token_endpoint, "/me": idp.userinfo}
    gate, browser = example("oauth2")
    session = browser()
    assert session.visit().user == refreshed(session).user == "alice"
    for issuer in [None, ""]:
        assert gate.get("/", bearer(idp.token(iss=issuer))).status == 401

    # Nor does the session open under another provider without an issuer.
    other, _ = example("oauth2", {"token_endpoint": "https://other.example.com/oauth/token"})
    assert other.get("/", session.cookie_header | {"host": "app.example.com"}).refusal == (
        401,
        "session_invalid",
    )


def test_keptn(example, idp):
    pose_as(idp, "https://sso.example.com")
    idp.keys.append(Key("ES256"))
    idp.user["nickname"] = "ali"
    _, browser = example("keptn")
    assert browser().visit().user == "ali"
    assert idp.seen("/token")[0].headers["content-type"] == "application/x-www-form-urlencoded"

    _, browser = example("keptn", {"token_request": None})
    assert browser().visit().user == "ali"
    call = idp.seen("/token")[1]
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
            302, headers={"location": f"{SITE}/oauth/redirect?{urlencode(call.query)}&code=c"}
        ),
        "/decide": lambda _: decision,
    }
    _, browser = example("delegated")
    page = browser().visit("/page")
    assert (page.user, page.json["target"]) == ("alice", "/page")
    assert idp.seen("/decide")[0].fields == {"code": "c", "state": idp.seen("/go")[0].query["state"]}
    assert browser().visit(callback_url(browser())).refusal == (400, "login_stale")
    decision = Answer(403, {"message": "Not on the list"})
    assert "Not on the list" in browser().visit().text
    for decision, status in [
        (Answer(200, {}), 400),
        (Answer(201, {"user": "x"}), 503),
        (Answer(500, {"user": "x"}), 503),
    ]:
        assert browser().visit().status == status, decision
