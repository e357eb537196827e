import contextlib

import pytest
from playwright.sync_api import sync_playwright

from harness.app import App
from harness.envoy import CURRENT, Bootstrap, Envoy
from harness.provider import Provider
from support import chromium, running, settings_for


@pytest.fixture(scope="session")
def app():
    with App() as server:
        yield server


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def idp(stack):
    return stack.enter_context(Provider())


@pytest.fixture
def other_idp(stack):
    return stack.enter_context(Provider())


@pytest.fixture
def start(stack, app, idp):
    """Starts Envoy with two workers. `provider` and `session` change those settings, and `edit`
    changes the Envoy configuration."""

    def start(edit=None, env=None, version=CURRENT, port=None, **changes) -> Envoy:
        bootstrap = Bootstrap.of(settings_for(idp, **changes), app.port, port)
        if edit:
            edit(bootstrap)
        return stack.enter_context(running(bootstrap, env, version))

    return start


@pytest.fixture
def gate(start):
    return start()


@pytest.fixture(scope="session")
def shared(app):
    """One Envoy and provider for the tests that change neither."""
    with Provider() as idp, running(Bootstrap.of(settings_for(idp), app.port)) as gate:
        yield gate, idp


@pytest.fixture(scope="session")
def chrome():
    with sync_playwright() as playwright:
        browser = chromium(playwright)
        yield browser
        browser.close()


@pytest.fixture
def tab(chrome):
    context = chrome.new_context(viewport={"width": 900, "height": 560}, ignore_https_errors=True)
    yield context.new_page()
    context.close()
