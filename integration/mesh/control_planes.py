"""The stock Envoy Gateway and Istio, installed from their Helm charts and run as those say."""

import contextlib
import shutil
import string
from collections.abc import Iterator, Sequence
from pathlib import Path

from harness import etcd
from harness.envoy import OLDEST, binary
from harness.process import TOOLS
from harness.server import Json

from .cluster import PATIENCE, Cluster
from .pod import Image, Pod
from .registry import PORT

ENVOY_GATEWAY, ISTIO = TOOLS / "envoy-gateway", TOOLS / "istio"
ENVOY_GATEWAY_NAMESPACE = "envoy-gateway-system"
ENVOY_OF_ENVOY_GATEWAY = "1.39.3"
ISTIO_CHARTS = ISTIO / "source/manifests/charts"
ISTIO_BOOTSTRAP = "/var/lib/istio/envoy/envoy_bootstrap_tmpl.json"


def download() -> None:
    """What the tests cannot fetch once they are without a network."""
    etcd.binary()
    for version in (OLDEST, ENVOY_OF_ENVOY_GATEWAY):
        binary(version)


@contextlib.contextmanager
def envoy_gateway(cluster: Cluster, runtime_flags: Sequence[str] = ()) -> Iterator[Pod]:
    chart = Path(shutil.copytree(ENVOY_GATEWAY / "source/charts/gateway-helm", cluster.folder / "chart"))
    defaults = string.Template((chart / "values.tmpl.yaml").read_text())
    chart.chmod(0o755)
    (chart / "values.yaml").write_text(
        defaults.substitute(GatewayImage="localhost/gateway:1", GatewayImagePullPolicy="Never")
    )

    settings: Json = {
        "extensionApis": {"enableEnvoyPatchPolicy": True},
        "runtimeFlags": {"enabled": list(runtime_flags)},
        # The rest is only because all pods share one network here.
        "admin": {"address": {"port": 19900}},
        "telemetry": {"metrics": {"prometheus": {"disable": True}}},
    }
    values = {"config": {"envoyGateway": settings}, "topologyInjector": {"enabled": False}}
    cluster.helm_install("eg", chart, ENVOY_GATEWAY_NAMESPACE, values)

    image = {"/usr/local/bin/envoy-gateway": ENVOY_GATEWAY / "envoy-gateway"}
    cluster.apply(cluster.run("helm", "get", "hooks", "eg", "--namespace", ENVOY_GATEWAY_NAMESPACE))
    [job] = cluster.get(f"jobs -n {ENVOY_GATEWAY_NAMESPACE}")["items"]
    with Pod(cluster, job, "envoy-gateway-certgen", image) as certgen:
        assert certgen.child.wait(PATIENCE) == 0

    deployment = cluster.deployment(ENVOY_GATEWAY_NAMESPACE, "control-plane=envoy-gateway")
    with Pod(cluster, deployment, "envoy-gateway", image) as controller:
        yield controller.ready()


def envoy_image() -> Image:
    return {"/usr/local/bin/envoy": binary(ENVOY_OF_ENVOY_GATEWAY)}


@contextlib.contextmanager
def istio(cluster: Cluster, profile: str = "") -> Iterator[Pod]:
    # Nothing here leads from a Service's port to a pod's.
    webhooks = "https://istiod.istio-system.svc:15017"
    shared = {"base": {"validationURL": f"{webhooks}/validate"}}
    cluster.helm_install("istio-base", ISTIO_CHARTS / "base", "istio-system", shared)
    [gateway_api] = (ISTIO / "source/tests/integration/pilot/testdata").glob("gateway-api-crd.yaml")
    cluster.kubectl(f"apply --server-side -f {gateway_api}")

    proxy_variables = {"WASM_INSECURE_REGISTRIES": f"127.0.0.1:{PORT}"}
    values: Json = shared | {
        "istiodRemote": {"injectionURL": f"{webhooks}/inject"},
        "meshConfig": {"enableTracing": False, "defaultConfig": {"proxyMetadata": proxy_variables}},
        # Stock Envoy lacks Istio's own filters.
        "telemetry": {"enabled": False},
        "env": {"PILOT_ENABLE_METADATA_EXCHANGE": "false", "PILOT_ENABLE_ALPN_FILTER": "false"},
    }
    if profile:
        values["profile"] = profile
    cluster.helm_install("istiod", ISTIO_CHARTS / "istio-control/istio-discovery", "istio-system", values)

    image = {"/usr/local/bin/pilot-discovery": ISTIO / "pilot-discovery"}
    with Pod(cluster, cluster.deployment("istio-system", "app=istiod"), "discovery", image) as istiod:
        # istiod makes its webhook binding once that has refused a bad resource.
        webhook = "validatingwebhookconfiguration istio-validator-istio-system"
        istiod.ready().wait_until(
            lambda: cluster.get(webhook)["webhooks"][0]["failurePolicy"] == "Fail", "the webhook", PATIENCE
        )
        yield istiod


def istio_proxy_image(envoy: str) -> Image:
    bootstrap = ISTIO / "source/tools/packaging/common/envoy_bootstrap.json"
    return {
        "/usr/local/bin/pilot-agent": ISTIO / "pilot-agent",
        "/usr/local/bin/envoy": binary(envoy),
        ISTIO_BOOTSTRAP: bootstrap,
    }
