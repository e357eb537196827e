"""What `oidc-gate istio` writes. `make mesh` runs it under Istio itself."""

import collections
import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from command import ENV, EXAMPLES, command
from harness.client import Browser, bearer, post_form
from harness.envoy import COOKIE_SECRET, Bootstrap
from harness.process import ROOT
from support import running, settings_for

ISTIO_SCHEMAS = ROOT.parent / "shared/data/istio-schemas.json"
OWN_FIELDS = yaml.safe_load(Path(__file__).with_name("istio-fields.yaml").read_text())


def strict(schema):
    """Kubernetes drops unknown fields silently, which would hide a misspelt one."""
    if isinstance(schema, dict):
        closed = {"additionalProperties": False} if "properties" in schema else {}
        return closed | {key: strict(value) for key, value in schema.items()}
    return schema


def istios_schema(resource):
    """They are not ours to ship, and are tried too where they lie beside the clone."""
    schemas = json.loads(ISTIO_SCHEMAS.read_text())
    return schemas[f"{resource['apiVersion']}/{resource['kind']}"]["properties"]["spec"]


def own_schema(resource):
    def schema(form):
        if isinstance(form, dict):
            fields = {name: schema(field) for name, field in form.items()}
            return {"type": "object"} | ({"properties": fields} if fields else {})
        if isinstance(form, list):
            return {"type": "array", "uniqueItems": True, "items": schema(form[0])}
        if isinstance(form, int):
            return {"type": "integer", "minimum": 1, "maximum": form}
        return {"type": "string", "pattern": f"^({form})$"}

    return schema(OWN_FIELDS[resource["kind"]])


@pytest.mark.parametrize("schema_of", [own_schema, istios_schema] if ISTIO_SCHEMAS.exists() else [own_schema])
@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--traffic-extension --sidecar app=web,v=1 --namespace web --ca-file /ca.pem",
        "--gateway edge --port 8443,8443 --image docker://registry.test/gate --image-pull-secret registry",
    ],
)
def test_istio_resources_fit_istios_schemas(flags, schema_of):
    kinds = set()
    for example in EXAMPLES:
        for resource in yaml.safe_load_all(command("istio", example, *flags.split()).stdout):
            if resource["kind"] in ("EnvoyFilter", "ConfigMap"):  # These hold free-form patches.
                continue
            jsonschema.Draft4Validator(strict(schema_of(resource))).validate(resource["spec"])
            kinds.add(resource["kind"])
    assert kinds == {
        "TrafficExtension" if "--traffic" in flags else "WasmPlugin",
        "ServiceEntry",
        "DestinationRule",
    }


def written(settings, flags=""):
    """The `spec` of each resource, by kind."""
    specs = collections.defaultdict(list)
    for resource in yaml.safe_load_all(command("istio", "-", *flags.split(), settings=settings).stdout):
        specs[resource["kind"]].append(resource["spec"])
    return specs


def through_kubernetes(value):
    """`kubectl apply` drops null, and a Struct holds every number as a float."""

    def without_nulls(fields):
        return {key: field for key, field in fields.items() if field is not None}

    return json.loads(json.dumps(value), parse_int=float, object_hook=without_nulls)


def test_the_resources_run_with_istios_cluster_names_and_arrive_unaltered(app, idp):
    idp.issuer = idp.url = "https://id.example.com"
    idp.user["team"] = 2**53 + 1
    provider = {"preset": "google", "cluster": None, "client_secret": {"env": "CLIENT_SECRET"}}
    settings = settings_for(idp, provider, clock_skew_s=30, require={"claims": {"team": [2**53 + 1]}})
    settings["providers"][0] |= {"user_claim": None, "extra_hosts": None, "issuer_aliases": None}
    settings["providers"][0]["authorization_params"] = {"prompt": None}
    specs = written(settings)
    assert COOKIE_SECRET not in json.dumps(specs)

    [plugin], [entry], [rule] = specs["WasmPlugin"], specs["ServiceEntry"], specs["DestinationRule"]
    [alias], [port], tls = entry["hosts"], entry["ports"], rule["trafficPolicy"]["tls"]
    assert alias == rule["host"] and alias.endswith(".invalid") and port["number"] != 443
    assert (entry["endpoints"], port["targetPort"]) == ([{"address": "id.example.com"}], 443)
    assert tls == {"mode": "SIMPLE", "sni": "id.example.com", "subjectAltNames": ["id.example.com"]}

    bootstrap = Bootstrap.of(through_kubernetes(plugin["pluginConfig"]), app.port)
    bootstrap.add_cluster(f"outbound|{port['number']}||{alias}", idp.port)
    variables = bootstrap.plugin["vm_config"]["environment_variables"]
    variables["host_env_keys"] = [variable["name"] for variable in plugin["vmConfig"]["env"]]
    bootstrap.remove_buffer()
    bootstrap.remove_guard()
    for patch in specs["EnvoyFilter"][0]["configPatches"]:
        if patch["match"]["listener"]["filterChain"]["filter"]["subFilter"]["name"].endswith(".oidc-gate"):
            bootstrap.insert_after_gate(patch["patch"]["value"])
    assert [each["name"] for each in bootstrap.filters[1:3]] == ["oidc_gate.hold", "oidc_gate.guard"]

    with running(bootstrap, ENV | {"OIDC_GATE_SESSION_SECRETS_0": COOKIE_SECRET}) as gate:
        assert Browser(gate.url, {"id.example.com": idp.port}).visit().user == "alice"
        asked = idp.seen("/authorize")[0].query
        assert asked["access_type"] == "offline" and "prompt" not in asked
        assert gate.get("/", bearer(idp.token(team=2**53))).status == 403
        logout = {"logout_token": idp.logout_token()}
        assert post_form(f"{gate.url}/oauth2/backchannel-logout", logout).status == 200


