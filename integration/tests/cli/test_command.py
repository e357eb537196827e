"""Envoy on what `oidc-gate envoy` writes."""

import types

import pytest

from command import ENV, EXAMPLES, command, envoy_for
from harness.app import App
from harness.certificates import Certificate, client_context
from harness.client import Browser, bearer, post_form, request
from harness.envoy import COOKIE_SECRET, CURRENT, OLDEST, Bootstrap
from harness.process import ROOT, eventually, free_port
from harness.provider import Provider
from harness.server import Answer
from support import grpc_app, grpc_who_am_i, running, settings_for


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


def test_each_member_of_the_store_gets_a_cluster_that_closes_idle_connections(stack, app, idp):
    members = [stack.enter_context(Provider()) for _ in range(2)]
    for member in members:
        member.fault = lambda _: Answer(503)
    store = {"etcd": [member.url for member in members], "user": "gate", "password": "s3cret"}
    session = {"secrets": [{"env": "COOKIE_SECRET"}], "store": store}
    written = envoy_for(
        "-", app, settings=settings_for(idp, {"client_secret": {"env": "CLIENT_SECRET"}}, session)
    )
    assert "s3cret" not in written.stdout

    env = ENV | {"OIDC_GATE_SESSION_STORE_PASSWORD": "s3cret"}
    gate = stack.enter_context(running(Bootstrap(written.stdout), env))
    eventually(lambda: all(member.calls for member in members), "a call to each member")
    eventually(lambda: gate.stat(f"cluster.port-{idp.port}.upstream_cx_idle_timeout"), "an idle timeout", 30)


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
        online = ["--online", "--ca-file", authority.path]
        for arguments in (["check", "-"], ["istio", "-"], ["envoy", "-", "--upstream=http://app"]):
            api = {"providers": [{"issuer": idp.issuer, "audiences": ["app"], "cluster": "idp"}]}
            command(*arguments, *online, settings=api, status=1 if flaw else 0)


def test_the_generated_configuration_carries_grpc(stack, idp):
    app = types.SimpleNamespace(port=stack.enter_context(grpc_app()))
    settings = {"providers": [{"issuer": idp.issuer, "audiences": ["app"]}]}
    gate = stack.enter_context(
        running(Bootstrap(envoy_for("-", app, "--upstream-http2", settings=settings).stdout))
    )
    assert grpc_who_am_i(gate, bearer(idp.token())) == b"alice"


def test_several_apps_by_host_and_prefix_each_with_its_own_protocol(stack, app, idp):
    api, wiki, tenants = (stack.enter_context(App()) for _ in range(3))
    places = {"/api/": api, "Wiki.test": wiki, "*.tenants.test/files": tenants}
    flags = [f"--upstream={place}=http://127.0.0.1:{server.port}" for place, server in places.items()]
    flags.append(f"--upstream=/demo.Who=h2c://127.0.0.1:{stack.enter_context(grpc_app())}")
    settings = {"providers": [{"issuer": idp.issuer, "audiences": ["app"]}]}
    gate = stack.enter_context(running(Bootstrap(envoy_for("-", app, *flags, settings=settings).stdout)))

    for host, path, expected in [
        ("any.test", "/apix", app),
        ("any.test", "/api", api),
        ("any.test", "/api/jobs?all", api),
        ("wiki.test:8443", "/api", wiki),
        ("wiki.test.", "/", wiki),
        ("a.tenants.test", "/files/1", tenants),
        ("a.tenants.test", "/api", api),
        ("a.tenants.test", "/", app),
    ]:
        expected.calls.clear()
        assert gate.get(path, {"host": host}).status == 401
        assert gate.get(path, bearer(idp.token()) | {"host": host}).user == "alice"
        assert [call.target for call in expected.calls] == [path], host
    assert grpc_who_am_i(gate, bearer(idp.token())) == b"alice"


def test_the_login_host_needs_no_app(stack, app, idp):
    session = {"secrets": [{"env": "COOKIE_SECRET"}], "domain": "corp.test"}
    settings = settings_for(idp, {"client_secret": {"env": "CLIENT_SECRET"}, "cluster": None}, session)
    settings |= {"base_url": "http://auth.corp.test", "allowed_hosts": ["*.corp.test"]}
    ports = ["--listen", f"127.0.0.1:{free_port()}", "--admin", f"127.0.0.1:{free_port()}"]
    upstream = f"--upstream=wiki.corp.test=http://127.0.0.1:{app.port}"
    bootstrap = Bootstrap(command("envoy", "-", upstream, *ports, settings=settings).stdout)
    gate = stack.enter_context(running(bootstrap, ENV))

    browser = Browser("http://wiki.corp.test", dict.fromkeys(["auth.corp.test", "wiki.corp.test"], gate.port))
    browser.jars["wiki.corp.test"] = browser.jars.setdefault("auth.corp.test", {})
    assert browser.visit("/page").user == "alice"
    headers = {"host": "auth.corp.test", "content-type": "application/x-www-form-urlencoded"}
    body = f"logout_token={idp.logout_token()}".encode()
    assert gate.get("/oauth2/backchannel-logout", headers, "POST", body).status == 200
    eventually(lambda: browser.fetch("/page").refusal == (401, "logged_out"), "the logout")


@pytest.mark.parametrize(
    ("upstreams", "words"),
    [
        ("http://a http://b", "two apps for */"),
        ("x.test/a=http://a X.test/a/=http://b", "two apps for x.test/a/"),
        ("http://a/path", "without a path"),
        ("x.test:80=http://a", "without a port"),
        ("/a/*=http://a", "a prefix such as /api"),
        ("a:8080", "http, https, h2c or h2"),
    ],
)
def test_upstreams_that_make_no_sense_are_named(upstreams, words):
    flags = [f"--upstream={upstream}" for upstream in upstreams.split()]
    done = command("envoy", EXAMPLES[0], *flags, status=None)
    assert done.returncode and not done.stdout and words in done.stderr


def test_the_module_is_found_from_any_directory(app, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = Bootstrap(envoy_for(EXAMPLES[0], app).stdout).plugin["vm_config"]["code"]
    assert code["local"]["filename"] == str(ROOT / "dist/oidc_gate.wasm")


@pytest.mark.parametrize("version", [OLDEST, CURRENT])
def test_the_access_log_says_who_did_what_and_why_it_was_refused(app, idp, version):
    secrets = {"client_secret": {"env": "CLIENT_SECRET"}}, {"secrets": [{"env": "COOKIE_SECRET"}]}
    settings = settings_for(idp, *secrets, routes=[{"prefix": "/admin", "require": {"roles": ["admin"]}}])
    with running(Bootstrap(envoy_for("-", app, settings=settings).stdout), ENV, version) as gate:
        gate.logged_in()  # `running` looks for the callback's code in the log.
        gate.get("/admin/1?key=s3cret", bearer(idp.token()) | {"host": "shop.test"}, "DELETE")
        expected = {"client": "127.0.0.1", "method": "DELETE", "host": "shop.test", "status": 403}
        expected |= {"user": "alice", "outcome": "denied", "error": "forbidden"}
        assert expected.items() <= gate.access_log("/admin/1").items()

        post_form(f"{gate.url}/oauth2/backchannel-logout", {"logout_token": idp.logout_token()})
        line = gate.access_log("/oauth2/backchannel-logout")
        assert (line["method"], line["status"]) == ("POST", 200)
        gate.get("/preflight", method="OPTIONS")
        assert gate.access_log("/preflight")["method"] == "OPTIONS"
