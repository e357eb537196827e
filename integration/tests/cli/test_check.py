"""`oidc-gate check`, `explain`, `schema` and `completions`."""

import json
import re
import subprocess

import jsonschema
import pytest
import yaml

from command import ENV, EXAMPLES, command, envoy_for
from harness.client import bearer
from harness.envoy import Bootstrap
from harness.keys import Key
from harness.process import ROOT
from support import settings_for

KNOWN_RISKS = {
    "authentik": ["providers[0].assume_email_verified"],
    "keptn": ["providers[0].user_claim"],
    "many-apps": ["session.domain"],
    "minimal": ["base_url"],
    "openshift": ["providers[0].opaque_tokens"],
}
VALID = """\
base_url: https://app.test
providers:
  - issuer: https://id.test
    client_id: app
    client_secret: {env: CLIENT_SECRET}
session:
  secrets: [{env: COOKIE_SECRET}]
  trusted_origins: []
private_responses: true
"""


def report(settings, *flags, status=0):
    return json.loads(
        command("check", "-", "--format", "json", *flags, settings=settings, status=status).stdout
    )


def valid(provider=None, **changes):
    settings = yaml.safe_load(VALID)
    settings["providers"][0] |= provider or {}
    return settings | changes


def said(findings):
    return [f"{finding['path']}: {finding['message']}" for finding in findings]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_every_example_is_valid_for_each_command(example, app):
    done = command("check", example)
    assert done.stdout.splitlines()[-1] == f"{example} is valid"
    assert [line.split(": ")[1] for line in done.stderr.splitlines()] == KNOWN_RISKS.get(example.stem, [])
    settings = yaml.safe_load(example.read_text())
    jsonschema.validate(settings, json.loads(command("schema").stdout))
    assert Bootstrap(envoy_for(example, app).stdout).settings == settings


def test_the_schema_refuses_what_the_filter_refuses():
    schema = json.loads(command("schema").stdout)
    jsonschema.validate(Bootstrap.reference(1, 2, 3).settings, schema)
    for wrong in [
        {"rotues": []},
        {"routes": [{"access": "open"}]},
        {"providers": [{"preset": "x"}]},
        {"session": {}},
    ]:
        assert not jsonschema.Draft202012Validator(schema).is_valid(wrong)
        command("check", "-", settings=wrong, status=1)


def test_check_gives_the_filters_verdict(start, idp):
    changes = {"routes": [{"prefix": "/a"}, {"path": "/a/b"}]}
    verdict = command("check", "-", settings=settings_for(idp, **changes), status=1).stderr.removeprefix(
        "error: -: "
    )
    with pytest.raises(RuntimeError) as refusal:
        start(**changes)
    assert verdict.startswith("routes[1]: can never match") and f"bad configuration: {verdict}" in str(
        refusal.value
    )


def test_check_reads_secrets_and_warns_of_risks(idp):
    minimal = ROOT / "examples/minimal.json"
    assert (
        "at least 32 bytes"
        in command("check", minimal, env=ENV | {"COOKIE_SECRET": "short"}, status=1).stderr
    )
    command("check", minimal, "--no-env", env={"COOKIE_SECRET": "short"})

    lax = {"opaque_tokens": "introspection", "ignore_token_binding": True, "assume_email_verified": True}
    risky = settings_for(idp, lax, {"encrypt": False}, base_url="http://app.example", tokens=[{"query": "t"}])
    warnings = command("check", "-", settings=risky).stderr
    assert [line.split(": ")[1] for line in warnings.splitlines()] == [
        "providers[0].client_secret",
        "session.secrets[0]",
        "base_url",
        "private_responses",
        "session.trusted_origins",
        "session.encrypt",
        "tokens",
        "providers[0].assume_email_verified",
        "providers[0].access_tokens_only",
        "providers[0].ignore_token_binding",
    ]
    assert idp.client_secret not in warnings

    signed = {"assertion": {"keys": [{"env": "KEY"}], "audience": "a"}, "headers": {"x-a": "$assertion"}}
    api = {"providers": [{"issuer": "https://id.test", "audiences": ["api"]}]}
    paths = [warning["path"] for warning in report(api | signed, "--no-env")["warnings"]]
    assert paths == ["assertion", "private_responses"]

    cognito = {"preset": "cognito", "issuer": "https://cognito-idp.eu-west-1.amazonaws.com/pool"}
    assert [warning["path"] for warning in report(valid(cognito))["warnings"]] == ["providers[0].extra_hosts"]
    assert not report(valid(cognito | {"token_endpoint": "https://login.test/oauth2/token"}))["warnings"]