def test_each_port_of_a_host_and_each_instance_has_a_service_of_its_own():
    provider = {"issuer": "https://id.test", "audiences": ["a"], "jwks_uri": "http://id.test:8080/keys"}
    provider["extra_hosts"] = ["https://ID.test"]
    aliases, names = set(), set()
    for name in ("one", "two"):
        text = command("istio", "-", settings={"name": name, "providers": [provider]}).stdout
        for entry in (each for each in yaml.safe_load_all(text) if each["kind"] == "ServiceEntry"):
            aliases.update(entry["spec"]["hosts"])
            names.add(entry["metadata"]["name"])
    assert len(aliases) == len(names) == 4

    inside = {"issuer": "http://id.auth.svc.cluster.local:8080", "audiences": ["a"]}
    assert set(written({"providers": [inside]})) == {"WasmPlugin", "EnvoyFilter"}


def test_the_stores_members_get_services_unless_istio_has_a_cluster_for_them():
    def for_store(etcd):
        provider = {"issuer": "http://id.auth.svc.cluster.local", "client_id": "a", "client_secret": "b"}
        session = {"secrets": [COOKIE_SECRET], "store": {"etcd": etcd}}
        specs = written({"providers": [provider], "session": session})
        return specs["WasmPlugin"][0]["pluginConfig"]["session"]["store"].get("cluster"), specs[
            "ServiceEntry"
        ]

    assert for_store("http://etcd.db.svc.cluster.local:2379") == (None, [])
    pods = [f"etcd-{n}.etcd.db.svc.cluster.local" for n in range(3)]
    cluster, entries = for_store([f"http://{pod}:2379" for pod in pods])
    for pod, entry in zip(pods, entries, strict=True):
        assert cluster.format(host=pod, port=2379) == f"outbound|18443||{entry['hosts'][0]}"
        assert (entry["endpoints"], entry["ports"][0]["targetPort"]) == ([{"address": pod}], 2379)


def test_the_flags_reach_the_plugin():
    settings = {"providers": [{"issuer": "https://id.test", "audiences": ["a"]}]}
    flags = "--sidecar app=web --namespace web --port 80,81 --port 82 --image-pull-secret 007 --extra-env B,A"
    specs = written(settings, flags)
    [plugin] = specs["WasmPlugin"]
    assert plugin["match"] == [{"mode": "SERVER", "ports": [{"number": port} for port in (80, 81, 82)]}]
    assert plugin["imagePullSecret"] == "007"
    assert [variable["name"] for variable in plugin["vmConfig"]["env"]] == ["A", "B"]
    assert specs["EnvoyFilter"][0]["workloadSelector"]["labels"] == plugin["selector"]["matchLabels"]

    switched = command("istio", "-", "--traffic-extension", "--namespace", "edge", settings=settings)
    assert all(
        "kubectl -n edge delete wasmplugin oidc-gate" in text for text in (switched.stdout, switched.stderr)
    )
    for wrong, blamed in [
        ("--sidecar app=web", "--namespace"),
        ("--port 0", "--port"),
        ("--namespace a/b", "--namespace"),
        ("--sidecar app=web --namespace web --probe http://app.test", "--probe"),
        ("--waypoint way --namespace web --probe http://app.test", "--probe"),
    ]:
        assert blamed in command("istio", "-", *wrong.split(), settings=settings, status=2).stderr
