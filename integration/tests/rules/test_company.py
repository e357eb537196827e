"""examples/company.yaml in Envoy: rule trees, networks, captures, API keys and audiences."""

import base64
import hashlib
import json

import bcrypt
import pytest

from command import command
from examples import load
from harness.client import NAVIGATE, bearer, request
from harness.process import eventually
from support import on_every_worker

CASES = [*load("cases/company"), *load("cases/dry-run")]
STATUS = {"allowed": 200, "public": 200, "dry_run": 200, "unauthenticated": 401, "denied": 403}


def new_key(*arguments):
    key, entry = command("api-key", *arguments).stdout.splitlines()
    return key, json.loads(entry)


def behind_a_balancer(bootstrap):
    bootstrap.manager["xff_num_trusted_hops"] = 1


def test_envoy_agrees_with_the_test_command_on_every_case(start, idp):
    example = load("company")
    provider = {name: example["providers"][0][name] for name in ("name", "role_map", "only_mapped_roles")}
    key, entry = new_key("ci", "--roles", "deployer", "--expires", "2040-01-01")
    routes = load("dry-run")["routes"] + example["routes"]
    gate = start(behind_a_balancer, provider=provider, routes=routes, api_keys={"keys": [entry]})

    def credential(case):
        if "user" not in case:
            return {}
        if case.get("credential") == "api_key":
            return {"x-api-key": key}
        groups = [provider["role_map"][role][0] for role in case.get("roles", [])]
        idp.user = {"sub": case["user"], "groups": groups} | case.get("claims", {})
        return bearer(idp.token()) if "credential" in case else gate.logged_in().cookie_header

    forged = dict.fromkeys(["x-webauth-user", "x-access-token", "x-forwarded-user"], "forged")
    for case in CASES:
        method, target = case["request"].split()
        address = {"x-forwarded-for": f"192.0.2.1, {case.get('from', '203.0.113.1')}"}
        response = gate.get(target, credential(case) | address | forged, method)
        assert response.status == STATUS[case["expect"]], case
        if response.status == 200:
            assert not {"forged", key} & set(response.seen.values()), case
        else:
            assert "routes[" not in response.text
        for name, value in case.get("app_gets", {}).items():
            assert response.seen.get(name) == value or response.seen[name] in idp.access_tokens, case

    gate.logged('user "cal"', "any_of[1].not.roles", "routes[1].require")
    gate.logged("dry_run: would refuse", "department", "sales")
    eventually(lambda: gate.metric("dry_run_refusals") == 1, "the count")
    assert key not in gate.log


def test_a_password_opens_only_its_own_route(start):
    users = "backup:" + bcrypt.hashpw(b"secret", bcrypt.gensalt(4)).decode()
    routes = [{"prefix": "/backup", "require": {"credentials": ["password"]}}, *load("company")["routes"]]
    gate = start(routes=routes, basic_auth={"htpasswd": users}, api_keys={"keys": [new_key("ci")[1]]})
    password = {"authorization": "Basic " + base64.b64encode(b"backup:secret").decode()}
    paths = ["/backup", "/", "/grafana", "/deploy", "/users/backup"]
    assert [gate.get(path, password).status for path in paths] == [200, 403, 403, 403, 403]


def test_the_address_is_the_connections_whatever_the_client_says(start):
    routes = [
        {"prefix": "/admin", "require": {"networks": ["127.0.0.2"]}},
        {"prefix": "/closed", "access": "denied"},
    ]
    gate = start(routes=routes, allow_cors_preflight=True)
    cookie = gate.logged_in().cookie_header
    assert request(f"{gate.url}/admin", cookie, source="127.0.0.2").status == 200
    assert request(f"{gate.url}/admin", NAVIGATE, source="127.0.0.2").status == 302

    claimed = dict.fromkeys(["x-forwarded-for", "x-real-ip", "x-envoy-external-address"], "127.0.0.2")
    assert gate.get("/admin", cookie | claimed).refusal == (403, "forbidden")
    assert gate.get("/admin", NAVIGATE).refusal == (403, "forbidden")

    preflight = {"origin": "https://other.test", "access-control-request-method": "GET"}
    statuses = [gate.get(path, preflight, "OPTIONS").status for path in ("/", "/closed", "/a/../closed")]
    assert statuses == [200, 403, 403]


