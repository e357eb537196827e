"""`oauth_server`, request by request. test_sdk_clients.py has real clients."""

import hashlib
import html
import json
import re
import secrets
from urllib.parse import urlencode

import jwt
import pytest

from fleet import by_back_channel, wait_for_store
from harness.client import NAVIGATE, bearer, post_form, request
from harness.etcd import Etcd
from harness.keys import Key
from harness.process import eventually, free_port
from harness.server import Answer
from mcp_client import answer_consent
from support import check, in_parallel, on_every_worker, settings_for, to_base64

BACK = "http://127.0.0.1:7777/back"
SERVER = {
    "redirect_uris": ["http://127.0.0.1/*", "https://chat.test/back"],
    "clients": [{"client_id": "cli", "name": "Our CLI", "redirect_uris": ["http://127.0.0.1/back"]}],
}
INVALID_GRANT = (400, "invalid_grant")


@pytest.fixture
def site(start):
    def site(server=None, base=None, route=None, **changes):
        port = free_port()
        base = base or f"http://localhost:{port}"
        require = {"roles": ["staff"], "all_scopes": ["read"]}
        routes = [
            {"prefix": "/mcp", "resource": f"{base}/mcp", "require": require} | (route or {}),
            {"prefix": "/files", "resource": f"{base}/files"},
        ]
        return start(port=port, base_url=base, routes=routes, oauth_server=SERVER | (server or {}), **changes)

    return site


def register(gate, **metadata):
    body = json.dumps({"redirect_uris": [BACK]} | metadata).encode()
    return gate.get("/oauth2/register", {"content-type": "application/json"}, "POST", body)


class Client:
    def __init__(self, gate, client_id="cli"):
        self.gate, self.id, self.verifier = gate, client_id, secrets.token_urlsafe(32)

    def url(self, **changes):
        query = {
            "client_id": self.id,
            "response_type": "code",
            "redirect_uri": BACK,
            "resource": f"{self.gate.url}/mcp",
            "state": "a b",
            "code_challenge": to_base64(hashlib.sha256(self.verifier.encode()).digest()),
            "code_challenge_method": "S256",
        }
        return f"/oauth2/authorize?{urlencode(query | changes)}"

    def code(self, browser=None, **changes):
        browser = browser or self.gate.browser()
        return answer_consent(browser, browser.visit(self.url(**changes))).parameters["code"]

    def post(self, endpoint, at=None, **fields):
        return post_form(f"{(at or self.gate).url}/oauth2/{endpoint}", {"client_id": self.id} | fields)

    def redeem(self, code, **changes):
        fields = {"grant_type": "authorization_code", "code": code, "code_verifier": self.verifier}
        return self.post("token", **fields | changes)

    def refresh(self, tokens, **changes):
        return self.post(
            "token", grant_type="refresh_token", refresh_token=tokens["refresh_token"], **changes
        )

    def tokens(self, browser=None, **changes):
        return self.redeem(self.code(browser, **changes)).json


def verdict(gate, tokens, path="/mcp"):
    return on_every_worker(lambda: gate.get(path, bearer(tokens["access_token"])).refusal)


def wait_until_ended(gate, tokens):
    eventually(lambda: verdict(gate, tokens) == {(401, "logged_out")}, "the end of the token", 20)


def audit(gate, event, *words):
    return json.loads(gate.logged(f'"event":"{event}"', *words).partition("audit ")[2])


