"""The filter meets one request twice: after an internal redirect, or in a second copy."""

import copy
import json

import pytest

from fleet import by_link, log_in
from harness.client import NAVIGATE, Browser, bearer
from harness.envoy import CURRENT, OLDEST
from harness.server import Answer, Server
from streams import endless_app, open_stream
from support import expired_session

ROUTES = [
    {"prefix": "/admin", "require": {"roles": ["admin"]}},
    {"prefix": "/redirect/open", "access": "public"},
    {"prefix": "/open", "access": "public"},
]
REPEATED = (500, "filter_repeated")


class Redirector(Server):
    def handle(self, call):
        return Answer(302, headers={"location": f"http://{call.headers['host']}{call.query['to']}"})


@pytest.fixture
def follow_redirects(stack):
    def edit(bootstrap):
        bootstrap.add_route("/redirect", stack.enter_context(Redirector()).port)
        for route in bootstrap.routes:
            route["route"]["internal_redirect_policy"] = {"max_internal_redirects": 3}

    return edit


@pytest.fixture(params=[OLDEST, CURRENT])
def redirecting(request, start, follow_redirects):
    return start(edit=follow_redirects, routes=ROUTES, version=request.param)


def test_after_an_internal_redirect_the_first_decision_holds_as_far_as_it_goes(redirecting, idp):
    gate = redirecting
    browser = gate.logged_in()
    for credential in (browser.cookie_header | NAVIGATE, bearer(idp.token())):
        for target in ("/page", "/redirect%3Fto=/page"):
            page = gate.get(f"/redirect?to={target}", credential | {"x-forwarded-user": "root"})
            assert (page.user, page.json["target"]) == ("alice", "/page")
    assert browser.step("/redirect?to=/admin").refusal == REPEATED
    # A token stays on the request, so it can be checked again.
    assert gate.get("/redirect?to=/admin", bearer(idp.token())).refusal == (403, "forbidden")
    assert gate.access_log("/page")["user"] == "alice"

    # A public page cannot lead a stranger in, and a user there is not sent round in a circle.
    assert gate.get("/redirect/open?to=/open").user is None
    assert gate.get("/redirect/open?to=/page", {"x-forwarded-user": "root"}).status == 401
    assert browser.fetch("/redirect/open?to=/page").refusal == REPEATED
    assert browser.visit("/redirect/open?to=/page").user == "alice"

    expired = expired_session(gate, idp)
    assert expired.fetch("/redirect?to=/page").user == expired.fetch().user == "alice"
    assert idp.refreshes == 1


def second_copy(**changes):
    def edit(bootstrap):
        twin = copy.deepcopy(bootstrap.gate) | {"name": "second"}
        twin["typed_config"]["config"]["configuration"]["value"] = json.dumps(bootstrap.settings | changes)
        bootstrap.insert_after_gate(twin)

    return edit


@pytest.mark.parametrize("version", [OLDEST, CURRENT])
def test_a_second_copy_keeps_the_decision_of_the_first(start, idp, version):
    gate = start(edit=second_copy(), routes=ROUTES, version=version)
    browser = expired_session(gate, idp)
    page = browser.visit("/page")
    names = [line.partition("=")[0] for line in page.set_cookies]
    assert page.user == "alice" and names.count("OAuthHMAC") == 1
    assert len(idp.seen("/authorize")) == 1

    assert gate.get("/admin", bearer(idp.token(roles=["admin"]))).user == "alice"
    assert browser.fetch("/admin").refusal == (403, "forbidden")
    assert gate.get("/open", {"x-forwarded-user": "root"}).user is None


def test_a_second_copy_with_other_settings_is_a_clear_error(start, idp):
    gate = start(edit=second_copy(routes=ROUTES))
    assert gate.browser().visit("/page").refusal == REPEATED
    assert len(idp.seen("/authorize")) == 1
    gate.logged("filter_repeated", "second copy")


@pytest.mark.parametrize("host", ["a.test", "b.test"])
def test_an_instance_for_other_hosts_leaves_the_identity_after_a_redirect(start, follow_redirects, host):
    def edit(bootstrap):
        second_copy(name="second", allowed_hosts=["b.test"])(bootstrap)
        follow_redirects(bootstrap)

    gate = start(edit=edit, allowed_hosts=["a.test"], other_hosts="pass")
    browser = Browser(f"http://{host}", {host: gate.port})
    assert browser.visit().user == "alice"
    assert browser.fetch("/redirect?to=/page", {"x-forwarded-user": "root"}).user == "alice"


def test_a_download_that_was_redirected_is_closed_at_logout(start, follow_redirects, idp, stack):
    port, left = stack.enter_context(endless_app(b"part\n", "application/zip"))
    gate = start(
        lambda bootstrap: (bootstrap.add_route("/file", port), follow_redirects(bootstrap)),
        revocation={"close_streams": True},
    )
    cookies, sid = log_in(gate, idp)
    assert b"part\n" in stack.enter_context(open_stream(gate, "/redirect?to=/file", cookies))
    by_link(gate, idp, cookies, sid)
    assert left.get(timeout=10)


def test_a_redirect_does_not_lead_past_the_rules_for_tools(start, follow_redirects):
    gate = start(follow_redirects, routes=[{"pattern": "/*", "mcp": {"tools": {"a": {}}}}])
    assert gate.logged_in().fetch("/redirect?to=/mcp").refusal == REPEATED
