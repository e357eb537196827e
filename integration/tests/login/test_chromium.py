"""What only a real browser can show. Screenshots of our pages go to .tools/screenshots."""

import uuid

from playwright.sync_api import expect

from harness.certificates import Certificate
from harness.server import Answer
from support import screenshot, serve_tls

HEADERS = {"x-osmo-user": "$user", "x-osmo-roles": "$roles"}


def test_host_prefixed_chunked_cookies_are_set_and_cleared(start, idp, tab, tmp_path):
    keys = ["hmac", "id_token", "access_token", "refresh_token", "login"]
    idp.user["roles"] = [str(uuid.uuid4()) for _ in range(200)]
    certificate = Certificate(tmp_path, "app.test")
    gate = start(
        edit=lambda b: serve_tls(b, certificate),
        headers=HEADERS,
        session={"cookie_names": {k: f"__Host-{k}" for k in keys}},
    )
    tab.goto(f"https://app.test:{gate.port}/")
    expect(tab.locator("#roles")).to_have_text(",".join(idp.user["roles"]))
    assert {"__Host-hmac", "__Host-id_token.3"} <= {cookie["name"] for cookie in tab.context.cookies()}
    tab.click("text=Log out")
    expect(tab.locator("h1")).to_have_text("Signed out")
    assert not tab.context.cookies()


def test_a_cookie_domain_shares_the_session_between_subdomains(start, idp, tab):
    gate = start(headers=HEADERS, session={"domain": "corp.test"})
    for host in ("a", "b"):
        tab.goto(f"http://{host}.corp.test:{gate.port}/")
        expect(tab.locator("#user")).to_have_text("alice")
    assert len(idp.seen("/authorize")) == 1


def test_a_session_that_never_comes_back_ends_on_a_page(start, idp, tab):
    gate = start(session={"path": "/oauth2"})
    tab.goto(gate.url)
    expect(tab.locator("footer")).to_contain_text("login_loop")
    assert len(idp.seen("/authorize")) == 3
    screenshot(tab, "loop")


def test_the_chooser_and_the_token_page(start, idp, other_idp, tab):
    providers = [
        idp.settings(name="staff", label="Staff <SSO>"),
        other_idp.settings(name="partners", label="Partners"),
    ]
    gate = start(providers=providers, paths={"token_display": "/token"})
    tab.goto(f"{gate.url}/token")
    screenshot(tab, "chooser")
    tab.click("text=Staff <SSO>")
    expect(tab.locator("h1")).to_have_text("Your token")
    screenshot(tab, "token")
    assert gate.get("/", {"authorization": f"Bearer {tab.inner_text('pre')}"}).user == "alice"

    tab.goto(f"{gate.url}/page")
    assert tab.evaluate("fetch('/token').then(response => response.status)") == 403
    assert not tab.evaluate(
        """async () => {
            const popup = open('/token');
            await new Promise(done => setTimeout(done, 700));
            try { return popup.document.querySelector('pre') !== null } catch { return false }
        }"""
    )


def test_error_pages_lead_back_to_a_working_login(start, idp, tab):
    gate, token = start(headers=HEADERS), idp.routes["/token"]
    tab.goto(f"{gate.url}/oauth2/callback?state=old&code=x")
    expect(tab.locator("h1")).to_have_text("Sign-in failed")
    screenshot(tab, "stale")
    for name, answer, text in [
        (
            "denied",
            Answer(403, {"message": "<b>Ask your team lead</b> for access."}),
            "<b>Ask your team lead</b>",
        ),
        ("unavailable", Answer(500), "is not answering"),
    ]:
        idp.routes["/token"] = lambda _, answer=answer: answer
        tab.click("a:text('Try again')")
        expect(tab.locator("main")).to_contain_text(text)
        tab.emulate_media(color_scheme="dark" if name == "denied" else "light")
        screenshot(tab, name)
    idp.routes["/token"] = token
    tab.click("a:text('Try again')")
    expect(tab.locator("#user")).to_have_text("alice")
