"""What istiod sends a waypoint. Only Istio's own build of Envoy could carry traffic with it."""

import json
import re
from collections.abc import Iterator

import pytest

from harness.client import request
from harness.envoy import CURRENT
from harness.server import Json

from . import control_planes
from .cluster import Cluster
from .control_planes import ISTIO_BOOTSTRAP
from .pod import Pod
from .site import Site, soon
from .test_istio import GUARDED, our_filters

ISTIOD = "http://127.0.0.1:15014"


@pytest.fixture(scope="module")
def control_plane(cluster: Cluster) -> Iterator[Pod]:
    with control_planes.istio(cluster, "ambient") as istiod:
        yield istiod


def sent_to(pod: Pod, kind: str) -> list[Json]:
    reply = request(f"{ISTIOD}/debug/config_dump?proxyID={pod.name}.web&types={kind}")
    # Unlike Envoy, istiod writes keys in camel case.
    text = re.sub(r'"\w+":', lambda key: re.sub("[A-Z]", r"_\g<0>", key[0]).lower(), reply.text)
    return list(json.loads(text).get("configs", [])) if reply.status == 200 else []


def filters_by_service(pod: Pod) -> dict[str, list[str]]:
    """Istio names a chain `inbound-vip|80|http|app.web.svc.cluster.local`."""
    chains = [chain for listener in sent_to(pod, "lds") for chain in listener.get("filter_chains", [])]
    return {
        chain["name"].rpartition("|")[2].partition(".")[0]: our_filters(chain)
        for chain in chains
        if chain.get("name", "").startswith("inbound-vip|")
    }


def test_a_waypoint_gets_the_filters_and_the_clusters(site: Site) -> None:
    odd = {"name": "odd", "issuer": "https://id_legacy.localhost", "audiences": ["app"]}
    site.settings["providers"].append(odd)
    site.apply_file("istio-waypoint")
    site.install("istio", "--waypoint waypoint --namespace web")
    site.cluster.put_secret("web", "oidc-gate", site.secrets)
    deployment = site.cluster.deployment("web", "gateway.networking.k8s.io/gateway-name=waypoint", "envFrom")

    # Stock Envoy would not start with this extension of Istio's.
    image, bootstrap = dict(control_planes.istio_proxy_image(CURRENT)), site.folder / "bootstrap.json"
    bootstrap.write_text(image[ISTIO_BOOTSTRAP].read_text().replace("if .metadata_discovery", "if false"))
    with Pod(site.cluster, deployment, "istio-proxy", image | {ISTIO_BOOTSTRAP: bootstrap}) as pod:
        soon(lambda: filters_by_service(pod) == {"app": GUARDED, "team": GUARDED}, "the filters")
        clusters = {cluster["name"]: json.dumps(cluster) for cluster in sent_to(pod, "cds")}
        for name in (
            f"outbound|18443||id.localhost.{site.idp.port}.oidc-gate.invalid",
            "oidc_gate|443||id_legacy.localhost",
        ):
            assert "UpstreamTlsContext" in clusters[name]

        site.install("istio", "--waypoint waypoint --service app --namespace web")
        soon(lambda: filters_by_service(pod) == {"app": GUARDED, "team": []}, "the chosen Service")