def test_a_rule_on_roles_that_cannot_work_is_warned_of():
    admin, keycloak = {"roles": ["admin"]}, {"preset": "keycloak"}
    mapped = {"role_map": {"sre": ["g1"]}, "only_mapped_roles": True}
    github = {"preset": "github", "issuer": "https://github.com/login/oauth"}
    for provider, require, expected in [
        (keycloak, admin, "providers[0].access_token_claims: Keycloak has realm_access only"),
        ({}, {"claims": {"/resource_access/app/roles": "a"}}, "add resource_access here"),
        (keycloak | {"access_token_claims": ["realm_access"]}, admin, None),
        (keycloak | {"roles_claim": "groups"}, admin, None),
        (mapped, admin, 'nobody can have the roles ["admin"]'),
        (mapped, {"not": admin}, 'providers[0].only_mapped_roles: it drops the role "admin"'),
        (mapped, {"roles": ["sre"]}, None),
        (github, admin, "GitHub needs fetch_groups"),
        (github | {"fetch_groups": True}, admin, None),
    ]:
        warnings = said(report(valid(provider, require=require))["warnings"])
        assert [expected in warning for warning in warnings] == ([True] if expected else []), provider


def test_check_online_reports_hosts_and_a_wrong_issuer(idp, other_idp):
    settings = settings_for(idp, {"cluster": None})
    idp.discovery_changes = {"jwks_uri": f"{other_idp.url}/keys"}
    done = command("check", "-", "--online", settings=settings)
    assert f'{other_idp.url} needs the cluster "outbound|{other_idp.port}||127.0.0.1"' in done.stdout
    assert f"only discovery names {other_idp.url}" in done.stderr
    idp.discovery_changes = {"issuer": "https://other.example"}
    assert "issuer mismatch" in command("check", "-", "--online", settings=settings, status=1).stderr


def test_check_lists_the_uris_to_register():
    assert command("check", "-", settings=valid()).stdout == (
        "provider default: register these URIs\n"
        "  redirect URI                        https://app.test/oauth2/callback\n"
        "  post-logout redirect URI            https://app.test/oauth2/signed-out\n"
        "  back-channel logout URI (optional)  https://app.test/oauth2/backchannel-logout\n"
        "- is valid\n"
    )
    [own] = report(
        valid(
            paths={"callback": "/cb", "spa_token": "/token"},
            spa_redirect_uris=["https://app.test/spa"],
            post_logout_url="https://www.test/bye",
        )
    )["register"]
    assert own["redirect_uris"] == ["https://app.test/cb", "https://app.test/spa"]
    assert own["post_logout_redirect_uri"] == "https://www.test/bye"
    assert "ORIGIN/oauth2/callback" in command("check", ROOT / "examples/minimal.json").stdout
    assert report({"providers": [{"issuer": "https://id.test", "audiences": ["api"]}]})["register"] == []


