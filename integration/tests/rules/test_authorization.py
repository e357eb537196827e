"""Who may reach what."""

import time

import pytest

from harness.client import NAVIGATE, Browser, bearer
from harness.envoy import TYPES
from harness.process import eventually
from harness.server import Answer
from support import expired_session, on_every_worker

ROUTES = [
    {"prefix": "/", "hosts": ["*.internal.test"], "require": {"roles": ["admin"]}},
    {"path": "/health", "access": "public"},
    {"prefix": "/public", "access": "public"},
    {"prefix": "/café", "access": "public"},
    {"prefix": "/docs", "methods": ["GET"], "access": "optional"},
    {"prefix": "/admin", "require": {"roles": ["admin", "root"]}},
    {"path": "/secret", "require": {"users": ["boss"]}},
    {"prefix": "/corp", "require": {"email_domains": ["example.com"]}},
    {"prefix": "/orders", "methods": ["POST", "DELETE"], "require": {"scopes": ["write"]}},
    {
        "prefix": "/team",
        "require": {"roles": ["staff"], "claims": {"/org/team": ["blue", "red"], "level": 3}},
    },
    {"prefix": "/gold", "step_up": {"acr": ["gold"], "max_age_s": 600}},
    {"prefix": "/guests", "access": "optional", "require": {"roles": ["system:unauthenticated"]}},
]
IDENTITIES = {
    "staff": {"org": {"team": "blue"}, "level": "3", "scope": "read write", "email": "a@EXAMPLE.com"},
    "boss": {
        "roles": ["admin"],
        "acr": "gold",
        "email_verified": "false",
        "org": {"team": "red"},
        "level": 3,
    },
    "sly": {
        "roles": ["admin,root", "system:unauthenticated"],
        "email": "a@example.com@example.com",
        "acr": "gold",
        "auth_time": None,
        "scp": ["writer"],
    },
}
# The last column is a token of the second provider.
TABLE = """
request                       nobody staff boss sly partner
GET /                            401   200  200  200  200
GET /health                      200   200  200  200  200
GET /health/                     401   200  200  200  200
GET /public/a%20b;v=1?x=/admin   200   200  200  200  200
GET /publicity                   401   200  200  200  200
GET /PUBLIC                      401   200  200  200  200
GET /%70ublic                    401   200  200  200  200
GET /caf%C3%A9/menu              200   200  200  200  200
GET /docs/a                      200   200  200  200  200
HEAD /docs/a                     200   200  200  200  200
PUT /docs/a                      401   200  200  200  200
GET /admin                       401   403  200  403  403
GET /administrator               401   200  200  200  200
GET /ADMIN/x                     401   403  200  403  403
GET /adm%C4%B1n                  401   403  200  403  403
GET //admin                      401   403  200  403  403
GET //host/admin                 401   403  200  403  403
GET /%61dmin                     401   403  200  403  403
GET /%2561dmin                   401   403  200  403  403
GET /admin;x=1                   401   403  200  403  403
GET /admin.                      401   403  200  403  403
GET /admin%00.png                401   403  200  403  403
GET /admin/../public             401   403  200  403  403
GET /public/../admin             401   403  200  403  403
GET /public/%2e%2E/admin         401   403  200  403  403
GET /public/..%2fadmin           401   403  200  403  403
GET /public/..;/admin            401   403  200  403  403
GET /public/..\\admin            401   403  200  403  403
GET /public//../admin            401   403  200  403  403
GET /secret                      401   403  200  403  403
GET /secret/                     401   403  200  403  403
GET /corp                        401   200  403  403  403
GET /orders                      401   200  200  200  200
POST /orders                     401   200  403  403  403
GET /team                        401   200  403  403  403
GET /partner                     401   403  403  403  200
GET /gold                        401   401  200  401  401
GET /guests                      200   403  403  403  403
GET a.internal.test/public       401   403  200  403  403
GET A.B.Internal.Test.:8/public  401   403  200  403  403
GET internal.test/public         200   200  200  200  200
GET notinternal.test/public      200   200  200  200  200
"""


