"""What real providers and apps do that `oidc-provider` cannot be made to."""

import base64
import gzip
import json
from urllib.parse import urlencode

import jwt

from fleet import wait_until_refused
from harness.client import NAVIGATE, bearer, post_form
from harness.keys import Key
from harness.provider import DISCOVERY
from harness.server import Answer
from support import expired_session

FORM = {"content-type": "application/x-www-form-urlencoded"}


def test_the_metadata_token_goes_with_discovery_and_keys_only(start, idp):
    gate = start(provider={"metadata_token": "s3cret-for-metadata", "merge_userinfo": True})
    gate.logged_in()
    carried = {
        call.path for call in idp.calls if call.headers["authorization"] == "Bearer s3cret-for-metadata"
    }
    assert carried == {DISCOVERY, "/keys"}


def test_a_bearer_token_needs_only_its_user_claim_and_a_login_needs_sub(start, idp):
    gate = start(
        provider={"user_claim": ["preferred_username", "client_id"], "opaque_tokens": "introspection"}
    )
    for empty in [None, ""]:
        machine = {"sub": empty, "preferred_username": empty, "client_id": "cron"}
        assert gate.get("/", bearer(idp.token(**machine))).user == "cron"
        assert gate.get("/", bearer(idp.token(**machine | {"client_id": empty}))).refusal == (
            401,
            "token_claims",
        )

        idp.access_tokens[f"opaque-{empty}"] = machine | {"username": empty}
        assert gate.get("/", bearer(f"opaque-{empty}")).user == "cron"

        idp.id_changes = {"sub": empty}
        assert gate.browser().visit().refusal == (401, "token_claims")

    # Hydra lists no audience where there is none. The client then has to be ours.
    for client, status in [("app", 200), ("other", 401)]:
        idp.access_tokens[client] = {"aud": [], "client_id": client}
        assert gate.get("/", bearer(client)).status == status


def test_roles_may_be_keys_or_words(start, idp):
    gate = start(
        provider={"roles_separator": " "},
        routes=[{"prefix": "/admin", "require": {"roles": ["admin"]}}],
        virtual_groups=True,
    )
    for claims in [
        {"roles": {"admin": {"1": "org"}, "user": {}, "system:unauthenticated": {}}},
        {"roles": {"admin": True, "owner": False, "user": True}},
        {"roles": " admin  user system:unauthenticated"},
        {"roles": [], "groups": ["admin", "user"]},
        {"roles": "", "groups": "admin user"},
    ]:
        seen = gate.get("/admin", bearer(idp.token(**claims))).seen
        assert seen["x-forwarded-groups"] == "admin,user,system:authenticated,system:authenticated:oauth", (
            claims
        )

    assert (
        start().get("/", bearer(idp.token(roles="Site Admins"))).seen["x-forwarded-groups"] == "Site Admins"
    )


def test_the_apps_own_bearer_token_may_ride_beside_a_session(start, idp):
    gate = start(foreign_tokens="ignore")
    browser = gate.logged_in()
    for token in ["abc", Key().sign(idp.claims(iss="the-app"))]:
        seen = browser.fetch("/", bearer(token)).seen
        assert (seen["x-forwarded-user"], seen["authorization"]) == ("alice", f"Bearer {token}")
        assert gate.get("/", bearer(token)).status == 401
    assert browser.fetch("/", bearer(idp.token(exp=1))).refusal == (401, "token_expired")
    assert start().get("/", browser.cookie_header | bearer("abc")).refusal == (401, "token_malformed")


def test_signed_userinfo_must_be_the_providers_and_for_us(start, idp):
    gate = start(provider={"merge_userinfo": True})
    idp.id_changes = {"roles": None}

    def log_in(key, **changes):
        signed = key.sign(idp.claims(exp=None, iat=None, **changes))
        idp.routes["/userinfo"] = lambda _: Answer(200, signed, {"content-type": "application/jwt"})
        return gate.browser().visit()

    assert log_in(idp.keys[0]).seen["x-forwarded-groups"] == "staff"
    assert log_in(Key()).status == 401
    for changes in [{"aud": "other"}, {"iss": "https://other.example"}, {"sub": "u-2"}]:
        assert log_in(idp.keys[0], **changes).status == 401, changes


def test_a_description_is_logged_short_escaped_and_without_what_we_sent(gate, idp):
    def refuse(call):
        description = f"Stale: {call.fields['refresh_token']}\nforged line {'x' * 5000}"
        return Answer(400, {"error": "invalid_grant", "error_description": description})

    browser = expired_session(gate, idp)
    idp.routes["/token"] = refuse
    assert browser.fetch().refusal == (401, "refresh_refused")
    line = gate.logged("invalid_grant", "Stale: ", r"\nforged line")
    assert len(line) < 1000 and idp.seen("/token")[-1].fields["refresh_token"] not in line

    state = browser.step("/oauth2/login").parameters["state"]
    browser.step(
        "/oauth2/callback?" + urlencode({"state": state, "error": "e", "error_description": "No seat"})
    )
    assert gate.logged("login_failed", "No seat")


