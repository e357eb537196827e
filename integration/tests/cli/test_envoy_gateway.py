"""What `oidc-gate envoy-gateway` writes. `make mesh` runs it under Envoy Gateway itself."""

import json
import re

import pytest
import yaml

from command import EXAMPLES, command
from harness.envoy import Bootstrap

API = {"providers": [{"issuer": "https://id.test", "audiences": ["a"]}]}
READY = API | {"paths": {"ready": "/ready"}}
LISTENERS = [
    {"name": "http", "port": 80, "protocol": "HTTP"},
    {"name": "named", "port": 443, "protocol": "HTTPS", "hostname": "app.test"},
    {"name": "any", "port": 8443, "protocol": "HTTPS"},
]


@pytest.fixture
def generate(tmp_path):
    metadata, file = {"name": "edge", "namespace": "web"}, tmp_path / "gateway.json"
    file.write_text(json.dumps({"kind": "Gateway", "metadata": metadata, "spec": {"listeners": LISTENERS}}))

    def generate(settings, flags="", status=0):
        arguments = ["envoy-gateway", "-", "--gateway", file, *flags.split()]
        return command(*arguments, settings=settings, status=status)

    return generate


def spec_of(kind, done):
    [spec] = (each["spec"] for each in yaml.safe_load_all(done.stdout) if each["kind"] == kind)
    return spec


def routed_paths(done):
    values = [patch["operation"]["value"] for patch in spec_of("EnvoyPatchPolicy", done)["jsonPatches"]]
    routes = [value for value in values if isinstance(value, dict) and "direct_response" in value]
    patterns = {route["match"]["safe_regex"]["regex"] for route in routes}
    return {re.sub(r"\\(.)", r"\1", path) for pattern in patterns for path in pattern.split("|")}


def test_the_paths_that_the_filter_answers_get_a_route_and_no_others(generate):
    assert routed_paths(generate(API, "--route app")) == set()
    assert routed_paths(generate(READY, "--route app")) == {"/ready"}

    settings = yaml.safe_load(next(each for each in EXAMPLES if each.stem == "keycloak").read_text())
    settings |= {
        "base_url": "https://app.test",
        "routes": [{"prefix": "/mcp", "resource": "https://app.test/mcp"}],
        "oauth_server": {"redirect_uris": ["http://127.0.0.1/back"]},
    }
    assert routed_paths(generate(settings, "--route app")) >= {
        "/oauth2/callback",
        "/oauth2/token",
        "/.well-known/oauth-authorization-server",
        "/.well-known/oauth-protected-resource/mcp",
    }


@pytest.mark.parametrize(
    ("url", "scheme", "port"), [("http://app.test", "HTTP", 10080), ("https://app.test:8443", "HTTPS", 8443)]
)
def test_the_probe_asks_the_pods_port(generate, url, scheme, port):
    proxy = spec_of("EnvoyProxy", generate(READY, f"--probe {url}"))
    patch = proxy["provider"]["kubernetes"]["envoyDeployment"]["patch"]["value"]
    [container] = patch["spec"]["template"]["spec"]["containers"]
    expected = {"scheme": scheme, "port": port, "path": "/ready"}
    host = {"httpHeaders": [{"name": "Host", "value": "app.test"}]}
    assert container["startupProbe"]["httpGet"] == expected | host


@pytest.mark.parametrize(
    ("settings", "flags", "status", "words"),
    [
        (READY, "", 0, "only with --probe"),
        (API, "--probe http://app.test", 1, "needs the setting paths.ready"),
        (READY, "--probe http://app.test/ready", 2, "without a path"),
        (READY, "--probe http://app.test:8443", 1, "no guarded listener"),
        (READY, "--probe http://app.test --listener any", 1, "no guarded listener"),
        (READY, "--probe https://app.test", 1, "sends no SNI"),
        (API, "--listener htps", 1, "http, named, any"),
        (API, "--route a/app,b/app", 1, "one namespace"),
        (API, "--image file:///gate.wasm", 1, "from a file"),
    ],
)
def test_flags_that_cannot_work_are_named(generate, settings, flags, status, words):
    assert words in generate(settings, flags, status).stderr


def test_the_pods_get_the_tag_rules_unless_they_have_a_bootstrap(generate):
    rules = yaml.safe_load(spec_of("EnvoyProxy", generate(API))["bootstrap"]["value"])
    assert rules == {"stats_config": Bootstrap.reference(0, 0, 0).document["stats_config"]}
    assert "bootstrap" not in spec_of("EnvoyProxy", generate(API, "--keep-bootstrap"))
