"""What `oidc-gate envoy-gateway` writes, under the stock controller."""

import contextlib
import json
from collections.abc import Iterator

import pytest

from harness.certificates import Certificate
from harness.client import bearer, request
from harness.etcd import PASSWORD, USER, Etcd
from harness.process import free_port
from harness.server import Json

from . import control_planes
from .cluster import Cluster
from .control_planes import ENVOY_GATEWAY_NAMESPACE
from .examples import all_settings
from .pod import Pod
from .site import FORGED, MCP_ROUTE, Site, soon

HTTP, HTTPS, INTERNAL = "http://localhost:8000", "https://localhost:8443", "http://localhost:8090"
TEAM = "http://team.test:8000"


@pytest.fixture(scope="module")
def control_plane(cluster: Cluster) -> Iterator[Pod]:
    with control_planes.envoy_gateway(cluster) as controller:
        yield controller


@pytest.fixture(autouse=True)
def gateway(site: Site) -> None:
    create_gateway(site)


def create_gateway(site: Site) -> None:
    site.apply_file("envoy-gateway")
    (site.folder / "gateway.yaml").write_text(site.cluster.kubectl("-n web get gateway edge -o yaml"))


def install(site: Site, flags: str = "") -> str:
    return site.install("envoy-gateway", f"--gateway {site.folder}/gateway.yaml {flags}")


def add_route(site: Site, name: str, prefix: str, **more: object) -> None:
    rule = {"matches": [{"path": {"value": prefix}}], "backendRefs": [{"name": "app", "port": 80}]}
    spec = {"parentRefs": [{"name": "edge"}], "rules": [rule]} | more
    route = {"apiVersion": "gateway.networking.k8s.io/v1", "kind": "HTTPRoute", "spec": spec}
    site.apply(json.dumps(route | {"metadata": {"name": name, "namespace": "web"}}))


def proxy(site: Site, having: str = "envFrom") -> Pod:
    site.cluster.put_secret(ENVOY_GATEWAY_NAMESPACE, "oidc-gate", site.secrets)
    selector = "gateway.envoyproxy.io/owning-gateway-name=edge"
    deployment = site.cluster.deployment(ENVOY_GATEWAY_NAMESPACE, selector, having)
    return Pod(site.cluster, deployment, "envoy", control_planes.envoy_image())


def conditions(site: Site, kind: str) -> dict[str, Json]:
    ancestors = site.cluster.get(f"-n web {kind} oidc-gate-edge").get("status", {}).get("ancestors", [])
    return {each["type"]: each for ancestor in ancestors for each in ancestor["conditions"]}


def is_programmed(site: Site) -> bool:
    return conditions(site, "envoypatchpolicy").get("Programmed", {}).get("status") == "True"


def is_open(url: str) -> bool:
    response = request(url, FORGED)
    return response.status == 200 and response.user == "root"


def test_a_whole_gateway(site: Site) -> None:
    site.settings["routes"].append(MCP_ROUTE)
    add_route(site, "app", "/")
    install(site, "--online")
    with proxy(site):
        for url in (HTTP, HTTPS, INTERNAL, f"{HTTP} --host team.test"):
            site.verify_says(url)
        soon(lambda: is_programmed(site), "the patches' status")
        site.log_in_refresh_and_log_out(HTTPS)
        site.shows_labels("http://127.0.0.1:19000")
        site.call_mcp_tools(HTTP)

        # A new host is a new virtual host in Envoy. It is guarded from its first request.
        site.app.calls.clear()
        add_route(site, "later", "/", hostnames=["later.test"])

        def is_served() -> bool:
            assert request("http://later.test:8000/", FORGED).status == 401
            return "httproute/web/later" in request("http://127.0.0.1:19000/config_dump").text

        soon(is_served, "the new route")
        assert is_served() and not site.app.calls
        assert request("http://later.test:8000/", bearer(site.idp.token())).user == "alice"


