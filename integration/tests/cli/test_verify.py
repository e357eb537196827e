"""`oidc-gate verify`, against sites that are right and sites that are wrong in each way."""

import pytest

from command import command
from harness.envoy import WASM
from harness.process import free_port
from harness.server import Answer, Server

ROUTES = [
    {"prefix": "/öffentlich", "access": "public"},
    {"prefix": "/open", "access": "public"},
    {"prefix": "/maybe", "access": "optional"},
    {"path": "/admin", "methods": ["DELETE"], "require": {"roles": ["admin"]}},
    {"prefix": "/", "hosts": ["other.test"]},
]


def verify(gate, *flags, status=0, url=None, **changes):
    """`changes` make the file differ from what the site runs."""
    settings = gate.bootstrap.settings | changes
    return command("verify", "-", url or gate.url, *flags, settings=settings, env={}, status=status)


def test_a_right_site_passes_and_gets_only_harmless_requests(start, app, idp):
    gate = start(routes=ROUTES)
    app.calls.clear()
    report = verify(gate).stdout
    for line in [
        "ok       GET / with forged identity headers is refused: 401 no_credential",
        "ok       GET /%C3%B6ffentlich reaches the app: 200",
        "ok       GET /maybe as another user is refused",
        "skipped  routes[3] is not for GET",
        "skipped  routes[4] is for other hosts",
        f"names the client app and {gate.url}/oauth2/callback",
        "back-channel logout with a false token is read and refused",
    ]:
        assert line in report
    assert {call.method for call in app.calls} == {"GET"} and not idp.seen("/authorize")

    gate.reload(unauthenticated="redirect", base_url="https://app.test", allowed_hosts=["app.test"])
    assert "https://app.test/oauth2/callback" in verify(gate, "--host", "app.test").stdout
    assert "--host" in verify(gate, status=1).stderr


def test_several_providers_pushed_requests_and_an_api_pass(start, idp, other_idp):
    other_idp.discovery_changes = {"pushed_authorization_request_endpoint": f"{other_idp.url}/par"}
    other_idp.routes["/par"] = lambda _: Answer(201, {"request_uri": "urn:1", "expires_in": 60})
    providers = [idp.settings(name="staff"), other_idp.settings(name="partners", pushed_authorization=True)]
    routes = [{"prefix": "/partners", "provider": "partners"}, {"prefix": "/", "provider": "staff"}]
    gate = start(providers=providers, routes=routes)
    report = verify(gate).stdout
    assert "staff names the client app and" in report and "partners names the client app, and has" in report

    api = {"issuer": idp.issuer, "cluster": f"port-{idp.port}", "audiences": ["app"]}
    gate.reload(providers=[api], routes=None, session=None)
    assert "login" not in verify(gate).stdout


def test_a_site_that_runs_another_configuration_fails(start, idp):
    gate = start(routes=ROUTES)
    for changes, line, cause in [
        (
            {"routes": [{"prefix": "/open"}]},
            "GET /open should be refused, and got 200",
            "another configuration",
        ),
        (
            {"routes": [{"path": "/x", "access": "public"}]},
            "GET /x should reach the app",
            "another configuration",
        ),
        ({"headers": {"x-user": "$user"}}, "the app shows them", "forged identity headers"),
        ({"providers": [idp.settings(client_id="new")]}, 'another client, "app"', "another configuration"),
        ({"paths": {"callback": "/back"}}, f"should return to {gate.url}/back", "another configuration"),
        ({"routes": [{"prefix": "/", "access": "public"}]}, "", "nothing shows the filter"),
    ]:
        done = verify(gate, status=1, **changes)
        assert line in done.stdout and cause in done.stderr, changes


def skip_the_filter(bootstrap):
    bootstrap.filters_of(WASM)[0]["disabled"] = True


def forget_the_filter(bootstrap):
    skip_the_filter(bootstrap)
    bootstrap.remove_guard()


def lose(cluster):
    def edit(bootstrap):
        for each in bootstrap.clusters:
            if each["name"].startswith(cluster):
                endpoint = each["load_assignment"]["endpoints"][0]["lb_endpoints"][0]["endpoint"]
                endpoint["address"]["socket_address"]["port_value"] = free_port()

    return edit


def believe_it_is_https(bootstrap):
    bootstrap.manager["scheme_header_transformation"] = {"scheme_to_overwrite": "https"}


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (forget_the_filter, "so the app is open"),
        (skip_the_filter, "its guard has closed the site"),
        (lose("app"), "the app does not answer"),
        (lose("port-"), "cannot use its provider"),
        (believe_it_is_https, "set base_url"),
        (lambda bootstrap: bootstrap.remove_buffer(), "back-channel logouts are lost"),
    ],
)
def test_a_wrong_deployment_fails_with_its_cause(start, app, edit, cause):
    gate = start(edit=edit, routes=ROUTES, provider={"timeout_ms": 300})
    app.calls.clear()
    done = verify(gate, status=1)
    assert "FAILED" in done.stdout and cause in done.stderr and done.stderr.count("\n") == 1
    assert {call.method for call in app.calls} <= {"GET"}


def test_other_refusals_are_not_taken_for_the_filters(shared):
    class Site(Server):
        def handle(self, _):
            return self.answer

    gate, _ = shared
    with Site() as site:
        for site.answer, cause in [
            (Answer(401, {"error": "no_credential"}), "so the app is open"),
            (Answer(302, headers={"location": "/signin"}), "so the app is open"),
            (Answer(301, headers={"location": "https://app.test/"}), "verify that one"),
            (Answer(500), "a variable is missing"),
        ]:
            url = f"http://127.0.0.1:{site.port}"
            assert cause in verify(gate, url=url, status=1, unauthenticated="redirect").stderr
    assert "does not answer" in verify(gate, url=f"http://127.0.0.1:{free_port()}", status=1).stderr