def test_an_unknown_key_gets_our_equivalent_or_its_place():
    for settings, path, advice in [
        (
            valid({"redirect_uri": "x"}),
            "providers[0].redirect_uri",
            "`base_url` followed by `paths.callback`",
        ),
        (valid({"oidc-issuer-url": "x"}), "providers[0].oidc-issuer-url", "use `providers[].issuer`"),
        (valid({"remoteJwks": {}}), "providers[0].remoteJwks", "use `providers[].jwks_uri`"),
        (valid(cookie_domains=["x"]), "cookie_domains", "use `session.domain`"),
        (valid(client_id="x"), "client_id", "it belongs at providers[].client_id"),
        (valid(routes=[{"prefix": "/", "roles": ["a"]}]), "routes[0].roles", "at routes[].require.roles"),
        (valid(require=["admin"]), "require", "expected an object with keys, not a list"),
        (valid(routes=[["/a", 1]]), "routes[0]", "expected an object with keys, not a list"),
    ]:
        found = report(settings, status=1)
        [error] = found["errors"]
        assert error["path"] == path and advice in error["message"] and found["valid"] is False
    assert report(valid(colour=1), status=1)["errors"] == [{"path": "colour", "message": "unknown key"}]


def test_a_slip_of_typing_gets_its_line_and_cure(tmp_path):
    as_json = json.dumps(valid({"client_secret": "hunter2"}), indent=1)
    for name, old, new, expected in [
        ("a.json", ' "session"', ' // note\n "session"', "line 10, column 2: JSON has no comments"),
        ("a.conf", ' "session"', ' /* note */ "session"', "JSON has no comments"),
        ("a.json", '"hunter2"', '"hunter2",', "remove the comma"),
        ("a.json", '"app",', '"app"', "a comma or a closing bracket is missing"),
        ("a.json", '"hunter2"', "'hunter2'", "straight double quotes"),
        ("a.json", '"hunter2"', r'"hunter2\q"', "backslash in a string must be doubled"),
        (
            "a.json",
            '"hunter2"',
            "\u201chunter2\u201d",
            'line 7, column 21 has a curly quote (U+201C); type "',
        ),
        ("a.json", ' "session"', '\xa0"session"', "line 10, column 1 has a non-breaking space"),
        ("a.json", "\n}", "", "the file ends too soon"),
        ("a.json", as_json, VALID, "if this is YAML"),
        ("a.yaml", "client_id: ", "client_id:\xa0", "line 4, column 15 has a non-breaking space"),
        ("a.yaml", "  secrets", "\xa0\xa0secrets", "line 7, column 1 has a non-breaking space"),
        ("a.yaml", "base_url", "# a\xa0note\nbase_url\u200b", "line 2, column 9 has an invisible character"),
        ("a.yaml", "base_url", "# a\xa0note\nbase_uri", 'did you mean "base_url"'),
        ("a.yaml", "  - issuer", "  \u2013 issuer", "line 3, column 3 has a typographic dash"),
        ("a.yaml", "  secrets", "\tsecrets", "line 7: it is indented with a tab"),
        ("a.yaml", "    client_id", "     client_id", "line 4: check that it lines up"),
        ("a.yaml", "session:", "// note\nsession:", "line 6: a comment in YAML starts with #"),
        ("a.yaml", "client_id: app", "client_secret:hunter2", "line 4: a space must follow"),
        ("a.yaml", "env: CLIENT_SECRET", "env:hunter2", "YAML needs a space after the colon"),
        ("a.yaml", "session:", "allowed_hosts: [*.test]\nsession:", "line 6: put a value that starts with *"),
        ("a.yaml", "[{env: COOKIE_SECRET}]", "[${COOKIE_SECRET}]", "{env: NAME}"),
        (
            "a.yaml",
            "client_id: app",
            "client_id: 12345",
            "client_id: expected a string; put the value in quotes",
        ),
        (
            "a.yaml",
            "https://id.test",
            "id.test",
            "issuer: is not a URL to discover authorization_endpoint at: add https://",
        ),
        ("a.cfg", VALID, 'client_secret = "hunter2"', "not `key = value`"),
    ]:
        text = as_json if name in ("a.json", "a.conf") else VALID
        (tmp_path / name).write_text(text.replace(old, new))
        error = command("check", tmp_path / name, status=1).stderr
        assert expected in error and "hunter2" not in error, new


