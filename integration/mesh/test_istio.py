"""What `oidc-gate istio` writes, under the stock istiod and agent."""

import contextlib
from collections.abc import Iterator

import pytest

from harness.client import Browser, request
from harness.envoy import COOKIE_SECRET, CURRENT, OLDEST
from harness.server import Json

from . import control_planes
from .cluster import Cluster
from .examples import all_settings
from .pod import Pod
from .site import FORGED, MCP_ROUTE, Site, soon

ADMIN = "http://127.0.0.1:15000"
HTTP, HTTPS, TEAM = "http://localhost:8000", "https://localhost:8443", "http://localhost:8090"
GUARDED = ["plugin", "oidc_gate.hold", "oidc_gate.guard"]


@pytest.fixture(scope="module")
def control_plane(cluster: Cluster) -> Iterator[Pod]:
    cluster.kubectl("create namespace team")
    with control_planes.istio(cluster) as istiod:
        cluster.helm_install(
            "istio-ingressgateway", control_planes.ISTIO_CHARTS / "gateway", "istio-system", {}
        )
        yield istiod


def proxy(site: Site, namespace: str, selector: str, envoy: str = CURRENT, having: str = "") -> Pod:
    site.cluster.put_secret(namespace, "oidc-gate", site.secrets)
    deployment = site.cluster.deployment(namespace, selector, having)
    # The authorities are where --ca-file says, as if the owner had mounted them.
    image = {**control_planes.istio_proxy_image(envoy), str(site.ca_file): site.ca_file}
    return Pod(site.cluster, deployment, "istio-proxy", image)


def ingress(site: Site, envoy: str = CURRENT) -> Pod:
    return proxy(site, "istio-system", "istio=ingressgateway", envoy).ready()


def our_filters(chain: Json) -> list[str]:
    names = [each["name"] for each in chain["filters"][-1]["typed_config"].get("http_filters", [])]
    return [name if name.startswith("oidc_gate.") else "plugin" for name in names if "oidc" in name]


def chains() -> dict[int, list[str]]:
    """Which of our filters the proxy has on each port."""
    dump = request(f"{ADMIN}/config_dump?resource=dynamic_listeners").json
    listeners = [entry.get("active_state", {}).get("listener", {}) for entry in dump.get("configs", [])]
    return {
        listener["address"]["socket_address"]["port_value"]: our_filters(chain)
        for listener in listeners
        for chain in listener.get("filter_chains", [])
    }


def test_a_gateway_that_a_team_shares(site: Site) -> None:
    site.settings["base_url"] = HTTPS
    site.apply_file("istio-gateway")
    site.install("istio", "--port 8000,8443,8443 --online")
    with ingress(site):
        site.verify_says(HTTPS)
        site.log_in_refresh_and_log_out(HTTPS, start=HTTP)
        site.shows_labels(ADMIN)

        assert chains() == {8000: GUARDED, 8443: GUARDED, 8090: []}
        # The team's port is open, and its route to the provider's host still has its own service.
        assert request(f"{TEAM}/team", FORGED).user == "root"

        site.install("istio", "--port 8443 --traffic-extension")
        site.cluster.kubectl("-n istio-system delete wasmplugin oidc-gate")
        soon(lambda: chains() == {8000: [], 8443: GUARDED, 8090: []}, "the switch")
        site.verify_says(HTTPS)
        site.log_in_refresh_and_log_out(HTTPS)


def test_a_gateway_of_the_gateway_api(site: Site) -> None:
    """Its route matches only /app and /mcp, and Istio refuses its provider's name in a ServiceEntry."""
    site.use_provider("id_legacy.localhost")
    site.settings["providers"] = [site.provider_settings()]
    site.settings["routes"].append(MCP_ROUTE)
    site.apply_file("istio-gateway-api")
    site.use_ready_path_during_an_outage()
    site.install("istio", f"--gateway edge --namespace web --probe {HTTP}")
    with proxy(site, "web", "gateway.networking.k8s.io/gateway-name=edge", having="/oauth2/ready") as pod:
        site.is_ready_only_once_the_outage_ends(pod, HTTP)
        site.verify_says(f"{HTTP}/app")
        site.log_in_refresh_and_log_out(HTTP, "/app/page")
        site.shows_labels(ADMIN)
        site.call_mcp_tools(HTTP)

    site.apply_file("istio-gateway")
    with ingress(site):
        soon(lambda: chains() == {8000: [], 8443: [], 8090: []}, "the other gateway")