def test_a_client_discovers_registers_gets_consent_and_calls(site, idp):
    gate = site()
    described = gate.get("/.well-known/oauth-protected-resource/mcp").json
    assert described["authorization_servers"] == [gate.url]
    metadata = gate.get("/.well-known/oauth-authorization-server")
    assert metadata.json["issuer"] == gate.url and metadata.headers["access-control-allow-origin"] == "*"
    assert metadata.json["registration_endpoint"] == f"{gate.url}/oauth2/register"

    client = Client(gate, register(gate, client_name="<b>Chat</b>").json["client_id"])
    browser = gate.browser()
    page = browser.visit(client.url(scope="read made-up"))
    for text in (html.escape("<b>Chat</b>"), "chose that name itself", BACK, f"{gate.url}/mcp", "alice"):
        assert text in page.text
    assert "frame-ancestors 'none'" in page.headers["content-security-policy"]
    back = answer_consent(browser, page)
    assert back.location.startswith(f"{BACK}?") and not browser.cookies
    assert (back.parameters["state"], back.parameters["iss"]) == ("a b", gate.url)
    line = audit(gate, "consent")
    expected = {"user": "alice", "client_name": "<b>Chat</b>", "redirect_uri": BACK, "answer": "allow"}
    assert line == line | expected | {"resource": f"{gate.url}/mcp", "scope": "read"}

    tokens = client.redeem(back.parameters["code"]).json
    assert tokens["scope"] == "read" and 590 < tokens["expires_in"] <= 600
    seen = gate.get("/mcp", bearer(tokens["access_token"])).seen
    assert seen["x-forwarded-user"] == "alice" and "authorization" not in seen
    assert not any(theirs in json.dumps(tokens) for theirs in [*idp.access_tokens, *idp.refresh_tokens])
    assert not re.search(r"og(ac|at|rt|cf)1_", gate.log)


def test_a_token_is_for_one_resource_and_no_other_thing_is_a_token(site, idp):
    gate = site(provider={"opaque_tokens": "introspection"})
    client, browser = Client(gate), gate.logged_in()
    tokens, code = client.tokens(), client.code()
    assert verdict(gate, tokens) == {(200, None)}
    assert verdict(gate, tokens, "/files") == verdict(gate, tokens, "/") == {(401, "token_audience")}
    assert gate.get("/mcp", bearer(tokens["refresh_token"])).status == 401
    assert not idp.seen("/introspect")
    for other in (code, code.replace("ogac", "ogat"), tokens["refresh_token"].replace("ogrt", "ogat")):
        assert gate.get("/mcp", bearer(other)).status == 401
    assert browser.fetch("/mcp").status == 401
    assert gate.get("/", {"cookie": f"OAuthHMAC={tokens['access_token']}"}).status == 401
    assert client.refresh({"refresh_token": tokens["access_token"]}).refusal == INVALID_GRANT
    assert client.refresh(tokens, resource=f"{gate.url}/files").refusal == (400, "invalid_target")


def test_a_cookie_does_not_stand_in_for_a_token_that_predates_a_rule(site, idp):
    gate = site(provider={"merge_userinfo": True})
    client = Client(gate)
    idp.userinfo_changes = {"team": "blue"}
    tokens = client.tokens()
    idp.reply_changes = {"refresh_token": None}
    unrenewable = client.tokens()
    idp.reply_changes = {}

    route, require = gate.bootstrap.settings["routes"][0], {"claims": {"team": ["blue"]}}
    gate.reload(routes=[route | {"require": require}])
    idp.user |= {"sub": "u-2", "preferred_username": "bob"}
    assert gate.get("/mcp", bearer(tokens["access_token"]) | gate.logged_in().cookie_header).status == 401
    assert gate.get("/mcp", bearer(client.refresh(tokens).json["access_token"])).user == "alice"

    # Where only a login can bring what a tool's rule reads, the client must be sent to one.
    route.pop("require", None)
    gate.reload(routes=[route | {"mcp": {"tools": {"search": require}}}])
    assert client.refresh(unrenewable).refusal == INVALID_GRANT