def test_a_value_that_means_something_else_is_warned_of():
    for settings, path, advice in [
        (
            valid({"client_secret": "${CLIENT_SECRET}"}),
            "providers[0].client_secret",
            '{"env": "CLIENT_SECRET"}',
        ),
        (valid({"client_secret": "$A_B"}), "providers[0].client_secret", '{"env": "A_B"}'),
        (valid({"client_id": "${ID}"}), "providers[0].client_id", "variables are not expanded"),
        (valid({"client_id": "\u201capp\u201d"}), "providers[0].client_id", "a curly quote"),
        (valid(require={"roles": ["admin\xa0"]}), "require.roles[0]", "a non-breaking space"),
        (valid({"roles_claim": "realm_access.roles"}), "providers[0].roles_claim", '"/realm_access/roles"'),
        (valid({"user_claim": ["sub", "$.a.b"]}), "providers[0].user_claim[1]", '"/a/b"'),
        (valid(headers={"x-team": {"claim": "org/team"}}), "headers.x-team.claim", '"/org/team"'),
        (valid(require={"claims": {"org.team": ["a", "b"]}}), "require.claims.org.team[0]", '"/org/team"'),
    ]:
        [warning] = report(settings)["warnings"]
        assert warning["path"] == path and advice in warning["message"]

    short = report(valid(session={"secrets": ["${COOKIE_SECRET}"]}), status=1)
    assert '{"env": "COOKIE_SECRET"}' in short["warnings"][0]["message"]
    meant = {"roles_claim": ["https://example.com/roles", "/kubernetes.io/namespace", "cognito:groups"]}
    assert (
        report(valid(meant, require={"users": ["o\u2019brien"]}, headers={"x-u": "$user"}))["warnings"] == []
    )


def test_an_issuer_that_signs_for_the_public_needs_a_requirement_that_narrows():
    actions, consumers = "https://token.actions.githubusercontent.com", "9188040d-6c67-4c5b-b112-36a304b66dad"
    entra = {"issuer": "https://login.microsoftonline.com/{tenantid}/v2.0", "tenants": ["own", consumers]}
    for provider, require, warned in [
        ({"issuer": actions}, None, True),
        ({"issuer": actions}, {"claims": {"ref": "refs/heads/main", "aud": "api", "iss": actions}}, True),
        ({"issuer": actions}, {"claims": {"repository_owner_id": 65}}, False),
        ({"issuer": f"{actions}/acme"}, None, False),
        ({"issuer": "https://GitLab.com/"}, {"claims": {"email_verified": True}}, True),
        ({"issuer": "https://gitlab.example"}, None, False),
        ({"issuer": "https://accounts.google.com"}, {"email_domains": ["a.test", "gmail.com"]}, True),
        ({"issuer": "https://accounts.google.com"}, {"email_domains": ["a.test"]}, False),
        (entra, {"claims": {"tid": consumers}}, True),
        (entra, {"roles": ["admin"]}, False),
    ]:
        settings = {"providers": [provider | {"audiences": ["api"]}]} | (
            {"require": require} if require else {}
        )
        warnings = said(report(settings)["warnings"])
        assert any("anyone on the internet" in warning for warning in warnings) == warned, settings


def test_bash_completes_commands_and_flags():
    script = command("completions", "bash").stdout
    ask = """COMP_WORDS=(oidc-gate check --on); COMP_CWORD=2
    "$(complete -p oidc-gate | grep -o '_oidc[^ ]*')" oidc-gate --on check; echo "${COMPREPLY[@]}" """
    assert subprocess.run(["bash", "-c", script + ask], capture_output=True, text=True).stdout == "--online\n"


