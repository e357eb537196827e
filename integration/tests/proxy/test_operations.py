"""Metrics, protocols, Envoy versions, and several instances."""

import hashlib
import re

import grpc
import pytest

from harness.client import Browser, bearer, post_form
from harness.envoy import CURRENT, OLDEST, Bootstrap
from harness.native import lua
from harness.process import eventually, free_port
from harness.provider import DISCOVERY
from http2 import http2
from support import expired_session, grpc_app, grpc_who_am_i, on_every_worker, settings_for


def test_metrics_reach_prometheus(start, idp):
    gate = start(edit=lambda bootstrap: bootstrap.document.update(stats_flush_interval="0.1s"))
    browser = expired_session(gate, idp)
    assert {browser.fetch().status for _ in range(16)} == {200}
    gate.get("/")
    browser.step("/oauth2/logout")
    expected = {
        "decisions_allowed": 16,
        "decisions_redirected": 1,
        "decisions_unauthenticated": 1,
        "decisions_answered": 2,
        "logins_started": 1,
        "logins_succeeded": 1,
        "login_ms_count": 1,
        "refreshes_succeeded": 1,
        "refresh_ms_count": 1,
        "logouts": 1,
        "provider_calls": 5,
        "provider_call_ms_count": 5,
    }

    def scrape():
        lines = re.findall(r"^oidc_gate_(\w+)\{\} (\S+)", gate.admin("/stats/prometheus").text, re.M)
        return {name: float(value) for name, value in lines}

    eventually(lambda: expected.items() <= scrape().items())
    found = scrape()
    assert found["cache_hits"] >= 13 and found["cache_hits"] + found["cache_misses"] == 16
    assert found["vm_memory_bytes"] > 1e6


@pytest.mark.parametrize("protocol", ["HTTP/1.1", "HTTP/2"])
@pytest.mark.parametrize("version", [OLDEST, CURRENT])
def test_the_main_flows(start, idp, version, protocol):
    gate = start(version=version)
    browser = gate.browser()
    if protocol == "HTTP/2":
        browser.send = http2
    assert browser.fetch("/", bearer(idp.token())).user == "alice"
    assert browser.visit("/a?b").json["target"] == "/a?b"
    assert "Signed out" in browser.visit("/oauth2/logout").text and browser.fetch().status == 401

    browser.jars, body = expired_session(gate, idp).jars, b"x" * 3_000_000
    idp.delay("/token", 0.3)
    upload = browser.fetch("/", method="POST", body=body)
    assert upload.json["body_sha256"] == hashlib.sha256(body).hexdigest() and upload.set_cookies
    logout = browser.fetch(
        "/oauth2/backchannel-logout", method="POST", body=f"logout_token={idp.logout_token()}".encode()
    )
    assert logout.status == 200
    eventually(lambda: browser.fetch().status == 401)


def test_what_only_http_2_can_carry(start):
    gate = start(routes=[{"prefix": "/admin"}, {"prefix": "/", "access": "public"}])
    assert http2(f"{gate.url}/admin\xa0").refusal == (400, "path_ambiguous")
    with pytest.raises(ConnectionError):
        http2(f"{gate.url}/", {"x-\xff": "y"})


def test_forged_trailers_are_removed(start):
    report = """function envoy_on_request(h)
      h:body()
      local user, other = h:trailers():get("x-forwarded-user"), h:trailers():get("x-other")
      local removed = h:trailers():get("x-old-user")
      h:respond({[":status"] = "200"}, tostring(user) .. " " .. tostring(removed) .. " " .. other)
    end"""
    routes = [{"prefix": "/", "access": "public"}]
    gate = start(lambda b: b.insert_after_gate(lua(report)), routes=routes, remove_headers=["x-old-*"])
    trailers = {"x-forwarded-user": "root", "x-old-user": "root", "x-other": "kept"}
    assert http2(gate.url + "/", method="POST", body=b"x", trailers=trailers).text == "nil nil kept"


@pytest.mark.parametrize("version", [OLDEST, CURRENT])
def test_grpc_clients_get_a_grpc_status(start, stack, idp, version):
    port = stack.enter_context(grpc_app())
    settings = {
        "require": {"roles": ["staff"]},
        "unauthenticated": "redirect",
        "provider": {"opaque_tokens": "userinfo"},
    }
    gate = start(edit=lambda b: b.add_route("/demo.Who", port, http2=True), version=version, **settings)
    assert grpc_who_am_i(gate, bearer(idp.token())) == b"alice"
    del idp.routes["/userinfo"]
    for headers, status, code in [
        ({}, grpc.StatusCode.UNAUTHENTICATED, "no_credential"),
        (bearer(idp.token(roles=[])), grpc.StatusCode.PERMISSION_DENIED, "forbidden"),
        (bearer("opaque"), grpc.StatusCode.UNAVAILABLE, "provider_misconfigured"),
    ]:
        with pytest.raises(grpc.RpcError) as refusal:
            grpc_who_am_i(gate, headers)
        assert (refusal.value.code(), refusal.value.details().partition(":")[0]) == (status, code)


def test_two_instances_in_one_envoy_share_nothing(start, idp, other_idp):
    """They run in the same VMs, and their providers claim the same issuer, key id and user."""
    other_idp.issuer, other_idp.keys[0].kid = idp.issuer, idp.keys[0].kid
    second = free_port()

    def edit(bootstrap):
        twin = Bootstrap.of(
            settings_for(other_idp, {"discovery_url": other_idp.url + DISCOVERY}, name="second"), 1, second
        )
        bootstrap.document["static_resources"]["listeners"].append(twin.listener | {"name": "second"})
        bootstrap.add_cluster(f"port-{other_idp.port}", other_idp.port)

    gate = start(edit=edit)
    one, two = gate.logged_in(), Browser(f"http://localhost:{second}")
    assert two.visit().user == "alice"
    for browser, own, foreign in [(one, idp, other_idp), (two, other_idp, idp)]:
        assert on_every_worker(lambda b=browser, p=own: b.fetch("/", bearer(p.token())).status) == {200}
        assert on_every_worker(lambda b=browser, p=foreign: b.fetch("/", bearer(p.token())).status) == {401}
    assert (
        post_form(
            f"{gate.url}/oauth2/backchannel-logout", {"logout_token": idp.logout_token(sid=None, sub="u-1")}
        ).status
        == 200
    )
    eventually(lambda: on_every_worker(lambda: one.fetch().status) == {401})
    assert on_every_worker(lambda: two.fetch().status) == {200}
    eventually(lambda: (gate.metric("logouts"), gate.stat("wasmcustom.second.logins_succeeded")) == (1, 1))
    assert gate.stat("wasmcustom.second.logouts") == 0
