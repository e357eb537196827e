"""The providers' guides print files that are tested, and Keycloak's works when followed."""

import json
import re
import secrets

import yaml

from command import command
from examples import SITE, load, who
from harness.client import bearer, post_form
from harness.envoy import COOKIE_SECRET
from harness.keycloak import submit
from harness.process import ROOT, eventually, free_port

GUIDES = ROOT / "docs/providers"


def files_in(page):
    return [yaml.safe_load(block) for block in re.findall(r"^```yaml\n(.*?)^```", page, re.M | re.S)]


def test_each_guide_prints_its_example():
    printed = {guide.stem: files_in(guide.read_text()) for guide in GUIDES.iterdir()}
    expected = {name: [load(name)] for name in ["auth0", "cognito", "entra", "github", "google", "keycloak"]}
    assert printed == expected | {"okta": [load("okta"), load("okta-custom")]}


def set_up_realm(admin, page):
    """Does in Keycloak's API what the page's tables say to do in its console."""
    switch = {"On": True, "Off": False}
    rows = re.findall(r"^\| ([\w ]+) \| `?(On|Off|[^`|]+(?=`))`? \|$", page, re.M)
    fields = {name: switch.get(value, value) for name, value in rows}
    field = fields.pop

    mapper = {
        "name": field("Name"),
        "protocol": "openid-connect",
        "protocolMapper": "oidc-group-membership-mapper",
        "config": {
            "claim.name": field("Token Claim Name"),
            "full.path": json.dumps(field("Full group path")),
            "id.token.claim": json.dumps(field("Add to ID token")),
            "access.token.claim": json.dumps(field("Add to access token")),
        },
    }
    client = {
        "clientId": field("Client ID"),
        "publicClient": not field("Client authentication"),
        "standardFlowEnabled": field("Standard flow"),
        "redirectUris": [field("Valid redirect URIs")],
        "frontchannelLogout": field("Front channel logout"),
        "attributes": {
            "post.logout.redirect.uris": field("Valid post logout redirect URIs"),
            "backchannel.logout.url": field("Backchannel logout URL"),
            "backchannel.logout.session.required": "true",  # As the console leaves it.
        },
        "protocolMappers": [mapper],
    }
    user = {
        "username": "alice",
        "email": "alice@example.com",
        "emailVerified": field("Email verified"),
        "firstName": "Alice",
        "lastName": "Example",
        "enabled": True,
        "groups": ["/ops"],
        "credentials": [{"type": "password", "value": "alice"}],
    }
    assert not fields, "the page has steps that this test does not take"

    admin("POST", "/groups", {"name": "ops"})
    client_id, user_id = (
        admin("POST", path, body).location.rpartition("/")[2]
        for path, body in [("/clients", client), ("/users", user)]
    )
    return f"/clients/{client_id}", f"/users/{user_id}"


def test_the_keycloak_guide_works_on_an_empty_realm(keycloak, start):
    def admin(method, path, body=None):
        return keycloak.admin(method, path, body, realm)

    def log_in():
        browser = gate.browser()
        return browser, submit(browser, browser.visit(), username="alice", password="alice")

    port, realm = free_port(), secrets.token_hex(4)
    issuer = f"{keycloak.url}/realms/{realm}"
    page = (GUIDES / "keycloak.md").read_text()
    page = page.replace(SITE, f"http://localhost:{port}").replace(
        "https://id.example.com/realms/main", issuer
    )
    keycloak.admin("POST", "", {"realm": realm, "enabled": True}, realm="")
    client, user = set_up_realm(admin, page)

    (settings,) = files_in(page)
    env = {
        "CLIENT_SECRET": admin("GET", f"{client}/client-secret").json["value"],
        "COOKIE_SECRET": COOKIE_SECRET,
    }
    assert "is valid" in command("check", "-", "--online", settings=settings, env=env).stdout

    def use_the_file(bootstrap):
        bootstrap.settings = settings
        bootstrap.add_cluster(f"outbound|{keycloak.port}||localhost", keycloak.port)

    gate = start(edit=use_the_file, env=env, port=port)
    browser, response = log_in()
    assert (who(response), response.seen["x-forwarded-email"]) == (("alice", "ops"), "alice@example.com")
    assert "<h1>Signed out" in browser.visit("/oauth2/logout").text

    browser, _ = log_in()
    admin("POST", f"{user}/logout")
    eventually(lambda: browser.fetch().refusal == (401, "logged_out"), "the back-channel logout")

    # The page's other way to roles, and its cure for an access token's audience.
    (groups,) = admin("GET", f"{client}/protocol-mappers/models").json
    admin("DELETE", f"{client}/protocol-mappers/models/{groups['id']}")
    assert who(log_in()[1]) == ("alice", None) and gate.logged(
        "realm_access", "add it to access_token_claims"
    )

    settings["providers"][0] |= yaml.safe_load(re.search("`(access_token_claims: .*?)`", page)[1])
    port = free_port()
    admin("PUT", client, {"clientId": "app", "redirectUris": [f"http://localhost:{port}/oauth2/callback"]})
    settings["base_url"] = f"http://localhost:{port}"
    gate = start(edit=use_the_file, env=env, port=port)
    assert f"default-roles-{realm}" in who(log_in()[1])[1].split(",")

    def access_token():
        grant = {"grant_type": "password", "username": "alice", "password": "alice"}
        grant |= {"client_id": "app", "client_secret": env["CLIENT_SECRET"]}
        return bearer(post_form(f"{issuer}/protocol/openid-connect/token", grant).json["access_token"])

    admin("PUT", client, {"clientId": "app", "directAccessGrantsEnabled": True})
    assert gate.get("/", access_token()).refusal == (401, "token_audience")
    audience = {"name": "audience", "protocol": "openid-connect", "protocolMapper": "oidc-audience-mapper"}
    audience["config"] = {"included.client.audience": "app", "access.token.claim": "true"}
    admin("POST", f"{client}/protocol-mappers/models", audience)
    assert gate.get("/", access_token()).user == "alice"
