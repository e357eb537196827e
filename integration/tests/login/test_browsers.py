"""Ways in which real browsers and their helpers come to a login, and come back from it."""

import html
import re
import secrets
from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest
from playwright.sync_api import expect

from fleet import wait_until_refused
from guide import code_blocks
from harness.client import NAVIGATE
from harness.server import Answer, Server

HEADERS = {"x-osmo-user": "$user"}
HTML = {"content-type": "text/html"}
OFFICE = {"user-agent": "Mozilla/4.0 (compatible; ms-office; MSOffice 16)", "accept": "*/*"}


class Files(Server):
    """Serves fixed answers by path."""

    def __init__(self, files):
        self.files = files
        super().__init__()

    def handle(self, call):
        return self.files.get(call.path, Answer(404))


@pytest.fixture
def serving(start, stack):
    """Starts Envoy with `files` below /files, in place of the app."""

    def serving(files, **settings):
        server = stack.enter_context(Files({f"/files/{name}": file for name, file in files.items()}))
        return start(edit=lambda b: b.add_route("/files", server.port), headers=HEADERS, **settings)

    return serving


def show_a_form(idp, method="get"):
    """The provider, which is another site, waits for a click before it answers."""

    def authorize(call):
        back = urlsplit(idp.authorize(call).headers["location"])
        fields = "".join(
            f'<input type=hidden name={name} value="{html.escape(value)}">'
            for name, value in parse_qsl(back.query)
        )
        action = call.query["redirect_uri"]
        return Answer(200, f'<form method={method} action="{action}">{fields}<button>Go</button>', HTML)

    idp.routes["/authorize"] = authorize


@pytest.mark.parametrize(
    ("mode", "same_site", "host"),
    [
        ("form_post", "lax", "localhost"),
        ("query", "strict", "localhost"),
        ("form_post", "strict", "localhost"),
        ("query", "strict", "app.test"),
        ("form_post", "strict", "app.test"),
    ],
)
def test_a_login_completes_where_the_browser_withholds_cookies(start, idp, tab, mode, same_site, host):
    show_a_form(idp, "post" if mode == "form_post" else "get")
    gate = start(headers=HEADERS, provider={"response_mode": mode}, session={"same_site": same_site})
    visited = []
    tab.on("request", lambda request: visited.append(request.url))
    tab.goto(f"http://{host}:{gate.port}/page?a=1&b=%22")
    tab.click("button")

    expect(tab.locator("#path")).to_have_text("/page?a=1&b=%22")
    [asked] = idp.seen("/authorize")
    assert asked.query.get("response_mode", "query") == mode
    assert {c["sameSite"] for c in tab.context.cookies() if c["name"] == "OAuthHMAC"} == {same_site.title()}
    assert any("code=" in url for url in visited) == (mode == "query")


def test_under_strict_a_link_from_another_site_ends_the_session_that_it_replaces(start, idp, tab):
    gate = start(headers=HEADERS, session={"same_site": "strict"})
    tab.goto(gate.url)
    expect(tab.locator("#user")).to_have_text("alice")
    first = {"cookie": "; ".join(f"{c['name']}={c['value']}" for c in tab.context.cookies())}

    idp.routes["/mail"] = lambda _: Answer(200, f'<a href="{gate.url}/linked">link</a>', HTML)
    tab.goto(f"{idp.url}/mail")
    tab.click("a")
    expect(tab.locator("#path")).to_have_text("/linked")
    wait_until_refused([gate], first)


def test_a_posted_answer_without_its_cookie_ends_on_a_page(start):
    gate = start(provider={"response_mode": "form_post"})
    back = urlsplit(gate.browser().callback_url())
    other = gate.browser()
    headers = NAVIGATE | {"content-type": "application/x-www-form-urlencoded"}
    page = other.follow(other.fetch(back.path, headers, "POST", back.query.encode()))
    assert page.refusal == (400, "login_stale")


def test_a_page_that_a_service_worker_fetches_leads_to_a_login(serving, tab):
    worker = """
        addEventListener('activate', event => event.waitUntil(clients.claim()));
        addEventListener('fetch', event => event.respondWith(fetch(event.request, {cache: 'no-store'})));
    """
    script = {"content-type": "text/javascript", "service-worker-allowed": "/"}
    gate = serving({"worker.js": Answer(200, worker, script)})
    tab.goto(gate.url)
    tab.evaluate("navigator.serviceWorker.register('/files/worker.js', {scope: '/'}).then(() => {})")
    tab.wait_for_function("navigator.serviceWorker.controller")

    tab.context.clear_cookies()
    tab.goto(f"{gate.url}/page")
    expect(tab.locator("#path")).to_have_text("/page")
    tab.context.clear_cookies()
    assert tab.evaluate("fetch('/part', {headers: {accept: 'text/html'}}).then(r => r.status)") == 401


def test_the_recipe_for_an_app_shell_lets_logins_and_logouts_through(serving, tab):
    [recipe] = [block for block in code_blocks("recipes.md", "js") if "respondWith" in block]
    worker = recipe + "addEventListener('activate', event => event.waitUntil(clients.claim()));"
    script = {"content-type": "text/javascript", "service-worker-allowed": "/"}
    gate = serving({"worker.js": Answer(200, worker, script)})
    tab.goto(gate.url)
    tab.evaluate(
        """async () => {
            const shell = new Response('<h1>Shell</h1>', {headers: {'content-type': 'text/html'}});
            await (await caches.open('app')).put('/index.html', shell);
            await navigator.serviceWorker.register('/files/worker.js', {scope: '/'});
        }"""
    )
    tab.wait_for_function("navigator.serviceWorker.controller")

    tab.goto(f"{gate.url}/oauth2/logout")
    expect(tab.locator("h1")).to_have_text("Signed out")
    tab.click("text=Sign in again")
    expect(tab.locator("h1")).to_have_text("Shell")
    assert tab.evaluate("fetch('/api').then(response => response.status)") == 200


