"""The oidc-gate command, and Envoy on what it writes."""

import json
import os
import subprocess
import types

import jsonschema
import pytest
import yaml

from harness.certificates import Certificate, client_context
from harness.client import Browser, bearer, post_form, request
from harness.envoy import COOKIE_SECRET, Bootstrap
from harness.process import ROOT, free_port
from harness.provider import Provider
from support import grpc_app, grpc_who_am_i, running, settings_for

EXAMPLES = sorted((ROOT / "examples").iterdir())
ISTIO_SCHEMAS = ROOT.parent / "shared/data/istio-schemas.json"
ENV = {"CLIENT_SECRET": "s3cret+of~the/client", "COOKIE_SECRET": COOKIE_SECRET}


def command(*arguments, settings=None, env=ENV, status=0):
    """With `settings`, the file `-` holds them."""
    text, program = json.dumps(settings), ROOT / "target/debug/oidc-gate"
    done = subprocess.run(
        [program, *map(str, arguments)], input=text, env=os.environ | env, capture_output=True, text=True
    )
    assert done.returncode == status, done.stderr
    return done


def envoy_for(source, app, *flags, settings=None):
    ports = ["--listen", f"127.0.0.1:{free_port()}", "--admin", f"127.0.0.1:{free_port()}"]
    return command(
        "envoy", source, "--upstream", f"http://127.0.0.1:{app.port}", *ports, *flags, settings=settings
    )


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


def test_envoy_online_writes_a_cluster_for_every_host(app, idp, other_idp):
    other_idp.keys, idp.discovery_changes = idp.keys, {"jwks_uri": f"{other_idp.url}/keys"}
    written = envoy_for("-", app, "--online", settings=settings_for(idp, {"cluster": None}))
    assert idp.client_secret not in written.stdout and COOKIE_SECRET not in written.stdout
    env = {
        "OIDC_GATE_PROVIDERS_0_CLIENT_SECRET": idp.client_secret,
        "OIDC_GATE_SESSION_SECRETS_0": COOKIE_SECRET,
    }
    assert all(name in written.stderr for name in env)
    with running(Bootstrap(written.stdout), env) as gate:
        assert gate.logged_in().fetch().user == "alice"
        assert (
            post_form(f"{gate.url}/oauth2/backchannel-logout", {"logout_token": idp.logout_token()}).status
            == 200
        )


@pytest.mark.parametrize("flaw", [None, "name", "authority"])
def test_a_login_over_verified_tls(app, tmp_path, flaw):
    authority, names = Certificate(tmp_path, "authority"), []
    issuer = Certificate(tmp_path, "authority") if flaw == "authority" else authority
    context = Certificate(
        tmp_path, "idp", issuer, dns="other.test" if flaw == "name" else "localhost"
    ).server_context()
    context.sni_callback = lambda _socket, name, _context: names.append(name)
    own = Certificate(tmp_path, "gate").path
    with Provider(tls=context) as idp:
        provider = {"cluster": None, "client_secret": {"env": "CLIENT_SECRET"}, "timeout_ms": 500}
        settings = settings_for(
            idp, provider, {"secrets": [{"env": "COOKIE_SECRET"}]}, client_certificates={}
        )
        flags = [
            "--ca-file",
            authority.path,
            "--tls-cert",
            own,
            "--tls-key",
            own,
            "--client-ca",
            authority.path,
        ]
        with running(Bootstrap(envoy_for("-", app, *flags, settings=settings).stdout), ENV) as gate:
            site = f"https://localhost:{gate.port}"
            page = Browser(site, tls=client_context()).visit()
            if flaw:
                assert page.refusal == (503, "provider_unavailable") and not idp.calls
            else:
                assert page.user == "alice" and "localhost" in names
                assert (
                    request(site, tls=client_context(Certificate(tmp_path, "node", authority))).user == "node"
                )
        trust = ENV | {"SSL_CERT_FILE": str(authority.path)}
        command("check", "-", "--online", settings=settings, env=trust, status=1 if flaw else 0)


def strict(schema):
    """Kubernetes drops unknown fields silently, which would hide a misspelt one."""
    if isinstance(schema, dict):
        closed = {"additionalProperties": False} if "properties" in schema else {}
        return closed | {key: strict(value) for key, value in schema.items()}
    return schema


@pytest.mark.skipif(not ISTIO_SCHEMAS.exists(), reason="Istio's schemas are not in ../shared/data")
@pytest.mark.parametrize(
    "flags",
    [[], ["--traffic-extension", "--sidecar", "app=web,v=1", "--namespace", "web", "--ca-file", "/ca.pem"]],
)
def test_istio_resources_fit_istios_schemas(flags):
    schemas, kinds = json.loads(ISTIO_SCHEMAS.read_text()), set()
    for example in EXAMPLES:
        for resource in yaml.safe_load_all(command("istio", example, *flags).stdout):
            schema = schemas[f"{resource['apiVersion']}/{resource['kind']}"]["properties"]["spec"]
            jsonschema.Draft4Validator(strict(schema)).validate(resource["spec"])
            kinds.add(resource["kind"])
    assert kinds == {"TrafficExtension" if flags else "WasmPlugin", "ServiceEntry", "DestinationRule"}


def test_istios_plugin_config_runs_with_istios_cluster_names(app, idp):
    idp.issuer = idp.url = "https://id.example.com"
    settings = settings_for(
        idp, {"cluster": None, "client_secret": {"env": "CLIENT_SECRET"}}, clock_skew_s=30
    )
    written = command("istio", "-", settings=settings).stdout
    assert COOKIE_SECRET not in written
    plugin, entry, rule = (resource["spec"] for resource in yaml.safe_load_all(written))
    port, tls = entry["ports"][0], rule["trafficPolicy"]["portLevelSettings"][0]
    assert (port["targetPort"], tls["port"]["number"], tls["tls"]["mode"]) == (443, port["number"], "SIMPLE")
    assert port["number"] != 443 and tls["tls"]["sni"] == rule["host"] == entry["hosts"][0]

    bootstrap = Bootstrap.of(json.loads(json.dumps(plugin["pluginConfig"]), parse_int=float), app.port)
    bootstrap.add_cluster(f"outbound|{port['number']}||{entry['hosts'][0]}", idp.port)
    bootstrap.plugin["vm_config"]["environment_variables"]["host_env_keys"] = [
        v["name"] for v in plugin["vmConfig"]["env"]
    ]
    with running(bootstrap, ENV | {"OIDC_GATE_SESSION_SECRETS_0": COOKIE_SECRET}) as gate:
        assert Browser(gate.url, {"id.example.com": idp.port}).visit().user == "alice"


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


def test_a_sidecar_needs_its_namespace():
    assert "--namespace" in command("istio", EXAMPLES[0], "--sidecar", "app=web", status=2).stderr


def test_the_generated_configuration_carries_grpc(stack, idp):
    app = types.SimpleNamespace(port=stack.enter_context(grpc_app()))
    settings = {"providers": [{"issuer": idp.issuer, "audiences": ["app"]}]}
    gate = stack.enter_context(
        running(Bootstrap(envoy_for("-", app, "--upstream-http2", settings=settings).stdout))
    )
    assert grpc_who_am_i(gate, bearer(idp.token())) == b"alice"