def test_a_bad_api_key_is_refused_and_no_key_reaches_the_app(start):
    (good, entry), (old, expired) = new_key("ci", "--roles", "a,b"), new_key("old", "--expires", "2020-01-01")
    routes = [{"prefix": "/public", "access": "public"}]
    gate = start(api_keys={"header": "X-Key", "keys": [entry, expired]}, routes=routes)

    seen = gate.get("/", {"x-key": good}).seen
    assert (seen["x-forwarded-user"], seen["x-forwarded-groups"]) == ("ci", "a,b")
    assert "x-key" not in seen | gate.get("/public", {"x-key": good}).seen

    session = list(gate.logged_in().cookie_header.items())
    for keys in [old], [good[:-1]], [entry["sha256"]], [good, good]:
        headers = session + [("x-key", key) for key in keys]
        assert gate.get("/", headers).refusal == (401, "api_key_refused")
    gate.logged('the key of "old" has expired')
    assert "ogk_" not in gate.log


@pytest.mark.parametrize("kind", ["jwt", "introspected"])
def test_a_token_that_was_accepted_on_one_route_does_not_open_another(start, idp, kind):
    routes = [
        {"prefix": "/a", "audiences": ["a"]},
        {"prefix": "/b", "audiences": ["b"]},
        {"prefix": "/mcp", "audiences": ["a"], "resource": "https://app.test/mcp"},
    ]
    gate = start(routes=routes, provider={"opaque_tokens": "introspection"})

    def statuses(audience):
        idp.access_tokens[f"for-{len(audience)}"] = {"aud": audience}
        token = idp.token(aud=audience) if kind == "jwt" else f"for-{len(audience)}"
        paths = ["/a", "/mcp", "/b", "/", "/a/../b"]
        return {tuple(gate.get(path, bearer(token)).status for path in paths) for _ in range(4)}

    assert statuses("a") == {(200, 200, 401, 401, 400)}
    assert statuses("app") == {(401, 401, 401, 200, 400)}
    assert statuses("https://app.test/mcp") == {(401, 401, 401, 401, 400)}


def test_a_claim_that_an_older_cookie_dropped_does_not_pass_for_an_absent_one(start, idp):
    gate = start(provider={"merge_userinfo": True})
    employee, stale = gate.logged_in(), gate.logged_in()
    del idp.refresh_tokens[list(idp.refresh_tokens)[-1]]
    idp.user, idp.id_changes = {"sub": "u-2", "employment": "contractor"}, {"employment": None}
    contractor = gate.logged_in()

    gate.reload(routes=[{"prefix": "/hr", "require": {"not": {"claims": {"employment": "contractor"}}}}])
    assert contractor.fetch("/").status == 200 and idp.refreshes == 0
    assert on_every_worker(lambda: contractor.fetch("/hr").refusal) == {(403, "forbidden")}
    assert on_every_worker(lambda: employee.fetch("/hr").status) == {200}
    assert idp.refreshes == 2
    assert stale.step("/hr").location.startswith(idp.url)


def test_an_operator_ends_a_users_keys_and_a_later_key_works(start):
    (key, entry), (other, other_entry) = new_key("ci"), new_key("security", "--roles", "operator")
    own_make = {"sha256": hashlib.sha256(b"made elsewhere").hexdigest(), "user": "ci"}
    keys = [entry, other_entry, own_make]
    gate = start(api_keys={"keys": keys}, revocation={"operators": {"roles": ["operator"]}})

    def statuses(key):
        return on_every_worker(lambda: gate.get("/", {"x-api-key": key}).status)

    assert statuses(key) == statuses("made elsewhere") == {200}
    order = {"x-api-key": other, "content-type": "application/json"}
    assert gate.get("/oauth2/end-sessions", order, "POST", b'{"user": "ci"}').status == 204
    eventually(lambda: statuses(key) == {401}, "the order")
    assert statuses("made elsewhere") == {401} and statuses(other) == {200}

    later, later_entry = new_key("ci")
    gate.reload(api_keys={"keys": [*keys, later_entry]})
    assert statuses(later) == {200} and statuses(key) == {401}