def test_explain_agrees_with_envoy(start, idp):
    routes = [
        {"prefix": "/public", "access": "public"},
        {"prefix": "/admin", "require": {"roles": ["admin"]}},
    ]
    headers = {"x-user": "$user", "x-token": "$access_token"}
    gate, token = start(routes=routes, headers=headers), idp.token()

    def explain(path, *flags):
        return command(
            "explain", "-", "GET", gate.url + path, *flags, settings=gate.bootstrap.settings
        ).stdout

    allowed = explain("/", "--token", token)
    assert f"x-user: {gate.get('/', bearer(token)).seen['x-user']}\n" in allowed and token not in allowed
    for path, given in [("/public/../admin", token), ("/", idp.token(aud="other"))]:
        status, code = gate.get(path, bearer(given)).refusal
        assert f"answered with {status}\nbecause   {code}: " in explain(path, "--token", given)
    told = json.loads(explain("/", "--token", token, "--format", "json"))
    assert (told["outcome"], told["forwarded"], told["identity"]["user"]) == ("allowed", True, "alice")
    assert told["added_headers"] == {"x-user": "alice", "x-token": "<the token>"}
    told = json.loads(explain("/admin", "--token", token, "--format", "json"))
    assert (told["status"], told["error"]["code"]) == (403, "forbidden")
    assert told["routes"] == [{"index": 1, "route": routes[1]}]

    assert all(f"routes[{n}]" in explain("/public/../admin") for n in (0, 1))
    idp.calls.clear()
    assert "public: forwarded" in explain("/public") and "paths.logout" in explain("/oauth2/logout")
    assert not idp.calls


def test_explain_knows_other_hosts_and_resource_metadata():
    routes = [{"prefix": "/mcp", "resource": "https://app.test/mcp"}]
    settings = valid(allowed_hosts=["app.test"], other_hosts="pass", routes=routes)

    def explain(url):
        return json.loads(command("explain", "-", "GET", url, "--format=json", settings=settings).stdout)

    other = explain("https://other.test/oauth2/logout")
    assert (other["other_host"], other["forwarded"], other["endpoint"]) == (True, True, None)
    assert (
        explain("https://app.test/.well-known/oauth-protected-resource/mcp")["endpoint"]
        == "routes[].resource"
    )


def test_no_secret_of_any_kind_reaches_a_generated_file():
    key = Key("ES256").private_pem
    settings = valid(
        {"client_secret": "hunter2-a", "metadata_token": "hunter2-b"},
        session={
            "secrets": ["hunter2" * 5],
            "store": {"etcd": "http://etcd.db.svc.cluster.local:2379", "user": "u", "password": "hunter2-c"},
        },
        assertion={"keys": [key], "audience": "app"},
        headers={"x-assertion": "$assertion"},
    )
    for arguments in (
        ["envoy", "-", "--upstream", "http://127.0.0.1:1"],
        ["istio", "-", "--image", "oci://r/i:1"],
    ):
        done = command(*arguments, settings=settings)
        assert not re.search("hunter2|PRIVATE KEY", done.stdout + done.stderr)
        assert "OIDC_GATE_ASSERTION_KEYS_0" in done.stdout


@pytest.mark.parametrize(
    ("route", "pattern"),
    [
        ({"path": "/reports/{id}.pdf"}, "/reports/{id}"),
        ({"prefix": "/v{n}/admin"}, "/{n}/admin/**"),
        ({"path": "/users/{id:[0-9]+}"}, "/users/{id}"),
        ({"prefix": "/files/{path...}"}, "/files/**"),
    ],
)
def test_another_routers_placeholder_gets_a_pattern_that_works(route, pattern):
    warnings = report(valid(routes=[route]))["warnings"]
    assert any(f'write pattern: "{pattern}"' in warning["message"] for warning in warnings)
    assert report(valid(routes=[{"pattern": pattern}]))["valid"]


@pytest.mark.parametrize(
    ("require", "warns"),
    [
        ({"credentials": ["session"]}, True),
        ({"not": {"credentials": ["token", "api_key"]}}, True),
        ({"credentials": ["session", "token"]}, False),
    ],
)
def test_a_place_that_takes_no_cookie_must_not_ask_for_one(require, warns):
    route = {"prefix": "/mcp", "resource": "https://app.test/mcp", "require": require}
    warnings = report(valid(routes=[route], revocation={"operators": require}))["warnings"]
    found = {warning["path"] for warning in warnings if warning["message"].startswith("nobody can")}
    assert found == ({"routes[0]", "revocation.operators"} if warns else set())