def test_the_table_on_cold_and_warm_caches(start, idp, other_idp):
    partner = other_idp.settings(name="partner", login=False)
    routes = [*ROUTES, {"prefix": "/partner", "require": {"providers": ["partner"]}}]
    gate = start(
        providers=[idp.settings(), partner], routes=routes, virtual_groups=True, base_url="http://app.test"
    )
    heading, *rows = [line.split() for line in TABLE.strip().splitlines()]

    def token(name, serial):
        if name == "partner":
            return bearer(other_idp.token(email="a@sub.example.com", jti=serial))
        return bearer(idp.token(jti=serial, **claims(name)))

    def claims(name):
        return {"preferred_username": name, "auth_time": int(time.time())} | IDENTITIES[name]

    def session(name, _):
        idp.id_changes = claims(name)
        idp.reply_changes = {"scope": IDENTITIES[name].get("scope")}
        browser = Browser("http://app.test", {"app.test": gate.port})
        browser.step(browser.callback_url())
        return browser.cookie_header

    for serial, (method, address, *statuses) in enumerate(rows):
        host, slash, path = address.partition("/")
        for name, status in zip(heading[1:], statuses, strict=True):
            makers = {"nobody": [lambda *_: {}], "partner": [token]}.get(name, [token, session])
            for headers in [make(name, serial) | {"host": host or "app.test"} for make in makers]:
                # The credential is new, and three requests to two workers include a warm one.
                responses = [gate.get(slash + path, headers, method) for _ in range(3)]
                assert [r.status for r in responses] == [int(status)] * 3, (method, address, name)
                if (status, method) == ("200", "GET"):
                    assert responses[0].json["target"] == slash + path
    eventually(lambda: gate.metric("cache_hits") and gate.metric("cache_misses"))


def test_a_method_override_and_an_unreadable_path_do_not_escape(start, idp):
    gate, token = start(routes=ROUTES), bearer(idp.token())
    for name in ("x-http-method-override", "X_HTTP_Method_Override", "X-HTTP-Method", "X-Method-Override"):
        statuses = [
            gate.get("/orders", token | {name: value}).status for value in ("PUT", "delete", "PUT, POST")
        ]
        assert statuses == [200, 403, 403], name
    assert gate.get("/public/" + "%" + "25" * 70 + "2e", token).refusal == (400, "path_ambiguous")
    assert gate.get("/public", {"host": "a,b.internal.test"}).status == 400


def test_an_unmet_requirement_explains_and_does_not_log_in_again(start, idp):
    gate = start(routes=ROUTES)
    idp.user["preferred_username"] = "<alice>"
    browser = gate.logged_in()
    page = browser.step("/admin?a=b")
    assert page.refusal == (403, "forbidden") and "signed in as &lt;alice&gt;" in page.text
    assert 'href="/oauth2/login?rd=%2Fadmin%3Fa%3Db&amp;switch=1"' in page.text
    assert browser.step("/oauth2/login?switch=1").parameters["prompt"] == "login"
    response = browser.fetch("/orders", method="POST")
    assert response.refusal == (403, "insufficient_scope")
    assert (
        response.headers["www-authenticate"]
        == 'Bearer realm="oidc_gate", error="insufficient_scope", scope="write"'
    )


def test_only_a_switch_of_accounts_sends_the_switch_prompt(start):
    browser = start(provider={"switch_prompt": "select_account"}).logged_in()
    assert browser.step("/oauth2/login?switch=1").parameters["prompt"] == "select_account"
    assert "prompt" not in browser.step("/oauth2/login").parameters


def test_the_sites_requirement_adds_to_a_routes(start, idp):
    gate = start(routes=ROUTES, require={"email_domains": ["example.com"]})
    outsider = bearer(idp.token(email="a@other.example", roles=["admin"]))
    assert [gate.get(path, outsider).status for path in ("/", "/admin", "/docs", "/public")] == [
        403,
        403,
        403,
        200,
    ]
    assert gate.get("/docs").user is None
    assert gate.get("/guests").status == 401