def test_chosen_listeners_leave_the_others_alone(site: Site) -> None:
    site.settings["routes"].append({"prefix": "/app/mcp", "resource": f"{HTTP}/app/mcp"})
    site.settings |= {"base_url": HTTP, "oauth_server": {"redirect_uris": ["http://127.0.0.1/back"]}}
    add_route(site, "app", "/app")
    install(site, "--listener http,https")
    with proxy(site):
        site.verify_says(f"{HTTP}/app")
        site.log_in_refresh_and_log_out(HTTP, "/app/page")
        for document in ("oauth-protected-resource/app/mcp", "oauth-authorization-server"):
            assert request(f"{HTTP}/.well-known/{document}").status == 200
        assert is_open(f"{TEAM}/app") and is_open(f"{INTERNAL}/app")
        assert request(f"{TEAM}/oauth2/login").status == 404


def test_chosen_routes_leave_the_others_alone(site: Site) -> None:
    add_route(site, "app", "/app", hostnames=["localhost"])
    add_route(site, "app-two", "/", hostnames=["localhost"])
    add_route(site, "team", "/", hostnames=["team.test"])
    install(site, "--route app --listener http,https")
    with proxy(site):
        soon(lambda: request(f"{HTTP}/app").status == 401, "the policy")
        site.log_in_refresh_and_log_out(HTTP, "/app/page")
        assert is_open(f"{HTTP}/other") and is_open(f"{TEAM}/oauth2/login")


def test_a_routes_own_policy_does_not_replace_ours(site: Site) -> None:
    add_route(site, "app", "/")
    add_route(site, "own", "/own")
    install(site)
    site.use_idle_module()

    def add_policy(route: str) -> None:
        spec = {
            "targetRefs": [{"group": "gateway.networking.k8s.io", "kind": "HTTPRoute", "name": route}],
            "wasm": [{"code": {"type": "Image", "image": {"url": site.image}}}],
        }
        policy = {"apiVersion": "gateway.envoyproxy.io/v1alpha1", "kind": "EnvoyExtensionPolicy"}
        site.apply(json.dumps(policy | {"metadata": {"name": route, "namespace": "web"}, "spec": spec}))
        dump = "http://127.0.0.1:19000/config_dump?resource=dynamic_route_configs"
        soon(lambda: f"envoyextensionpolicy/web/{route}/" in request(dump).text, "the route's policy")

    with proxy(site):
        site.verify_says(HTTP)
        with site.watched(HTTP):
            add_policy("own")
            assert request(f"{HTTP}/own", FORGED).refusal == (401, "no_credential")
            assert request(f"{HTTP}/own", bearer(site.idp.token())).user == "alice"

            # Once no route is left to our policy, Envoy Gateway leaves the filter out.
            add_policy("app")
            site.verify_says(HTTP, "its guard has closed the site")


def test_a_missing_image_or_secret_closes_the_site(site: Site) -> None:
    add_route(site, "app", "/")
    image, site.image = site.image, site.image + "-missing"
    install(site)
    with proxy(site):
        site.verify_says(HTTP, "could not fetch the module's image")
        assert conditions(site, "envoyextensionpolicy")["Accepted"]["status"] == "False"

        site.image = image
        site.settings["session"]["secrets"].append({"env": "FORGOTTEN"})
        install(site)
        site.verify_says(HTTP, "a variable is missing")
    with proxy(site) as pod:
        site.verify_says(HTTP, "a variable is missing")
        assert "FORGOTTEN" in pod.log
    assert not site.app.calls