def test_a_provider_without_id_tokens_serves_a_resource_on_another_host(site, idp):
    endpoints = {name: url for name, url in idp.discovery().items() if name.endswith("_endpoint")}
    provider = {
        name: endpoints[name] for name in ("authorization_endpoint", "token_endpoint", "userinfo_endpoint")
    }
    idp.reply_changes = {"id_token": None, "refresh_token": None, "expires_in": None}
    resource = "http://tools.test/mcp"
    gate = site(
        provider=provider | {"kind": "oauth2", "scopes": ["user"]},
        route={"resource": resource, "hosts": ["tools.test"]},
        headers={"x-forwarded-user": "$user", "x-assertion": "$assertion"},
        assertion={"keys": [Key("ES256").private_pem], "audience": "server"},
    )
    client = Client(gate)
    tokens = client.refresh(client.tokens(resource=resource)).json
    seen = gate.get("/mcp", bearer(tokens["access_token"]) | {"host": "tools.test"}).seen
    assert seen["x-forwarded-user"] == "alice" and "authorization" not in seen
    assert jwt.decode(seen["x-assertion"], options={"verify_signature": False})["user"] == "alice"


def test_an_error_is_a_page_until_the_redirect_uri_has_matched(site):
    gate = site()
    client = Client(gate)
    for uri in ("https://other.test/back", "https://chat.test/back/", "http://localhost/", "javascript:1"):
        assert register(gate, redirect_uris=[BACK, uri]).refusal == (400, "invalid_redirect_uri")
    for url, error in [
        (client.url(client_id="unknown"), "invalid_client"),
        (client.url(client_id="https://other.test/client.json"), "invalid_client"),
        (client.url(redirect_uri="https://chat.test/back"), "invalid_redirect_uri"),
        (client.url(redirect_uri=f"{BACK}/more", response_type="token"), "invalid_redirect_uri"),
        (client.url() + "&redirect_uri=https://chat.test/back", "invalid_request"),
    ]:
        page = gate.get(url, NAVIGATE)
        assert (page.refusal, page.location) == ((400, error), "")
    for changes, error in [
        ({"response_type": "token"}, "unsupported_response_type"),
        ({"code_challenge_method": "plain"}, "invalid_request"),
        ({"code_challenge": ""}, "invalid_request"),
        ({"resource": "https://other.test/mcp"}, "invalid_target"),
        ({"resource": ""}, "invalid_target"),
    ]:
        back = gate.get(client.url(**changes), NAVIGATE)
        assert back.location.startswith(BACK) and back.parameters["error"] == error


def test_consent_is_always_asked_and_only_its_own_page_can_give_it(site, idp):
    gate = site()
    client, browser = Client(gate), gate.logged_in()
    client.tokens(browser)
    page = browser.visit(client.url())
    assert "Our CLI" in page.text and "chose that name" not in page.text
    for headers in ({"sec-fetch-site": "same-site"}, {"origin": "https://other.test"}):
        assert answer_consent(browser, page, headers=headers).refusal == (403, "origin_refused")
    assert answer_consent(gate.logged_in(), page).refusal == (400, "login_stale")
    reloaded = browser.visit(page.url)
    assert reloaded.refusal == (400, "login_stale")
    again = html.unescape(re.search(r'<a href="(.*?)"', reloaded.text)[1])
    assert "Our CLI" in browser.visit(again).text

    denied = answer_consent(browser, page, "deny").parameters
    assert denied["error"] == "access_denied" and "code" not in denied
    assert audit(gate, "consent", '"answer":"deny"')["user"] == "alice"
    assert answer_consent(browser, page).refusal == (400, "login_stale")

    idp.user["roles"] = ["guest"]
    assert browser.visit(client.url()).refusal == (403, "forbidden")


