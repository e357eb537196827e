"""What `oidc-gate istio` writes. `make mesh` runs it under Istio itself."""

import json

import jsonschema
import pytest
import yaml

from command import ENV, EXAMPLES, command
from harness.client import Browser
from harness.envoy import COOKIE_SECRET, Bootstrap
from harness.process import ROOT
from support import running, settings_for

ISTIO_SCHEMAS = ROOT.parent / "shared/data/istio-schemas.json"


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


def test_a_sidecar_needs_its_namespace():
    assert "--namespace" in command("istio", EXAMPLES[0], "--sidecar", "app=web", status=2).stderr