def test_step_up_sends_a_browser_back_once_and_checks_the_result(start, idp):
    gate = start(routes=ROUTES)
    browser = gate.logged_in()
    challenge = browser.fetch("/gold").headers["www-authenticate"]
    assert challenge.endswith('error="insufficient_user_authentication", acr_values="gold", max_age="600"')
    for changes in [
        {"acr": "silver"},
        {"acr": "gold", "auth_time": None},
        {"acr": "gold", "auth_time": 1000},
    ]:
        idp.id_changes = changes
        assert browser.visit("/gold").refusal == (403, "step_up_failed")
    asked = [call.query for call in idp.seen("/authorize")[1:]]
    assert [(query["acr_values"], query["max_age"]) for query in asked] == [("gold", "600")] * 3
    assert browser.fetch().user == "alice"
    idp.id_changes = {"acr": "gold"}
    assert browser.visit("/gold").json["target"] == "/gold"


def test_optional_access(start, idp):
    gate = start(routes=ROUTES)
    assert gate.get("/docs", NAVIGATE).user is None
    assert gate.get("/docs", bearer("bad")).status == 401
    renewable, refused, stranded = (expired_session(gate, idp) for _ in range(3))
    assert renewable.fetch("/docs").user == "alice"
    idp.refresh_tokens.clear()
    assert refused.step("/docs").user is None
    idp.fault = lambda _: Answer(500)
    assert stranded.step("/docs").user is None


def test_virtual_groups_come_from_the_filter_alone(start, idp):
    headers = {"x-forwarded-user": "$user", "x-roles": "$roles", "x-raw": "groups"}
    gate = start(routes=ROUTES, virtual_groups=True, headers=headers)
    seen = gate.get("/docs").seen
    assert (seen["x-forwarded-user"], seen["x-roles"]) == ("system:anonymous", "system:unauthenticated")
    claimed = ["system:unauthenticated", "a", "system:authenticated:oauth"]
    seen = gate.get("/", bearer(idp.token(roles=claimed, groups=claimed))).seen
    assert (seen["x-roles"], seen["x-raw"]) == ("a,system:authenticated,system:authenticated:oauth", "a")
    assert gate.logged_in().fetch().seen["x-roles"] == "staff,system:authenticated,system:authenticated:oauth"
    assert gate.get("/", bearer(idp.token(preferred_username="system:anonymous"))).status == 401


@pytest.fixture
def sudo(start, idp):
    rules = [
        {"roles": ["sudoer"], "users": ["system:admin"], "grant_roles": ["root"]},
        {"roles": ["staff"], "users": ["system:serviceaccount:team-a:*"]},
    ]
    headers = {
        "x-forwarded-user": "$user",
        "x-roles": "$roles",
        "x-by": "$impersonator",
        "x-mail": "email",
        "x-token": "$access_token",
    }
    idp.user["roles"] = ["staff", "sudoer"]
    return start(
        routes=ROUTES,
        impersonation=rules,
        headers=headers,
        virtual_groups=True,
        session={"forward_cookies": True},
    )


def test_an_impersonated_identity_keeps_nothing_of_the_callers(sudo, idp):
    for credential in (bearer(idp.token()), sudo.logged_in().cookie_header):
        seen = sudo.get(
            "/admin/a", credential | {"Impersonate-User": "system:admin", "Impersonate-Group": "g"}
        ).seen
        assert (seen["x-forwarded-user"], seen["x-roles"], seen["x-by"]) == (
            "system:admin",
            "root,system:authenticated",
            "alice",
        )
        assert not {
            "x-mail",
            "x-token",
            "authorization",
            "cookie",
            "impersonate-user",
            "impersonate-group",
        } & set(seen)
        assert on_every_worker(lambda credential=credential: sudo.get("/", credential).user) == {"alice"}
    sudo.logged("impersonation", '"alice" of default acts as "system:admin"')
    assert sudo.access_log("/admin/a")["impersonator"] == "alice"


