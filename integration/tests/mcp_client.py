"""The official SDK's client, which is given nothing but a server's URL."""

import asyncio
import re
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode, urljoin

from mcp import Client
from mcp.client.oauth import BrowserAuth

from harness.client import NAVIGATE, Browser


def answer_consent(browser, page, answer="allow", headers=None):
    """Presses a button on the filter's consent page."""
    sealed = re.search(r'name="consent" value="(.*?)"', page.text)
    assert sealed, (page.refusal, page.text[-400:])
    body = urlencode({"consent": sealed[1], "answer": answer}).encode()
    headers = NAVIGATE | {"content-type": "application/x-www-form-urlencoded"} | (headers or {})
    return browser.fetch(urljoin(page.url, "/oauth2/authorize"), headers, "POST", body)


def allow(browser, page):
    """The page that the client then shows."""
    return browser.follow(answer_consent(browser, page))


class McpClient:
    """It keeps its tokens between calls. `log_in(browser, page)` is the user, on the provider's page."""

    def __init__(self, url, log_in=lambda browser, page: page):
        self.url, self.log_in, self.browser = url, log_in, Browser(url)
        self.auth = BrowserAuth("A test", open_url=self._open)

    def call(self, tool, mode="auto", **options):
        """The text that the tool returns. Playwright may have an event loop on this thread."""
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(asyncio.run, asyncio.wait_for(self._call(tool, mode, options), 60)).result()

    async def _call(self, tool, mode, options):
        async with Client(self.url, auth=self.auth, mode=mode) as client:
            result = await client.call_tool(tool, **options)
        assert not result.is_error, result
        return result.content[0].text

    async def _open(self, url):
        page = await asyncio.to_thread(lambda: self.log_in(self.browser, self.browser.visit(url)))
        assert "You can close this tab" in page.text, (page.status, page.url, page.text[-600:])