def test_a_pod_of_the_ingress_gateway_is_ready_only_once_the_filter_is(site: Site) -> None:
    site.use_ready_path_during_an_outage()
    site.apply_file("istio-gateway")
    site.install("istio", f"--probe {HTTP}")
    undo = '[{"op":"remove","path":"/spec/template/spec/containers/0/startupProbe"}]'
    site.stack.callback(
        site.cluster.kubectl, f"-n istio-system patch deployment istio-ingressgateway --type json -p {undo}"
    )
    with proxy(site, "istio-system", "istio=ingressgateway") as pod:
        site.is_ready_only_once_the_outage_ends(pod, HTTP)


def test_day_two(site: Site) -> None:
    site.apply_file("istio-gateway")
    site.install("istio", "")
    with contextlib.ExitStack() as pod:

        def restart() -> None:
            pod.close()
            pod.enter_context(ingress(site))

        restart()
        site.day_two(TEAM, lambda: site.install("istio", ""), restart)


def test_two_instances_on_the_oldest_envoy(site: Site) -> None:
    site.secrets["SECOND_SECRET"] = COOKIE_SECRET[::-1]
    site.apply_file("istio-gateway")
    for name, secret in (("first", "COOKIE_SECRET"), ("second", "SECOND_SECRET")):
        site.settings |= {"name": name, "allowed_hosts": [f"{name}.test"], "other_hosts": "pass"}
        site.settings["session"] = {"secrets": [{"env": secret}]}
        site.install("istio", "--extra-env COOKIE_SECRET,SECOND_SECRET")

    with ingress(site, OLDEST):
        site.verify_says(f"{TEAM} --host second.test")
        for host in ("first.test", "second.test"):
            browser = Browser(f"http://{host}", {host: 8090}, site.browser(TEAM).tls)
            assert browser.fetch("/", FORGED).refusal == (401, "no_credential")
            assert browser.visit("/page").user == "alice"
        assert request("http://team.test:8090/", FORGED).user is None


def test_the_guard_refuses_what_the_plugin_has_not_decided(site: Site) -> None:
    """With a module that does nothing. Under Istio, a trap leads to a skipped filter only at times."""
    site.use_idle_module()
    site.apply_file("istio-gateway")
    site.install("istio", "")
    with ingress(site):
        site.verify_says(TEAM, "its guard has closed the site")
        assert not site.app.calls

        # Without the EnvoyFilter the same module lets anyone in, so it was the guard that refused.
        site.cluster.kubectl("-n istio-system delete envoyfilter oidc-gate")
        site.verify_says(TEAM, "so the app is open")
        assert site.app.calls


def test_a_sidecar(site: Site) -> None:
    site.apply_file("istio-sidecar")
    site.install("istio", "--sidecar app=web --namespace web")
    with proxy(site, "web", "app=web").ready():
        site.verify_says(HTTP)
        site.log_in_refresh_and_log_out(HTTP)

        assert request("http://other.internal:8082/", FORGED).user == "root"
        site.verify_says("http://localhost:8081", "not TCP")


def test_verify_names_a_wrong_label_and_a_missing_image(site: Site) -> None:
    site.apply_file("istio-gateway")
    site.install("istio", "")
    with pytest.raises(RuntimeError, match="patch"):  # The command for the pods finds none.
        site.install("istio", "--gateway istio=ingress")
    with ingress(site):
        site.verify_says(TEAM, "so the app is open")

        image, site.image = site.image, site.image + "-missing"
        site.install("istio", "")
        site.verify_says(TEAM, "could not fetch the module's image")

        site.image = image.replace("oci:", "docker:")
        site.install("istio", "")
        site.verify_says(TEAM)


def test_verify_names_a_missing_variable(site: Site) -> None:
    site.settings["session"]["secrets"].append({"env": "FORGOTTEN"})
    site.apply_file("istio-gateway")
    site.install("istio", "")
    with ingress(site) as pod:
        site.verify_says(TEAM, "a variable is missing")
        assert "FORGOTTEN" in pod.log


@pytest.mark.parametrize(
    "flags",
    [
        "--port 80,80 --image docker://registry.test/gate:1 --image-pull-secret 007",
        "--sidecar app=web,v=1 --namespace web --traffic-extension",
        "--gateway edge --namespace web",
        "--waypoint waypoint --service app,api --namespace web",
    ],
)
def test_every_example_is_accepted(site: Site, flags: str) -> None:
    """By the API server and by istiod's webhook."""
    for name, site.settings in all_settings().items():
        done = site.command("istio", flags)
        assert done.returncode == 0, (name, done.stderr)
        site.cluster.kubectl("apply --dry-run=server -f -", done.stdout)
