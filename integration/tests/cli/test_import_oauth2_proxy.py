"""`oidc-gate import`, with its result beside the real oauth2-proxy."""

import base64
import json

import pytest

from command import ENV, command
from harness import oauth2_proxy
from harness.client import Browser, bearer, request
from harness.envoy import Bootstrap
from harness.process import Process, free_port
from harness.server import Answer
from support import running

PEOPLE = {
    "staff": {"email": "ada@example.com", "groups": ["staff"]},
    "shouting": {"email": "Ada@EXAMPLE.com", "groups": ["cn=ops,ou=x"]},
    "part of a group's name": {"email": "bob@example.com", "groups": ["ou=x"]},
    "a role and no group": {"email": "bob@example.com", "roles": ["staff"]},
    "listed": {"email": "guest@other.test", "groups": ["staff"]},
    "outsider": {"email": "eve@evil-example.com", "groups": ["staff"]},
    "subdomain": {"email": "sub@eu.example.org", "groups": ["staff"]},
    "unverified": {"email": "ada@example.com", "email_verified": False, "groups": ["staff"]},
    "no address": {"groups": ["staff"]},
}
REQUESTS = """GET /, GET /health, POST /health, GET /health/x, GET /healthy, GET /static, GET /static/,
GET /static/a/b, GET /STATIC/a, GET /docs, HEAD /docs, POST /docs, GET /docs/a, GET /docsx, POST /hook,
GET /hook, GET /u/bob/icon, GET /u/bob/x/icon, GET /a.css, OPTIONS /""".replace("\n", " ").split(", ")
FORGED = ["x-forwarded-user", "x-forwarded-email", "x-forwarded-groups", "x-forwarded-preferred-username"]
CONFIG = """
email_domains = ["*"]  # The variable replaces this.
skip_auth_routes = ["^/health$", "^/static/", "GET=^/docs(/.*)?$",
    "POST=^/hook", "^/u/[^/]+/icon$", '\\.css$']
"""
# Options, and the people whom only oauth2-proxy admits.
SETUPS = {
    "narrow": (
        {"OAUTH2_PROXY_EMAIL_DOMAINS": "example.com,.example.org"},
        ["--allowed-group", "staff", '--allowed-group="cn=ops,ou=x"', "--authenticated-emails-file=emails"],
        {"session: subdomain", "the app's own token: subdomain"},
    ),
    "wide": (
        {"OAUTH2_PROXY_SKIP_JWT_BEARER_TOKENS": "true"},
        ["--extra-jwt-issuers=OTHER=api"],
        {"token: no address", "token as a password: no address"},
    ),
}


def admitted(url, idp, other_idp):
    """Who and what reaches the app, each with the identity headers that it gets."""
    responses = {}
    for line in REQUESTS:
        method, path = line.split()
        responses[line] = request(url + path, dict.fromkeys(FORGED, "forged"), method)
    for name, claims in PEOPLE.items():
        idp.user = other_idp.user = {"sub": "u-1", "preferred_username": "me"} | claims
        browser = Browser(url)
        browser.visit("/")
        responses[f"session: {name}"] = browser.fetch("/", dict.fromkeys(FORGED, "forged"))
        responses[f"token: {name}"] = request(url, bearer(idp.token()))
        as_password = base64.b64encode(f"git:{idp.token()}".encode()).decode()
        responses[f"token as a password: {name}"] = request(url, {"authorization": f"Basic {as_password}"})
        responses[f"the app's own token: {name}"] = browser.fetch("/", bearer("its-own"))
        responses[f"other audience: {name}"] = request(url, bearer(idp.token(aud="api")))
        responses[f"other issuer: {name}"] = request(url, bearer(other_idp.token(aud="api")))
    passed = {name: response for name, response in responses.items() if response.status == 200}
    return {
        name: [own.seen.get(header) for header in FORGED] if own.body else [] for name, own in passed.items()
    }