def test_the_recipe_for_fragments_keeps_one_across_the_providers_form(serving, idp, tab):
    show_a_form(idp)
    [recipe] = [block for block in code_blocks("recipes.md", "js") if "location.hash" in block]
    gate = serving(
        {"app": Answer(200, f"<script type=module>{recipe}</script>", HTML)},
        paths={"userinfo": "/oauth2/userinfo"},
        routes=[{"path": "/files/app", "access": "public"}],
    )
    link = f"{gate.url}/files/app?q=1#/reports/7?tab=a%20b"
    tab.goto(link, wait_until="commit")
    tab.click("button")
    expect(tab).to_have_url(link)
    assert tab.evaluate("fetch('/api').then(response => response.status)") == 200


def test_after_a_logout_that_clears_the_cache_back_does_not_show_the_page(serving, idp, tab):
    page = '<h1>Secret</h1><a href="/oauth2/logout">Log out</a>'
    files = {"page": Answer(200, page, HTML | {"cache-control": "max-age=600"})}
    for kinds, shown in [([], "Secret"), (["cache", "storage"], "Password")]:
        idp.routes["/authorize"] = idp.authorize
        gate = serving(files, session={"clear_site_data": kinds})
        tab.goto(f"{gate.url}/files/page")
        tab.evaluate("localStorage.draft = 'kept'")
        tab.click("a")
        expect(tab.locator("h1")).to_have_text("Signed out")
        assert tab.evaluate("localStorage.length") == (0 if kinds else 1)

        idp.routes["/authorize"] = lambda _: Answer(200, "<h1>Password</h1>", HTML)
        tab.go_back()
        expect(tab.locator("h1")).to_have_text(shown)


def test_a_form_that_sends_no_origin_is_told_why(serving, tab):
    form = "<form method=post action=/save><button>Save</button></form>"
    policies = ["no-referrer", "same-origin"]
    files = {policy: Answer(200, form, HTML | {"referrer-policy": policy}) for policy in policies}
    gate = serving(files, session={"trusted_origins": []})
    for policy, text in zip(
        policies, ["Referrer-Policy: no-referrer; use same-origin", "/save"], strict=True
    ):
        tab.goto(f"http://app.test:{gate.port}/files/{policy}")
        tab.click("button")
        expect(tab.locator("body")).to_contain_text(text)


def test_twelve_restored_tabs_each_return_to_their_own_page(start, idp, tab):
    show_a_form(idp)
    gate = start(headers=HEADERS)
    tabs = {f"/doc/{n}?{secrets.token_urlsafe(115)}": tab.context.new_page() for n in range(12)}
    for path, each in tabs.items():
        each.goto(gate.url + path)
    for path, each in tabs.items():
        each.click("button")
        expect(each.locator("#path")).to_have_text(path)


@pytest.mark.parametrize(("count", "length"), [(12, 850), (40, 160), (40, 5)])
def test_more_tabs_than_cookies_have_room_for_return_too(shared, count, length):
    browser = shared[0].browser()
    paths = [f"/{n}/{secrets.token_hex(length // 2)}" for n in range(count)]
    callbacks = [browser.callback_url(path) for path in paths]
    assert len(browser.cookie_header["cookie"]) <= 3000
    assert [browser.visit(callback).json["target"] for callback in callbacks] == paths


@pytest.mark.parametrize("link", ["/report?id=7", "/oauth2/login?rd=%2Freport%3Fid%3D7"])
def test_office_ends_at_the_link_itself(shared, link):
    gate, _ = shared
    assert gate.get(link, OFFICE, "HEAD").status in (200, 405)
    probe = gate.get(link, OFFICE)
    assert (probe.status, probe.set_cookies) == (200, [])

    # A browser that calls itself Office gets on by the page's link.
    browser = gate.browser()
    onward = html.unescape(re.search('<a href="([^"]+)"', probe.text)[1])
    assert browser.follow(browser.fetch(onward, OFFICE)).json["target"] == "/report?id=7"


def test_a_prefetch_does_not_spend_the_code(shared):
    browser = shared[0].browser()
    callback = browser.callback_url("/page")
    for purpose in ({"sec-purpose": "prefetch;prerender"}, {"x-moz": "prefetch"}):
        prefetch = browser.fetch(callback, NAVIGATE | purpose)
        assert (prefetch.status, prefetch.set_cookies) == (412, [])
    assert browser.visit(callback).json["target"] == "/page"


def test_temporarily_unavailable_gets_one_fresh_try(gate, idp):
    for failures, expected in [(1, 200), (9, 400)]:
        idp.calls.clear()

        def authorize(call, failures=failures):
            if len(idp.seen("/authorize")) > failures:
                return idp.authorize(call)
            error = urlencode({"error": "temporarily_unavailable", "state": call.query["state"]})
            return Answer(302, headers={"location": f"{call.query['redirect_uri']}?{error}"})

        idp.routes["/authorize"] = authorize
        page = gate.browser().visit("/page?a=1")
        assert (page.status, len(idp.seen("/authorize"))) == (expected, 2)
        assert page.url.endswith("/page?a=1") == (expected == 200)


def test_an_extension_can_be_a_trusted_origin(start):
    extension = "chrome-extension://" + "a" * 32
    browser = start(session={"trusted_origins": [extension]}).logged_in()
    for origin, status in [(extension, 200), (extension[:-1] + "b", 403)]:
        assert browser.fetch("/", {"origin": origin, "sec-fetch-site": "cross-site"}, "POST").status == status
