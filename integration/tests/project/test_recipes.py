"""The files of docs/recipes.md do in Envoy what that page says."""

import pytest
import yaml

from harness.client import Browser, bearer
from harness.envoy import COOKIE_SECRET
from harness.process import ROOT


@pytest.fixture
def start_recipe(start, idp):
    def start_recipe(name):
        text = (ROOT / f"examples/{name}.yaml").read_text()
        assert text.partition("\n")[2] in (ROOT / "docs/recipes.md").read_text()

        settings = yaml.safe_load(text)
        [provider] = settings["providers"]
        provider |= {"issuer": idp.issuer, "cluster": f"port-{idp.port}"}
        return start(
            providers=settings.pop("providers"),
            env={"CLIENT_SECRET": idp.client_secret, "COOKIE_SECRET": COOKIE_SECRET},
            **settings,
        )

    return start_recipe


def test_one_login_for_many_apps(start_recipe, idp):
    gate = start_recipe("many-apps")
    hosts = [f"{name}.corp.example" for name in ("auth", "wiki", "billing")]
    browser = Browser("https://wiki.corp.example", dict.fromkeys(hosts, gate.port))
    browser.jars = dict.fromkeys(hosts, browser.cookies)

    page = browser.visit("/page")
    assert (page.url, page.user) == ("https://wiki.corp.example/page", "alice")
    assert browser.visit("https://billing.corp.example/").refusal == (403, "forbidden")
    [login] = idp.seen("/authorize")
    assert login.query["redirect_uri"] == "https://auth.corp.example/oauth2/callback"

    from_billing = {"origin": "https://billing.corp.example", "sec-fetch-site": "same-site"}
    assert browser.fetch("/page", from_billing, "POST", b"").refusal == (403, "origin_refused")
    assert browser.visit("/oauth2/logout").url == "https://auth.corp.example/oauth2/signed-out"
    assert browser.fetch("https://billing.corp.example/").status == 401


def test_an_api_only(start_recipe, idp):
    gate = start_recipe("api")
    reader, writer = (bearer(idp.token(aud="orders-api", scope=scope)) for scope in ("x", "orders:write"))
    assert gate.get("/healthz").user is None
    assert Browser(gate.url).step("/orders").refusal == (401, "no_credential")
    assert gate.get("/orders", reader).user == gate.get("/orders", writer, "POST", b"").user == "alice"
    assert gate.get("/orders", reader, "POST", b"").refusal == (403, "insufficient_scope")


def test_a_single_page_app(start_recipe):
    gate = start_recipe("spa")
    browser = Browser("https://app.example.com", {"app.example.com": gate.port})
    assert browser.fetch("/assets/app.js").user is None and browser.fetch("/api/orders").status == 401

    page = browser.visit("/oauth2/login?rd=https%3A%2F%2Fapp.example.com%2Forders%2F7")
    assert page.url == "https://app.example.com/orders/7"
    assert browser.fetch("/api/orders").user == browser.fetch("/oauth2/userinfo").json["user"] == "alice"
