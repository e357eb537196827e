"""Logs in, waits for a refresh and logs out, on a running envoy.yaml. The exit status is the verdict.

Usage: python -m containers.journey URL. It needs only the standard library.
"""

import html
import re
import sys
import time
from urllib.parse import urlencode, urljoin

from harness.client import NAVIGATE, Browser, Response, request

USER = "member"
# Longer than Keycloak's tokens last by default.
REFRESH_WAIT_SECONDS = 330


def check(passed: bool, step: str, response: Response) -> None:
    if not passed:
        sys.exit(f"FAILED  {step}: {response.url.partition('?')[0]} gave {response.refusal}")
    print(f"ok      {step}", flush=True)


def is_user(response: Response) -> bool:
    return response.status == 200 and response.seen.get("x-osmo-user") == USER


def log_in(browser: Browser) -> None:
    page = browser.visit("/page")
    form = re.search(r"<form\b[^>]*>", page.text)
    check(form is not None, "a browser is sent to the provider's form", page)

    # Keycloak asks for a name and a password, the mock for a subject.
    action = re.search(r'action="([^"]+)"', form[0] if form else "")
    target = urljoin(page.url, html.unescape(action[1])) if action else page.url
    fields = urlencode({"username": USER, "password": USER, "sub": USER}).encode()
    headers = NAVIGATE | {"content-type": "application/x-www-form-urlencoded"}
    page = browser.follow(browser.fetch(target, headers, "POST", fields))
    check((page.status, page.url) == (200, f"{browser.base}/page"), "the login returns to its page", page)

    page = browser.fetch("/")
    check(is_user(page), "the app is told the user", page)
    page = browser.fetch("/api/admin")
    check(page.status == 403, "a page for another role is refused", page)


def wait_for_a_refresh(browser: Browser) -> None:
    first, deadline = dict(browser.cookies), time.monotonic() + REFRESH_WAIT_SECONDS
    page = browser.fetch("/")
    while is_user(page) and browser.cookies == first and time.monotonic() < deadline:
        time.sleep(0.5)
        page = browser.fetch("/")
    check(is_user(page) and browser.cookies != first, "the session is refreshed", page)


def log_out(browser: Browser) -> None:
    old_cookies = browser.cookie_header
    browser.visit("/oauth2/logout")
    page = browser.fetch("/")
    check(page.status == 401, "the logout clears the cookies", page)

    # Every worker knows of a logout within a second.
    time.sleep(1)
    page = request(browser.base, old_cookies)
    check(page.refusal == (401, "logged_out"), "a copy of the cookies is refused", page)


def main(site: str) -> None:
    page = request(site, {"x-osmo-user": "admin"})
    check(page.refusal == (401, "no_credential"), "a stranger with a forged header is refused", page)

    browser = Browser(site)
    log_in(browser)
    wait_for_a_refresh(browser)
    log_out(browser)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        main(sys.argv[1].rstrip("/"))
    except OSError as error:
        sys.exit(f"FAILED  a request got no answer: {error}")