@pytest.mark.parametrize("setup", SETUPS)
def test_nobody_gets_in_whom_oauth2_proxy_refuses(setup, stack, app, idp, other_idp, tmp_path):
    program = oauth2_proxy.program() or pytest.skip("oauth2-proxy needs micromamba or Go")
    variables, flags, lost = SETUPS[setup]
    (tmp_path / "emails").write_text("# Guests\nguest@other.test\n")
    (tmp_path / "proxy.cfg").write_text(CONFIG)
    url = f"http://127.0.0.1:{free_port()}"
    flags = [
        own.replace("OTHER", other_idp.issuer).replace("=emails", f"={tmp_path}/emails") for own in flags
    ]
    flags += [
        *("--provider=oidc", f"--oidc-issuer-url={idp.issuer}", f"--config={tmp_path}/proxy.cfg"),
        *("--client-id", idp.client_id, "--client-secret", idp.client_secret, f"--cookie-secret={'c' * 32}"),
        *(f"--upstream=http://127.0.0.1:{app.port}", f"--http-address={url}", "--cookie-secure=false"),
        *("--skip-provider-button", "--code-challenge-method=S256"),
    ]
    proxy = stack.enter_context(Process([program, *flags], tmp_path / "log", variables))
    proxy.wait_until(lambda: request(f"{url}/ping").status == 200, "oauth2-proxy")

    done = command("import", tmp_path / "proxy.cfg", "--", *flags, env=variables)
    assert "s3cret" not in done.stdout + done.stderr and "ccc" not in done.stdout + done.stderr
    assert ".css$" in done.stderr and "warning: upstreams: not carried over" in done.stderr
    settings = json.loads(done.stdout)
    for provider, server in zip(settings["providers"], [idp, other_idp], strict=False):
        provider["cluster"] = f"port-{server.port}"
    bootstrap = Bootstrap.of(settings, app.port)
    bootstrap.plugin["vm_config"]["environment_variables"]["host_env_keys"] = list(ENV)
    gate = stack.enter_context(running(bootstrap, ENV))
    # oauth2-proxy asks userinfo about bearer tokens too.
    idp.routes["/userinfo"] = lambda _: Answer(200, idp.user)

    old, new = admitted(url, idp, other_idp), admitted(gate.url, idp, other_idp)
    assert new.keys() - old.keys() == set()
    assert old.keys() - new.keys() == lost | {"GET /a.css"}
    assert new["session: staff"] == old["session: staff"] == ["u-1", "ada@example.com", "staff", "me"]
    assert not any("forged" in values for values in new.values())


BASE = ["--client-id=app", "--email-domain=example.com"]
OIDC = [*BASE, "--provider=oidc", "--oidc-issuer-url=https://id.example.com"]


def imported(*arguments, status=0):
    done = command("import", *arguments, env={}, status=status)
    assert "hunter2" not in done.stdout + done.stderr
    return json.loads(done.stdout or "null"), done.stderr


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ([*BASE, "--google-group=ops@example.com"], "google_groups"),
        ([*BASE, "--provider=github", "--github-repo=a/b", "--github-token", "hunter2"], "github_repo"),
        ([*BASE, "--provider=bitbucket"], "provider"),
        ([*OIDC, "--an-option-of-tomorrow=hunter2"], "an_option_of_tomorrow"),
        ([*OIDC, "--alpha-config=alpha.yaml"], "alpha_config"),
        ([*OIDC, "--oidc-email-claim=upn"], "oidc_email_claim"),
        ([*OIDC, "--authenticated-emails-file=no-such-file"], "authenticated_emails_file"),
        ([*OIDC, "--redeem-url=https://a:hunter2@id.example.com/token"], "redeem_url"),
        ([*OIDC, "--reverse-proxy=yes", "--trusted-ip=10.0.0.0/8"], "reverse_proxy"),
        (
            [
                *OIDC,
                "--skip-jwt-bearer-tokens",
                "--extra-jwt-issuers=https://a.test=a",
                "--oidc-groups-claim=g",
            ],
            "extra_jwt_issuers",
        ),
        (["--client-id=app", "--email-domain=.example.com"], "email_domains"),
    ],
)
def test_a_restriction_that_is_lost_fails_and_leaves_settings_that_do_not_load(flags, named):
    settings, messages = imported("--", *flags, status=1)
    assert f"error: {named}: " in messages
    assert "could not carry" in command("check", "-", "--no-env", settings=settings, status=1).stderr


