"""One gateway with several origins, many apps, and other teams' hosts."""

import json
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from harness.client import Browser, bearer
from harness.envoy import BUFFER, RBAC, TYPES, WASM
from harness.process import eventually, free_port
from support import settings_for

HEADERS = {"x-osmo-user": "$user", "x-osmo-roles": "$roles"}
FORGED = {"x-forwarded-user": "root"}


@pytest.mark.parametrize(
    ("base", "first"),
    [
        ("http://localhost:8000", "http://127.0.0.1:8000"),
        ("https://app.test", "http://app.test:8080"),
        # A balancer ends TLS, so the filter never sees the scheme of base_url.
        ("https://app.test", "https://app.test"),
    ],
)
def test_a_login_starts_on_the_origin_of_base_url(start, idp, base, first):
    gate = start(base_url=base)
    for target in ("/page?a=b", "/oauth2/login?rd=%2Fpage%3Fa%3Db"):
        browser = Browser(base, {url.partition("//")[2]: gate.port for url in (base, first)})
        page = browser.visit(first + target)
        assert (page.url, page.user) == (f"{base}/page?a=b", "alice")
        assert first == base or not browser.jars[first.partition("//")[2]]
    assert [call.query["redirect_uri"] for call in idp.seen("/authorize")] == [f"{base}/oauth2/callback"] * 2


@pytest.fixture
def corp(start):
    """Gives the URL of an app, all of which share one login at auth.corp.test."""
    port = free_port()

    def url(host, target="/"):
        return f"http://{host}:{port}{target}"

    allowed = ["*.corp.test", "elsewhere.test"]
    base = url("auth.corp.test", "")
    start(port=port, base_url=base, allowed_hosts=allowed, session={"domain": "corp.test"}, headers=HEADERS)
    return url


def test_many_apps_share_one_redirect_uri_and_return_to_their_own_pages(corp, idp, tab):
    for page in (corp("wiki.corp.test", "/page?a=b%20c"), corp("ci.corp.test", "/jobs/7")):
        tab.goto(page)
        expect(tab.locator("#user")).to_have_text("alice")
        assert tab.url == page
    [login] = idp.seen("/authorize")
    assert login.query["redirect_uri"] == corp("auth.corp.test", "/oauth2/callback")

    # A logout on one app counts for all, and may lead to another app, which then logs in anew.
    wiki = corp("wiki.corp.test", "/bye")
    tab.goto(corp("ci.corp.test", f"/oauth2/logout?rd={quote(wiki)}"))
    assert (tab.url, len(idp.seen("/authorize"))) == (wiki, 2)
    [logout] = idp.seen("/logout")
    assert logout.query["post_logout_redirect_uri"] == corp("auth.corp.test", "/oauth2/signed-out")

    # A path is one of the app that it was given to.
    tab.goto(corp("ci.corp.test", "/oauth2/login?rd=/jobs/8"))
    assert tab.url == corp("ci.corp.test", "/jobs/8")


def test_rd_may_name_an_allowed_host_and_no_other(corp, tab):
    home, wiki = corp("auth.corp.test"), corp("wiki.corp.test", "/page")
    tab.goto(f"{home}oauth2/login?rd={quote(wiki)}")
    assert tab.url == wiki

    authority = wiki.split("/")[2]
    for foreign in [
        corp("other.test"),
        corp("wiki.corp.test.other.test"),
        corp("othercorp.test"),
        corp(f"{authority}@other.test"),
        corp("other.test", "\\@wiki.corp.test/"),
        corp("other.test").replace("http:", ""),
        f"javascript://{authority}/%0Aalert(1)",
    ]:
        for endpoint, ends_on in (("login", home), ("logout", f"{home}oauth2/signed-out")):
            tab.goto(f"{home}oauth2/{endpoint}?rd={quote(foreign)}")
            assert tab.url == ends_on, (endpoint, foreign)

    # The session's cookies cannot reach this host, so returning to it would loop.
    tab.goto(corp("elsewhere.test", "/page"))
    expect(tab.locator("#user")).to_have_text("alice")
    assert tab.url.startswith(home)