def test_impersonation_needs_a_matching_rule(sudo, idp, shared):
    def act(*targets, path="/", token=None):
        return sudo.get(
            path, [*bearer(token or idp.token()).items(), *(("impersonate-user", t) for t in targets)]
        )

    assert act("system:serviceaccount:team-a:ci").seen["x-roles"] == "system:authenticated"
    assert act("system:serviceaccount:team-a:ci", path="/corp").refusal == (403, "forbidden")
    for targets in [["system:serviceaccount:team-ab:ci"], ["system:admins"], [""], ["system:admin"] * 2]:
        assert act(*targets).refusal == (403, "impersonation_denied")
    assert act("system:admin", token=idp.token(roles=["staff"])).refusal == (403, "impersonation_denied")
    assert sudo.get("/docs", {"impersonate-user": "system:admin"}).status == 401
    assert "impersonate-user" not in act("system:admin", path="/public").seen
    assert shared[0].logged_in().fetch("/", {"impersonate-user": "x"}).refusal == (
        403,
        "impersonation_denied",
    )


def test_the_decision_reaches_the_access_log_and_the_rbac_filter(start, idp):
    state = {"filter_state": {"key": "wasm.oidc_gate.user", "string_match": {"exact": "blocked"}}}
    rules = {"action": "DENY", "policies": {"p": {"permissions": [{"any": True}], "principals": [state]}}}
    rbac = {"name": "rbac", "typed_config": {"@type": TYPES + "filters.http.rbac.v3.RBAC", "rules": rules}}
    gate = start(edit=lambda bootstrap: bootstrap.insert_after_gate(rbac), routes=ROUTES)
    assert gate.get("/", bearer(idp.token(preferred_username="blocked"))).text == "RBAC: access denied"
    for path, headers, expected in [
        ("/a", bearer(idp.token()), ["allowed", "alice", "default", None]),
        ("/b", expired_session(gate, idp).cookie_header, ["allowed", "alice", "default", None]),
        ("/admin", bearer(idp.token()), ["denied", "alice", "default", "forbidden"]),
        ("/c", bearer(idp.token(exp=1)), ["unauthenticated", None, None, "token_expired"]),
        ("/d", NAVIGATE, ["redirected", None, None, "no_credential"]),
        ("/docs", {}, ["anonymous", None, None, None]),
        ("/public", {}, ["public", None, None, None]),
    ]:
        gate.get(path, headers)
        assert [
            gate.access_log(path).get(key) for key in ("outcome", "user", "provider", "error")
        ] == expected


def test_with_trust_proxy_the_forwarded_host_selects_routes_too(start, idp):
    gate, token = start(routes=ROUTES, trust_proxy=True), bearer(idp.token())
    for host, forwarded, status in [
        ("lb", "a.internal.test", 403),
        ("a.internal.test", "lb", 403),
        ("lb", "app.test", 200),
    ]:
        assert gate.get("/", token | {"host": host, "x-forwarded-host": forwarded}).status == status


def test_a_provider_without_auth_time_cannot_meet_a_maximum_age(start):
    gate = start(provider={"kind": "oauth2"}, routes=[{"prefix": "/", "step_up": {"max_age_s": 60}}])
    assert gate.browser().visit().refusal == (403, "step_up_failed")


def test_allowed_hosts_keeps_other_names_from_slipping_past_host_routes(start, idp):
    gate = start(routes=ROUTES, allowed_hosts=["*.internal.test", "app.test"], base_url="http://app.test")
    statuses = [
        gate.get("/", bearer(idp.token()) | {"host": h}).status
        for h in ("app.test", "a.internal.test", "other")
    ]
    assert statuses == [200, 403, 400]
    assert gate.get("/health", {"host": "10.0.0.1"}).status == 200
