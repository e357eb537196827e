import contextlib

import pytest
from playwright.sync_api import sync_playwright

from harness import release
from harness.app import App
from harness.certified import Certified
from harness.envoy import CURRENT, Bootstrap
from harness.keycloak import Keycloak
from harness.process import free_port
from harness.provider import Provider
from support import chromium, running, settings_for


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keycloak is slow to start, so all of its tests go to one process."""
    for item in items:
        if "keycloak" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("keycloak"))


@pytest.fixture(scope="session")
def keycloak():
    """A test adds clients of its own, and undoes what it changes in the realm."""
    with Keycloak(free_port(), free_port()) as server:
        yield server


@pytest.fixture(scope="session")
def certified():
    with Certified() as process:
        yield process


@pytest.fixture(scope="session", params=release.COMMITS)
def release_module(request):
    """The module of each earlier release, for `start(module=...)`."""
    if not release.is_available(request.param):
        pytest.skip(f"this checkout lacks the commit of release {request.param}")
    return release.module(request.param)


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
    changes the Envoy configuration. `alone` is explained at `Lease`."""

    def start(edit=None, env=None, version=CURRENT, port=None, module=None, alone=False, **changes):
        bootstrap = Bootstrap.of(settings_for(idp, **changes), app.port, port)
        if module:
            bootstrap.use_module(module)
        if edit:
            edit(bootstrap)
        return stack.enter_context(running(bootstrap, env, version, alone))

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