def test_the_rules_of_github_and_keycloak_carry_over(tmp_path):
    def admits(flags, **caller):
        (tmp_path / "gate.json").write_text(json.dumps(imported("--", *flags)[0]))
        case = {"user": "a@example.com", "request": "GET /", "expect": "allowed"} | caller
        return command("test", tmp_path / "gate.json", "-", settings=[case], status=None).returncode == 0

    github = [*BASE, "--provider=github", "--github-org=acme", "--github-team=sre, ops", "--github-user=ada"]
    assert admits(github, roles=["acme:ops"]) and admits(github, claims={"login": "ada"})
    assert not admits(github, roles=["acme", "other:ops"])
    assert not admits(github, roles=["acme:ops"], user="a@other.test")

    keycloak = [*OIDC, "--provider=keycloak-oidc", "--allowed-role=admin", "--allowed-role=app:editor"]
    assert admits(keycloak, claims={"realm_access": {"roles": ["admin"]}})
    assert admits(keycloak, claims={"resource_access": {"app": {"roles": ["editor"]}}})
    assert not admits(keycloak, claims={"groups": ["admin"], "realm_access": {"roles": ["editor"]}})


@pytest.mark.parametrize(
    "text",
    [
        'client_id = "app"\nclient_secret = "hunter2"\nemail_domains = "example.com"\n'
        'cookie_expire = "1h0m0s"',
        "export OAUTH2_PROXY_CLIENT_ID='app'\r\nOAUTH2_PROXY_EMAIL_DOMAINS=example.com\r\n"
        "OAUTH2_PROXY_COOKIE_EXPIRE=1h\r\nOAUTH2_PROXY_REDIS_PASSWORD=hunter2",
        "oauth2-proxy --client-id app \\\n  --email-domain='example.com' "
        "--cookie-expire 60m --client-secret --hunter2",
        "# args\n- --client-id=app\n- '--email-domain=example.com'\n- --cookie-expire=1h # Short.",
        'cookie_expire = "1h" # Was --cookie-expire.\nclient_id = "app"\nemail_domains = ["example.com"]',
        "#!/bin/sh\nset -eu\nexport  OAUTH2_PROXY_CLIENT_ID=app # Ours.\nTZ=UTC\n"
        "exec oauth2-proxy --email-domain=example.com --cookie-expire=1h",
        "OAUTH2_PROXY_CLIENT_ID=app OAUTH2_PROXY_COOKIE_EXPIRE=1h oauth2-proxy --email-domain=example.com",
        "docker run -e OAUTH2_PROXY_COOKIE_EXPIRE=1h \\\n image --client-id=app --email-domain=example.com",
        'OAUTH2_PROXY_CLIENT_ID: "app"\nOAUTH2_PROXY_COOKIE_EXPIRE: 1h\n'
        "OAUTH2_PROXY_EMAIL_DOMAINS: example.com",
        "- OAUTH2_PROXY_CLIENT_ID=app\n- OAUTH2_PROXY_COOKIE_EXPIRE=1h\n- --email-domain=example.com",
    ],
)
def test_each_way_to_write_the_options_gives_the_same_settings(text, tmp_path):
    (tmp_path / "options").write_text(text)
    assert imported(tmp_path / "options")[0] == imported("--", *BASE, "--cookie-expire=1h")[0]


def test_what_cannot_be_read_is_located_and_not_repeated(tmp_path):
    (tmp_path / "cfg").write_text('client_id = "app"\nclient_secret = hunter2\n')
    assert "line 2 is not TOML" in imported(tmp_path / "cfg", status=1)[1]
    assert "word 2" in imported("--", "--client-id=app", "hunter2", status=1)[1]
    assert "give that file too" in imported("--", *BASE, "--config=a.cfg", status=1)[1]
    assert "nothing to import" in imported(status=1)[1]


@pytest.mark.parametrize(
    "line",
    [
        "oauth2-proxy -allowed-group=admins --cookie-expire=1h",
        "Environment=OAUTH2_PROXY_ALLOWED_GROUPS=admins",
        "OAUTH2_PROXY_ALLOWED_GROUPS:\n  admins",
        'allowed_groups = ["admins"]',
        "oauth2-proxy '--client-secret hunter2'",
    ],
)
def test_a_line_that_may_be_an_option_is_never_passed_over(line, tmp_path):
    (tmp_path / "options").write_text(f"OAUTH2_PROXY_CLIENT_ID=app\n{line}\n")
    assert imported(tmp_path / "options", "--", *BASE, status=1)[0] is None
