"""Runs a file of examples/ against the stand-in provider."""

import json
import re
from urllib.parse import urlsplit

import yaml

from command import ENV, command
from harness.client import Browser
from harness.envoy import Bootstrap
from harness.process import ROOT
from harness.provider import DISCOVERY
from support import running

SITE = "https://app.example.com"


def load(name):
    return yaml.safe_load((ROOT / "examples" / f"{name}.yaml").read_text())


def generated(settings):
    """What `oidc-gate envoy` writes without asking any provider."""
    written = command("envoy", "-", "--upstream", "http://127.0.0.1:8080", settings=settings)
    return Bootstrap(written.stdout)


def serve(stack, app, idp, settings):
    """Gives Envoy, and a function that makes a browser.

    Envoy has the clusters that the command writes and no others, so a call to a host that the
    command missed fails. Each of them leads to the stand-in, as does every host but the site's.
    """
    written = generated(settings)
    bootstrap = Bootstrap.of(settings, app.port)
    bootstrap.plugin["vm_config"]["environment_variables"]["host_env_keys"] = list(ENV)
    for cluster in written.clusters:
        if cluster["name"].startswith("outbound|"):
            bootstrap.add_cluster(cluster["name"], idp.port)

    idp.client_id = settings["providers"][0].get("client_id")
    gate = stack.enter_context(running(bootstrap, ENV))

    def browser():
        hosts = re.findall(r"https://([\w.-]+)", json.dumps([settings, idp.url]))
        return Browser(SITE, dict.fromkeys(hosts, idp.port) | {"app.example.com": gate.port})

    return gate, browser


def pose_as(idp, issuer, url=None, discovery=None, sid=False):
    """`url` is where its endpoints are, `discovery` its metadata's path, and `sid` whether it sends one."""
    idp.issuer, idp.url = issuer, url or "https://" + urlsplit(issuer).netloc
    idp.routes[discovery or urlsplit(issuer).path.rstrip("/") + DISCOVERY] = idp.routes.pop(DISCOVERY)
    idp.sends_sid = sid


def authorization_url(browser):
    """Where a login leaves the site. Envoy sees plain HTTP here, so it goes by `base_url` first."""
    location = browser.step().location
    return browser.step(location).location if location.startswith(SITE) else location


def who(response):
    return response.user, response.seen.get("x-forwarded-groups")