def test_a_refusals_line_tells_an_absent_claim_from_a_wrong_one(start, idp):
    gate = start(require={"claims": {"team": "blue"}})

    def line(team):
        refusal = gate.get("/", bearer(idp.token(team=team)))
        assert refusal.refusal == (403, "forbidden")
        return gate.logged("code=forbidden", refusal.json["request_id"])

    absent, wrong = line(None), line("red")
    assert "team" in absent and "team" in wrong
    assert "absent" in absent and "absent" not in wrong


def test_form_post_a_compressed_reply_and_dpop_are_named(gate, idp):
    browser = gate.browser()
    fields = browser.callback_url().partition("?")[2]
    assert browser.fetch("/oauth2/callback", NAVIGATE | FORM, "POST", fields.encode()).status == 405
    assert gate.logged("form_post")

    assert gate.get("/", {"authorization": f"DPoP {idp.token()}"}).status == 401
    assert gate.logged("DPoP")

    idp.routes["/token"] = lambda _: Answer(400, {"error": "invalid_dpop_proof"})
    assert gate.browser().visit().refusal == (503, "unsupported")
    assert gate.logged("code=unsupported", "DPoP")

    def compressed(call):
        body = gzip.compress(json.dumps(idp.token_endpoint(call).body).encode())
        return Answer(200, body, {"content-type": "application/json", "content-encoding": "gzip"})

    idp.routes["/token"] = compressed
    assert gate.browser().visit().refusal == (503, "unsupported")
    assert gate.logged("code=unsupported", "compressed")


def test_a_service_jwt_may_come_in_the_id_token_cookie_beside_sealed_sessions(start, idp, other_idp):
    service = other_idp.settings(name="service", client_id=None, client_secret=None, audiences=["app"])
    gate = start(providers=[idp.settings(), service], tokens=[{"cookie": "IdToken"}])
    assert gate.logged_in().fetch().user == "alice"
    assert gate.get("/", {"cookie": f"IdToken={other_idp.token(preferred_username='cron')}"}).user == "cron"
    assert gate.get("/", {"cookie": f"IdToken={other_idp.token(exp=1)}"}).refusal == (401, "token_expired")


def test_spa_token_may_go_without_a_verifier(start, idp):
    redirect = "https://app.example.com/callback"
    idp.routes["/token"] = lambda _: Answer(200, {"access_token": "a", "token_type": "Bearer"})

    def redeem(gate, **more):
        body = json.dumps({"code": "c", "redirectUri": redirect} | more).encode()
        return gate.get(
            "/token", {"origin": gate.url, "content-type": "application/json"}, "POST", body
        ).status

    settings = {"paths": {"spa_token": "/token"}, "spa_redirect_uris": [redirect]}
    assert redeem(start(**settings)) == 400
    gate = start(spa_verifier="optional", **settings)
    assert [redeem(gate), redeem(gate, codeVerifier="v" * 43), redeem(gate, codeVerifier="v")] == [
        200,
        200,
        400,
    ]
    assert [b"code_verifier" in call.body for call in idp.seen("/token")] == [False, True]


def test_claims_come_from_the_access_token_only_if_it_is_good(start, idp):
    gate = start(provider={"access_token_claims": ["roles", "preferred_username"]})
    idp.user["roles"] = None

    def log_in(access_token):
        idp.reply_changes = {"access_token": access_token}
        return gate.browser().visit()

    claims = idp.claims(aud="api", roles=["admin"], preferred_username="other")
    page = log_in(idp.sign(claims))
    assert (page.user, page.seen["x-forwarded-groups"]) == ("alice", "admin")
    for token, code in [
        (Key().sign(claims, kid=idp.keys[0].kid), "token_signature"),
        (idp.sign(claims | {"iss": "https://other.test"}), "token_issuer"),
        (idp.sign(claims | {"sub": "u-2"}), "token_claims"),
        ("opaque", "provider_misconfigured"),
    ]:
        assert log_in(token).refusal[1] == code


def test_the_log_says_when_roles_are_only_in_the_access_token(start, idp):
    idp.user["roles"] = None
    idp.reply_changes = {"access_token": idp.token(realm_access={"roles": ["admin"]})}
    gate = start(require={"roles": ["admin"]})
    assert gate.browser().visit().refusal == (403, "forbidden")
    gate.logged("only in the access token", "access_token_claims", "/realm_access/roles")


def test_padded_base64_needs_its_setting_and_gives_a_revoked_token_no_second_spelling(start, idp):
    def padded(data):
        return base64.urlsafe_b64encode(data).decode()

    key = idp.keys[0]
    parts = [json.dumps(part) for part in ({"alg": "RS256", "kid": key.kid}, idp.claims(sid="s-1"))]
    message = ".".join(padded((part + " " * ((1 - len(part)) % 3)).encode()) for part in parts)
    token = f"{message}.{padded(jwt.get_algorithm_by_name('RS256').sign(message.encode(), key.private))}"
    assert token.count("==") == 3
    assert start().get("/", bearer(token)).refusal == (401, "token_malformed")

    gate = start(provider={"padded_base64": True})
    assert gate.get("/", bearer(token)).user == "alice"
    assert gate.get("/", bearer(token.replace("=", "", 2))).refusal == (401, "token_signature")
    post_form(f"{gate.url}/oauth2/backchannel-logout", {"logout_token": idp.logout_token(sid="s-1")})
    for spelling in (token, token.rstrip("=")):
        wait_until_refused([gate], bearer(spelling))
