"""`fetch_groups`, against stand-ins for the APIs of GitHub and Microsoft Graph."""

import time
import uuid
from urllib.parse import urlencode

import pytest

from examples import load, pose_as, serve, who
from harness.process import eventually
from harness.server import Answer
from support import check, session_cookies, settings_for

GRAPH = "/v1.0/me/transitiveMemberOf"
GROUPS = [str(uuid.UUID(int=n * 0x9E3779B97F4A7C15F39CC0605CEDC835 % 2**128)) for n in range(1, 901)]


def for_token_holders(idp, handler):
    return lambda call: handler(call) if idp.userinfo(call).status == 200 else Answer(401)


@pytest.fixture
def github(stack, app, idp):
    """Gives a function that makes a browser."""

    def pages(items):
        def page(call):
            # Fewer than were asked for, so that a short page is not the last.
            size, number = int(call.query["per_page"]) - 10, int(call.query["page"])
            return Answer(200, items[size * (number - 1) :][:size])

        return for_token_holders(idp, page)

    pose_as(idp, "https://github.com/login/oauth")
    idp.user = {"id": 1, "login": "alice"}
    idp.reply_changes = dict.fromkeys(["id_token", "refresh_token", "expires_in"])
    idp.reply_changes["scope"] = "read:org,read:user,user:email"
    teams = [{"slug": f"t{n}", "organization": {"login": "acme"}} for n in range(200)]
    idp.routes = {
        "/login/oauth/authorize": idp.authorize,
        "/login/oauth/access_token": lambda call: Answer(200, urlencode(idp.token_endpoint(call).body)),
        "/user": idp.userinfo,
        "/user/emails": lambda _: Answer(200, []),
        "/user/orgs": pages([{"login": f"o{n}"} for n in range(100)] + [{"login": "acme"}]),
        "/user/teams": pages(teams),
    }
    routes = [{"prefix": f"/{team}", "require": {"roles": [f"acme:{team}"]}} for team in ("t199", "t200")]
    settings = load("github") | {"require": {"roles": ["acme"]}, "routes": routes}
    settings["providers"][0]["fetch_groups"] = True
    return serve(stack, app, idp, settings)[1]


@pytest.fixture
def entra(stack, app, idp):
    """The user is in `GROUPS`, which the test may change. Gives them, and what makes a browser."""
    settings, groups = load("entra"), list(GROUPS)
    provider = settings["providers"][0]
    provider |= {"fetch_groups": True, "role_map": {"admin": [GROUPS[-1], "x"]}, "only_mapped_roles": True}

    def page(call):
        start = int(call.query.get("$skiptoken", 0))
        value = [{"@odata.type": "#microsoft.graph.group", "id": each} for each in groups[start:][:100]]
        value.append({"@odata.type": "#microsoft.graph.directoryRole", "id": "x"})
        more = {"@odata.nextLink": f"https://graph.microsoft.com{GRAPH}?$skiptoken={start + 100}"}
        return Answer(200, {"value": value} | (more if groups[start + 100 :] else {}))

    pose_as(idp, provider["issuer"])
    idp.user |= {"roles": None, "_claim_names": {"groups": "src1"}}
    idp.routes[GRAPH] = for_token_holders(idp, page)
    return groups, serve(stack, app, idp, settings)[1]


def test_githubs_organizations_and_teams_become_roles(github, idp):
    browser = github()
    assert len(who(browser.visit())[1].split(",")) == 301
    assert (browser.fetch("/t199").status, browser.fetch("/t200").status) == (200, 403)
    assert "read:org" in idp.seen("/login/oauth/authorize")[0].query["scope"].split()
    assert {call.headers["host"] for call in idp.calls if call.headers["authorization"]} == {"api.github.com"}

    idp.routes["/user/orgs"] = lambda _: Answer(200, [{"login": "other"}])
    assert github().visit().refusal == (403, "forbidden")
    idp.routes["/user/teams"] = lambda _: Answer(500)
    assert github().visit().refusal == (503, "provider_unavailable")
    idp.reply_changes["scope"] = "read:user"
    assert github().visit().refusal == (400, "login_failed")


def test_900_groups_at_entra_leave_a_small_cookie_and_are_read_again_at_a_refresh(entra, idp):
    groups, new_browser = entra
    browser, idp.lifetime = new_browser(), 2
    assert who(browser.visit()) == ("alice", "admin")
    assert sum(map(len, session_cookies(browser).values())) < 2000
    assert {call.headers["host"] for call in idp.seen(GRAPH)} == {"graph.microsoft.com"}

    # While Graph is down, the old roles do not live on. Nor is the new refresh token lost.
    working, idp.routes[GRAPH] = idp.routes[GRAPH], lambda _: Answer(500)
    time.sleep(2.05)
    assert browser.fetch().refusal == (503, "provider_unavailable")
    groups.pop()
    idp.routes[GRAPH] = working
    assert who(eventually(lambda: (page := browser.fetch()).status != 503 and page)) == ("alice", None)

    groups.clear()
    assert who(new_browser().visit()) == ("alice", None)


def test_graph_is_asked_only_if_need_be_and_within_bounds(entra, idp):
    groups, browser = entra
    idp.id_changes = {"groups": GROUPS[-1:], "_claim_names": None}
    assert who(browser().visit()) == ("alice", "admin") and not idp.seen(GRAPH)

    idp.id_changes = {}
    groups *= 4
    assert browser().visit().refusal == (403, "groups_overage") and len(idp.seen(GRAPH)) == 30

    # Envoy has a cluster for this host, so only the filter keeps the token from it.
    idp.routes[GRAPH] = lambda _: Answer(200, {"value": [], "@odata.nextLink": f"{idp.url}/more"})
    assert browser().visit().refusal == (503, "provider_misconfigured") and not idp.seen("/more")


def test_slow_pages_of_groups_fail_the_login(entra, idp):
    groups, browser = entra
    idp.delay(GRAPH, 2)
    assert browser().visit().refusal == (503, "provider_unavailable")
    assert len(idp.seen(GRAPH)) < len(groups) / 100


def test_other_providers_cannot_fetch_groups(idp):
    assert "entra and github" in check(settings_for(idp, {"fetch_groups": True})).stderr