def test_other_hosts_pass_untouched_but_for_forged_identity(start, idp, app):
    gate = start(allowed_hosts=["app.test"])
    team = {"host": "team.test", "cookie": "IdToken=theirs; a=b"} | bearer("theirs") | FORGED
    assert gate.get("/", team).refusal == (400, "host_not_allowed")

    gate.reload(other_hosts="pass")
    for path in ("/", "/oauth2/callback?code=theirs", "/oauth2/logout", "/oauth2/backchannel-logout"):
        passed = gate.get(path, team, "POST", b"x" * 200_000)
        assert passed.json["target"] == path and passed.user is None
        assert (passed.seen["authorization"], passed.seen["cookie"]) == ("Bearer theirs", team["cookie"])
    for ours in ("app.test", "APP.test.:80"):
        assert gate.get("/", {"host": ours} | FORGED).refusal == (401, "no_credential")

    # Envoy routes by Host and the app may go by X-Forwarded-Host, so either one makes it ours.
    gate.reload(trust_proxy=True)
    app.calls.clear()
    for host, forwarded in [
        ("app.test", "team.test"),
        ("team.test", "app.test"),
        ("team.test", "x, app.test"),
    ]:
        assert gate.get("/", {"host": host, "x-forwarded-host": forwarded}).status in (400, 401)
    assert not app.calls


def test_the_provider_may_stand_behind_the_same_gateway(start, idp):
    def edit(bootstrap):
        to_provider = {"match": {"prefix": "/"}, "route": {"cluster": f"port-{idp.port}"}}
        hosts = bootstrap.manager["route_config"]["virtual_hosts"]
        hosts.append({"name": "provider", "domains": ["id.test"], "routes": [to_provider]})
        bootstrap.add_cluster(f"port-{idp.port}", idp.port)
        bootstrap.add_cluster("gateway", bootstrap.port)

    idp.issuer = idp.url = "http://id.test"
    gate = start(
        edit=edit,
        provider={"cluster": "gateway"},
        allowed_hosts=["app.test"],
        other_hosts="pass",
    )
    assert Browser("http://app.test", {"app.test": gate.port, "id.test": gate.port}).visit().user == "alice"


def test_two_instances_for_different_hosts_work_in_one_chain(start, idp, other_idp, app):
    other_idp.user["preferred_username"] = "bob"

    def add_a_second_instance(bootstrap):
        own = [each for kind in (WASM, BUFFER, RBAC) for each in bootstrap.filters_of(kind)]
        second = json.loads(json.dumps(own).replace("wasm.oidc_gate.", "wasm.second."))
        settings = settings_for(other_idp, name="second", allowed_hosts=["b.test"], other_hosts="pass")
        second[0]["typed_config"]["config"]["configuration"]["value"] = json.dumps(settings)
        bootstrap.filters[-1:-1] = second
        bootstrap.add_cluster(f"port-{other_idp.port}", other_idp.port)

    gate = start(edit=add_a_second_instance, allowed_hosts=["a.test"], other_hosts="pass")
    assert gate.get("/", {"host": "c.test"} | FORGED).user is None
    for host, user, own, other in [("a.test", "alice", idp, other_idp), ("b.test", "bob", other_idp, idp)]:
        browser = Browser(f"http://{host}", {host: gate.port})
        assert browser.fetch("/", FORGED).refusal == (401, "no_credential")
        assert browser.fetch("/", bearer(other.token())).refusal == (401, "token_issuer")
        assert browser.visit().user == browser.fetch("/", FORGED).user == user

        app.calls.clear()
        logout = f"logout_token={own.logout_token()}".encode()
        assert browser.fetch("/oauth2/backchannel-logout", None, "POST", logout).status == 200
        assert not app.calls
        eventually(lambda browser=browser: browser.fetch().refusal == (401, "logged_out"), "the logout")


def test_a_trusted_origin_can_read_our_refusals(start, app, tab):
    def add_cors_after_ours(bootstrap):
        cors = {"@type": f"{TYPES}filters.http.cors.v3.Cors"}
        bootstrap.filters.insert(-1, {"name": "envoy.filters.http.cors", "typed_config": cors})

    trusted, other = (f"http://{host}.test:{app.port}" for host in ("spa", "other"))
    gate = start(edit=add_cors_after_ours, session={"trusted_origins": [trusted]})
    read = """url => fetch(url, {credentials: 'include'}).then(
        async reply => [reply.status, (await reply.json()).error, reply.headers.get('www-authenticate')],
        () => 'blocked')"""
    api = f"http://api.test:{gate.port}/orders"
    tab.goto(trusted)
    assert tab.evaluate(read, api) == [401, "no_credential", 'Bearer realm="oidc_gate"']
    tab.goto(other)
    assert tab.evaluate(read, api) == "blocked"
    assert "origin" in gate.get("/", {"origin": trusted}).headers["vary"].lower()