def test_a_code_works_once_and_only_for_its_client(site):
    gate = site()
    client = Client(gate)
    other, code = register(gate).json["client_id"], client.code()
    for changes in ({"client_id": other}, {"code_verifier": "x" * 43}, {"redirect_uri": f"{BACK}2"}):
        assert client.redeem(code, **changes).refusal == INVALID_GRANT
    assert client.redeem(code, code_verifier="").refusal == (400, "invalid_request")

    tokens = client.redeem(code).json
    assert client.refresh(tokens, client_id=other).refusal == INVALID_GRANT
    assert client.post("revoke", token=tokens["access_token"], client_id=other).refusal == INVALID_GRANT
    assert verdict(gate, tokens) == {(200, None)}
    assert client.redeem(code).refusal == INVALID_GRANT
    wait_until_ended(gate, tokens)
    assert audit(gate, "grant_ended")["by"] == "reuse"


def test_a_refresh_asks_the_provider_once_and_leaves_the_browser_alone(site, idp):
    gate = site()
    idp.lifetime = 1
    browser = gate.logged_in()
    idp.lifetime, before = 3600, idp.refreshes
    client = Client(gate)
    first = client.tokens(browser)
    parallel = in_parallel(8, lambda: client.refresh(first).json)
    assert idp.refreshes == before + 1
    assert {gate.get("/mcp", bearer(each["access_token"])).user for each in parallel} == {"alice"}
    eventually(lambda: browser.fetch().set_cookies, "the browser's own refresh")
    assert browser.fetch().user == "alice"

    idp.fault = lambda _: Answer(503)
    assert client.refresh(parallel[3]).status == 503
    idp.fault = None
    latest = eventually(lambda: (reply := client.refresh(parallel[3])).status == 200 and reply.json)

    idp.id_changes = {"roles": ["guest"]}
    assert client.refresh(latest).refusal == INVALID_GRANT
    idp.id_changes = {}
    dismissed = client.tokens()
    idp.refresh_tokens.clear()
    assert client.refresh(dismissed).refusal == INVALID_GRANT


def test_what_ends_a_session_ends_its_tokens(site, idp):
    gate = site()
    client = Client(gate)

    def same_session_at_provider():
        idp.id_changes = {"sid": secrets.token_hex(8)}
        browser = gate.logged_in()
        tokens = client.tokens(browser)
        assert verdict(gate, tokens) == {(200, None)}
        return browser, tokens

    bystander = client.tokens()
    _, by_provider = same_session_at_provider()
    by_back_channel(gate, idp, None, idp.id_changes["sid"])
    browser, by_user = same_session_at_provider()
    browser.step("/oauth2/logout")
    browser, by_client = same_session_at_provider()
    assert client.post("revoke", token=by_client["refresh_token"]).status == 200
    assert client.post("revoke", token="unknown").status == 200

    for tokens in (by_provider, by_user, by_client):
        wait_until_ended(gate, tokens)
        assert client.refresh(tokens).refusal == INVALID_GRANT
    assert browser.fetch().user == "alice" and verdict(gate, bystander) == {(200, None)}


def test_replicas_with_a_store_agree_on_what_is_spent(site, idp, stack):
    etcd = stack.enter_context(Etcd())
    shared = {"session": {"store": etcd.settings()}, "edit": etcd.add_clusters}
    one = site(**shared)
    two = site(base=one.url, **shared)
    wait_for_store(one, two)
    client = Client(one)

    code = client.code()
    assert [client.redeem(code, at=gate).status for gate in (two, one)] == [200, 400]
    # The losers end the grant, perhaps before the winner has its tokens.
    code, gates = client.code(), [one, two] * 4
    assert in_parallel(8, lambda: client.redeem(code, at=gates.pop()).status).count(400) >= 7

    # So many groups make a code too long for a URL.
    idp.user["roles"] = ["staff", *(secrets.token_hex(16) for _ in range(200))]
    code = client.code()
    assert len(code) < 200
    first = latest = client.redeem(code, at=two).json
    # This many pass the grace without waiting.
    for _ in range(17):
        latest = client.refresh(latest, at=two).json
    assert verdict(one, latest) == {(200, None)}
    assert client.refresh(first, at=one).refusal == INVALID_GRANT
    wait_until_ended(two, latest)


