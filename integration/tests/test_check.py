"""`oidc-gate check`, `explain` and `schema`."""

import json

import jsonschema
import pytest
import yaml

from command import ENV, EXAMPLES, command, envoy_for
from harness.client import bearer
from harness.envoy import Bootstrap
from harness.process import ROOT
from support import settings_for


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_every_example_is_valid_for_each_command(example, app):
    done = command("check", example)
    assert (done.stdout, done.stderr.count("warning")) == (
        f"{example} is valid\n",
        example.stem in ("keptn", "minimal", "openshift"),
    )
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
    risky = settings_for(
        idp, session={"encrypt": False}, base_url="http://app.example", tokens=[{"query": "t"}]
    )
    warnings = command("check", "-", settings=risky).stderr
    expected = ["providers[0].client_secret", "session.secrets[0]", "base_url", "session.encrypt", "tokens"]
    assert [line.split(": ")[1] for line in warnings.splitlines()] == expected
    assert idp.client_secret not in warnings


def test_check_online_reports_hosts_and_a_wrong_issuer(idp, other_idp):
    settings = settings_for(idp, {"cluster": None})
    idp.discovery_changes = {"jwks_uri": f"{other_idp.url}/keys"}
    done = command("check", "-", "--online", settings=settings)
    assert f'{other_idp.url} needs the cluster "outbound|{other_idp.port}||127.0.0.1"' in done.stdout
    assert f"only discovery names {other_idp.url}" in done.stderr
    idp.discovery_changes = {"issuer": "https://other.example"}
    assert "issuer mismatch" in command("check", "-", "--online", settings=settings, status=1).stderr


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
    assert all(f"routes[{n}]" in explain("/public/../admin") for n in (0, 1))
    idp.calls.clear()
    assert "public: forwarded" in explain("/public") and "paths.logout" in explain("/oauth2/logout")
    assert not idp.calls
