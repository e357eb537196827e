"""The `pages` setting, in Chromium. Screenshots go to .tools/screenshots."""

from playwright.sync_api import expect

from harness.server import Answer, Server
from support import check, screenshot, settings_for

ADMIN = {"prefix": "/admin", "require": {"roles": ["boss"]}}
TEAL = "rgb(0, 105, 92)"
MARKUP = "<img src=x onerror=alert(1)>\"'&amp;"


class Assets(Server):
    """A stylesheet with a logo beside it. It also asks for a picture from `elsewhere`."""

    def __init__(self):
        self.paths = []
        super().__init__()
        self.elsewhere = f"http://127.0.0.1:{self.port}"

    def handle(self, call):
        self.paths.append(call.path)
        if call.path.endswith(".svg"):
            logo = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 2 2"><circle cx="1" cy="1" r="1" '
            return Answer(200, f'{logo}fill="{TEAL}"/></svg>', {"content-type": "image/svg+xml"})
        style = f"""
            :root {{ --accent: {TEAL} }}
            header {{ padding-left: 1.75rem; background: url(logo.svg) left / contain no-repeat }}
            body {{ background-image: url({self.elsewhere}/elsewhere.svg) }}"""
        return Answer(200, style, {"content-type": "text/css"})


def test_every_kind_of_page_belongs_to_the_site(start, stack, idp, other_idp, tab):
    assets = stack.enter_context(Assets())
    pages = {"site_name": "Orders", "help_url": "https://help.test/?a=1&b=2", "stylesheet": "/brand/site.css"}
    gate = start(
        edit=lambda b: b.add_route("/brand", assets.port),
        providers=[idp.settings(name="a", label="Staff"), other_idp.settings(name="b", label="Partners")],
        routes=[{"prefix": "/brand", "access": "public"}, ADMIN],
        paths={"token_display": "/token"},
        pages=pages,
    )

    def shows(name, heading):
        expect(tab.locator("h1")).to_have_text(heading)
        expect(tab).to_have_title(f"{heading} · Orders")
        expect(tab.locator("header")).to_have_text("Orders")
        help_link = tab.get_by_role("link", name="Get help")
        expect(help_link).to_have_attribute("href", pages["help_url"])
        expect(help_link).to_have_css("color", TEAL)
        screenshot(tab, f"site-{name}")

    tab.goto(f"{gate.url}/admin")
    shows("chooser", "Sign in")
    tab.click("text=Staff")
    shows("forbidden", "Access denied")
    tab.goto(f"{gate.url}/token")
    shows("token", "Your token")
    tab.goto(f"{gate.url}/admin")
    tab.click("text=Sign out")
    shows("signed-out", "Signed out")
    tab.goto(f"{gate.url}/oauth2/callback?state=old&code=x")
    shows("stale", "Sign-in failed")

    for name, answer, heading in [
        ("outage", Answer(503), "Please try again shortly"),
        ("misconfigured", Answer(401, {"error": "invalid_client"}), "This site has a problem with sign-in"),
    ]:
        idp.routes["/token"] = lambda _, answer=answer: answer
        tab.goto(f"{gate.url}/oauth2/login?provider=a")
        shows(name, heading)
    assert set(assets.paths) == {"/brand/site.css", "/brand/logo.svg"}

    # The stylesheet may also be on another origin.
    assets.paths.clear()
    gate.reload(pages=pages | {"stylesheet": f"http://localhost:{assets.port}/cdn/site.css"})
    tab.set_viewport_size({"width": 340, "height": 560})
    tab.goto(f"{gate.url}/oauth2/callback?state=old&code=x")
    shows("phone", "Sign-in failed")
    assert set(assets.paths) == {"/cdn/site.css", "/cdn/logo.svg"}


def test_replacement_texts_stay_text(start, idp, tab):
    texts = {
        "title_denied": "Kein Zugriff",
        "forbidden": "Ihr Konto darf diese Seite nicht öffnen.",
        "signed_in_as": "Sie sind als {user} angemeldet.",
        "link_switch": "Konto wechseln",
        "link_sign_out": "Abmelden",
        "link_help": "Hilfe",
        "request": "Anfrage",
    }
    pages = {"site_name": "Bestellungen", "language": "de", "help_url": "mailto:hilfe@example.com"}
    gate = start(routes=[ADMIN], pages=pages | {"texts": texts})
    tab.goto(f"{gate.url}/admin")
    expect(tab.locator("html")).to_have_attribute("lang", "de")
    expect(tab.locator("p")).to_have_text([texts["forbidden"], "Sie sind als alice angemeldet."])
    expect(tab.locator("a")).to_have_text(["Konto wechseln", "Abmelden", "Hilfe"])
    expect(tab.locator("footer")).to_contain_text("forbidden · Anfrage")
    tab.emulate_media(color_scheme="dark")
    screenshot(tab, "site-german")

    idp.user["preferred_username"] = "{user}<b>"
    hostile = dict.fromkeys(texts, MARKUP) | {"signed_in_as": f"{MARKUP} {{user}} {{other}}"}
    gate.reload(pages={"site_name": f"</title>{MARKUP}", "help_url": 'mailto:"><img>', "texts": hostile})
    tab.context.clear_cookies()
    tab.goto(f"{gate.url}/admin")
    expect(tab).to_have_title(f"{MARKUP} · </title>{MARKUP}")
    expect(tab.locator("p")).to_have_text([MARKUP, f"{MARKUP} {{user}}<b> {{other}}"])
    expect(tab.locator("h1, a")).to_have_text([MARKUP] * 4)
    expect(tab.locator("img, b")).to_have_count(0)

    # Programs get the fixed sentence.
    refusal = tab.request.get(f"{gate.url}/admin").json()
    assert refusal["error_description"] == "Your account does not have access to this page."


def test_a_wrong_issuer_is_not_called_an_outage(start, idp, tab):
    idp.discovery_changes = {"issuer": "https://other.test"}
    gate = start()
    tab.goto(gate.url)
    expect(tab.locator("footer")).to_contain_text("provider_misconfigured")
    expect(tab.locator("h1")).to_have_text("This site has a problem with sign-in")
    expect(tab.locator("header, link[rel=stylesheet], a.help")).to_have_count(0)
    screenshot(tab, "misconfigured")


def test_bad_settings_are_refused_with_the_cause(idp):
    for pages, cause in [
        ({"help_url": "javascript:alert(1)"}, "pages.help_url"),
        ({"help_url": "help.example.com"}, "pages.help_url"),
        ({"stylesheet": "site.css"}, "pages.stylesheet"),
        ({"stylesheet": "//cdn.test/site.css"}, "pages.stylesheet"),
        ({"stylesheet": "https://cdn.test;script-src/site.css"}, "pages.stylesheet"),
        ({"language": 'de"'}, "pages.language"),
        ({"texts": {"title_denid": "Nein"}}, "title_denied"),
        ({"texts": {"forbidden": " "}}, "is empty"),
    ]:
        done = check(settings_for(idp, pages=pages))
        assert done.returncode == 1 and cause in done.stderr, (pages, done.stderr)