def test_a_client_may_name_itself_by_a_document_on_a_listed_origin(site, other_idp):
    url = f"{other_idp.url}/client.json"
    document = {"client_id": url, "client_name": "Editor", "redirect_uris": [BACK, "https://other.test/"]}
    other_idp.routes["/client.json"] = other_idp.routes["/copy.json"] = lambda _: Answer(200, document)
    gate = site({"client_origins": [other_idp.url], "cluster": f"port-{other_idp.port}"})
    client = Client(gate, url)
    assert "That name comes from 127.0.0.1" in gate.browser().visit(client.url()).text
    assert verdict(gate, client.tokens()) == {(200, None)}
    assert gate.get(client.url(redirect_uri="https://other.test/")).refusal == (400, "invalid_redirect_uri")

    def publish(name, methods):
        own = {"client_id": f"{other_idp.url}/{name}", "token_endpoint_auth_method": "private_key_jwt"}
        own |= {"token_endpoint_auth_methods_supported": methods}
        other_idp.routes[f"/{name}"] = lambda _: Answer(200, document | own)
        return Client(gate, own["client_id"])

    assert verdict(gate, publish("either.json", ["none", "private_key_jwt"]).tokens()) == {(200, None)}
    publish("key.json", ["private_key_jwt"])
    for name in ("copy.json", "missing.json", "key.json"):
        assert gate.get(client.url(client_id=f"{other_idp.url}/{name}")).refusal == (400, "invalid_client")


def test_people_log_in_at_the_provider_of_the_route(site, idp, other_idp):
    other_idp.user["preferred_username"] = "bob"
    providers = [idp.settings(name="one"), other_idp.settings(name="two")]
    gate = site(providers=providers, route={"provider": "two"})
    client = Client(gate)
    assert gate.get("/mcp", bearer(client.tokens()["access_token"])).user == "bob"
    assert "Choose how" in gate.browser().visit(client.url(resource=f"{gate.url}/files")).text

    browser = gate.browser()
    link = browser.step(client.url()).location
    assert "route%3D0" in link
    page = browser.visit(link.replace("route%3D0", "route%3D1") + "&provider=one")
    assert page.refusal == (401, "wrong_provider")


def test_scripts_of_any_origin_can_use_all_but_the_consent(site):
    gate = site()
    asking = {"origin": "https://chat.test", "access-control-request-method": "POST"}
    assert (
        request(f"{gate.url}/oauth2/token", asking, "OPTIONS").headers["access-control-allow-origin"] == "*"
    )
    assert Client(gate).redeem("wrong").headers["access-control-allow-origin"] == "*"
    assert request(f"{gate.url}/oauth2/authorize", asking, "OPTIONS").status == 405


def test_settings_that_cannot_work_are_named(idp):
    good = {
        "base_url": "https://tools.test",
        "routes": [{"prefix": "/mcp", "resource": "https://tools.test/mcp"}],
        "oauth_server": SERVER,
    }
    assert check(settings_for(idp, **good)).returncode == 0
    for changes, words in [
        ({"base_url": None}, "needs base_url"),
        ({"routes": []}, "needs a route with a resource"),
        ({"oauth_server": {"redirect_uris": ["https://*.test/"]}}, "redirect_uris[0]"),
        ({"oauth_server": {"redirect_uris": ["http://chat.test/"]}}, "http is only for"),
        ({"oauth_server": None, "paths": {"oauth_token": "/t"}}, "needs the top-level key oauth_server"),
    ]:
        assert words in check(settings_for(idp, **good | changes)).stderr


def test_requests_that_are_never_finished_do_not_fill_the_browser_with_cookies(site):
    gate = site()
    browser = gate.browser()
    for _ in range(10):
        assert browser.step(Client(gate).url(state="s" * 1400)).set_cookies
    assert len(browser.cookie_header["cookie"]) < 6_000
