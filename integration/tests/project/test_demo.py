"""`make demo`: everything that it prints can be done."""

import contextlib
import json
import re
import signal
import sys
import webbrowser
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from guide import code_blocks
from harness.client import Browser, post_form, request
from harness.keycloak import submit
from harness.process import Process, is_free
from mcp_client import McpClient, allow
from support import in_parallel, screenshot

# Each demo takes the usual ports if it finds them free, so no two may start at once.
pytestmark = pytest.mark.xdist_group("demo")


@contextlib.contextmanager
def demo(provider, folder):
    """Gives what it printed."""
    command = [sys.executable, "-m", "demo", provider]
    with Process(command, folder / "log", {"PYTHONPATH": "integration"}) as process:
        try:
            process.wait_until(lambda: "Ctrl-C" in process.log, "the demo", 600)
            yield process.log
        finally:
            process.child.send_signal(signal.SIGINT)
            status = process.child.wait(30)
    assert status == 0 and not re.search("Traceback|Warning", process.log), process.log


def curl(printed):
    header, url = re.search(r"curl -H 'Authorization: (.*)' (\S+)", printed).groups()
    return request(url, {"authorization": header})


def mcp_url(printed):
    return re.search(r"MCP client (\S+/mcp)", printed)[1]


def click_member(url):
    browser = Browser(url)
    allow(browser, browser.follow(post_form(browser.visit(url).url, {"sub": "member"})))


def test_the_demo_prints_what_works_and_stops_on_ctrl_c(tmp_path, tab, monkeypatch, capsys):
    with demo("mock", tmp_path) as printed:
        answer = curl(printed)
        assert answer.seen["x-forwarded-groups"] == "osmo-user,osmo-admin"
        assert answer.json["verified_assertion"]["user"] == answer.user == "admin"

        site = re.search(r"Open (\S+)", printed)[1]
        tab.goto(site)
        provider_port = urlsplit(tab.url).port
        tab.click("button:text-is('member')")
        expect(tab.locator("#user")).to_have_text("member")
        expect(tab.locator("#email")).to_have_text("member@example.com")
        assert json.loads(tab.inner_text("#assertion"))["roles"] == ["osmo-user"]
        screenshot(tab, "demo")
        tab.click("text=Admins only")
        expect(tab.locator("h1")).to_have_text("Access denied")

        monkeypatch.setattr(webbrowser, "open", click_member)
        client = code_blocks("mcp.md", "python")[0].replace("http://localhost:10000/mcp", mcp_url(printed))
        in_parallel(1, lambda: exec(client, {}))  # Playwright has an event loop on this thread.
        output = capsys.readouterr().out
        assert "['whoami']" in output and "text='member'" in output

        forged = {"x-forwarded-user": "admin"}
        around_envoy = request(re.search(r"curl -H 'x-forwarded-user: admin' (\S+)", printed)[1], forged)
        assert around_envoy.status == 401

    assert is_free(urlsplit(site).port) and is_free(provider_port)


def test_the_demo_runs_with_keycloak(tmp_path):
    def log_in(browser, page):
        return allow(browser, submit(browser, page, username="admin", password="admin"))

    with demo("keycloak", tmp_path) as printed:
        assert curl(printed).json["verified_assertion"]["email"] == "admin@example.com"
        assert McpClient(mcp_url(printed), log_in).call("delete_all") == "There was nothing to delete."