def test_the_provider_and_etcd_are_verified_and_cannot_be_reached_from_outside(site: Site) -> None:
    port, own = free_port(), Certificate(site.folder, None, site.authority, dns="etcd.localhost").path
    etcd = site.stack.enter_context(Etcd(1, [f"--cert-file={own}", f"--key-file={own}"], tls_port=port))
    store = {"etcd": f"https://etcd.localhost:{port}", "user": USER, "password": {"env": "ETCD_PASSWORD"}}
    site.settings["session"]["store"], site.secrets["ETCD_PASSWORD"] = store, PASSWORD
    add_route(site, "app", "/app")
    install(site)
    with proxy(site):
        site.verify_says(f"{HTTP}/app")
        site.log_in_refresh_and_log_out(HTTP, "/app")
        soon(etcd.stored, "the logouts in etcd")

        admin = "http://127.0.0.1:19000/config_dump?resource="
        assert request(admin + "dynamic_active_clusters").text.count('"name": "oidc_gate|') == 2
        for resource in ("dynamic_route_configs", "dynamic_listeners"):
            assert '"oidc_gate|' not in request(admin + resource).text.replace('\\"oidc_gate|', "")
        for host, path in (
            (f"id.localhost:{site.idp.port}", "/keys"),
            (f"etcd.localhost:{port}", "/version"),
        ):
            assert request(HTTP + path, bearer(site.idp.token()) | {"host": host}).status == 404

        site.use_provider("id.localhost", certified_as="other.test")
        site.settings["providers"] = [site.provider_settings()]
        install(site)
        browser = site.browser(HTTP)
        soon(lambda: browser.step("/app").refusal == (503, "provider_unavailable"), "the refusal")
        assert not site.idp.calls


def test_day_two(site: Site) -> None:
    add_route(site, "app", "/")
    install(site)
    with contextlib.ExitStack() as pod:

        def restart() -> None:
            pod.close()
            pod.enter_context(proxy(site)).ready()

        restart()
        site.day_two(HTTP, lambda: install(site), restart)


def test_the_pod_is_ready_only_once_the_filter_is(site: Site) -> None:
    site.use_ready_path_during_an_outage()
    add_route(site, "app", "/app", hostnames=["app.test"])
    install(site, "--probe http://app.test:8000")
    with proxy(site, "/oauth2/ready") as pod:
        site.is_ready_only_once_the_outage_ends(pod, "http://app.test:8000")


def check_every_listener_with_http3(site: Site, flags: str = "") -> None:
    add_route(site, "app", "/")
    target = {"group": "gateway.networking.k8s.io", "kind": "Gateway", "name": "edge", "sectionName": "https"}
    policy = {"apiVersion": "gateway.envoyproxy.io/v1alpha1", "kind": "ClientTrafficPolicy"}
    spec = {"targetRefs": [target], "http3": {}}
    site.apply(json.dumps(policy | {"metadata": {"name": "http3", "namespace": "web"}, "spec": spec}))
    install(site, f"--http3 {flags}")
    with proxy(site):
        for url in (HTTP, HTTPS, INTERNAL):
            site.verify_says(url)
        soon(lambda: is_programmed(site), "the patches' status")
        site.log_in_refresh_and_log_out(HTTPS)

        dump = request("http://127.0.0.1:19000/config_dump?resource=dynamic_listeners").json["configs"]
        [quic] = (text for text in map(json.dumps, dump) if '"UDP"' in text)
        assert '"name": "oidc_gate.hold"' in quic and '"name": "oidc_gate.guard"' in quic


def test_http3_has_the_buffer_and_the_guard_too(site: Site) -> None:
    check_every_listener_with_http3(site)


def test_a_listener_without_routes_does_not_keep_the_others_from_working(site: Site) -> None:
    add_route(site, "app", "/", parentRefs=[{"name": "edge", "sectionName": "https"}])
    install(site)
    with proxy(site):
        site.verify_says(HTTPS)
        site.log_in_refresh_and_log_out(HTTPS)

        site.app.calls.clear()
        add_route(site, "later", "/", parentRefs=[{"name": "edge", "sectionName": "internal"}])
        soon(lambda: request(INTERNAL, FORGED).status == 401, "the new route")
        assert not site.app.calls


def test_every_example_is_accepted(site: Site) -> None:
    """By the API server, and by the controller, which checks each patched resource as Envoy's types say."""
    add_route(site, "app", "/")
    for name, site.settings in all_settings().items():
        install(site)

        def is_accepted(kind: str, condition: str) -> bool:
            generation = site.cluster.get(f"-n web {kind} oidc-gate-edge")["metadata"]["generation"]
            found = conditions(site, kind).get(condition, {})
            return (found.get("status"), found.get("observedGeneration")) == ("True", generation)

        soon(lambda: is_accepted("envoyextensionpolicy", "Accepted"), name)
        soon(lambda: is_accepted("envoypatchpolicy", "Programmed"), name)
