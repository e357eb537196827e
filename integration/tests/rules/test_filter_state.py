"""What the filter publishes for Envoy's access log and RBAC filter."""

import pytest

from harness.client import bearer
from harness.envoy import TYPES
from support import check, settings_for

ENTRIES = ["outcome", "user", "provider", "impersonator", "error", "roles", "claims.email", "claims./org/id"]


def log_every_entry(bootstrap):
    fields = {name: f"%FILTER_STATE(wasm.oidc_gate.{name}:PLAIN)%" for name in ENTRIES}
    log = bootstrap.manager["access_log"][0]["typed_config"]
    log["log_format"]["json_format"] = fields | {"path": "%PATH(NQ:PATH)%"}


def published(gate, path, headers):
    gate.get(path, headers)
    return {name: value for name, value in gate.access_log(path).items() if value and name != "path"}


def test_the_setting_chooses_the_entries_and_the_outcome_always_stays(start, idp):
    idp.user |= {"roles": ["staff", "a,b"], "org": {"id": 7}}
    gate = start(edit=log_every_entry, routes=[{"prefix": "/admin", "require": {"roles": ["boss"]}}])
    token = bearer(idp.token())
    assert published(gate, "/default", token) == {
        "outcome": "allowed",
        "user": "alice",
        "provider": "default",
    }

    gate.reload(filter_state=[])
    assert gate.get("/", token).user == "alice"
    assert published(gate, "/none", token) == {"outcome": "allowed"}
    assert list(published(gate, "/admin/none", token)) == ["outcome"]

    gate.reload(
        filter_state=["error", "roles", "claims.email", "claims./org/id"], headers={"x-user": "$user"}
    )
    added = {"roles": "staff,a%2Cb", "claims.email": "alice@example.com", "claims./org/id": "7"}
    assert published(gate, "/token", token) == added | {"outcome": "allowed"}
    assert published(gate, "/session", gate.logged_in().cookie_header) == added | {"outcome": "allowed"}
    assert published(gate, "/admin/more", token).items() >= (added | {"error": "forbidden"}).items()
    assert "claims.email" not in published(gate, "/unverified", bearer(idp.token(email_verified=False)))


def test_envoys_rbac_decides_by_roles_and_claims(start, idp):
    def state(name, match):
        return {"filter_state": {"key": f"wasm.oidc_gate.{name}", "string_match": match}}

    both = [
        state("roles", {"safe_regex": {"regex": "(.*,)?ops(,.*)?"}}),
        state("claims.team", {"exact": "red"}),
    ]
    policy = {"permissions": [{"any": True}], "principals": [{"and_ids": {"ids": both}}]}
    rbac = {"@type": f"{TYPES}filters.http.rbac.v3.RBAC", "rules": {"policies": {"red-ops": policy}}}
    gate = start(
        edit=lambda b: b.insert_after_gate({"name": "own", "typed_config": rbac}),
        filter_state=["roles", "claims.team"],
    )
    for roles, team, status in [
        (["staff", "ops"], "red", 200),
        (["staff", "ops"], "blue", 403),
        (["staff", "ops"], None, 403),
        (["devops"], "red", 403),
        (["staff,ops"], "red", 403),
    ]:
        assert gate.get("/", bearer(idp.token(roles=roles, team=team))).status == status, (roles, team)


def test_the_guard_still_refuses_what_the_filter_did_not_see(start, idp):
    gate = start(filter_state=["roles"])
    assert gate.get("/", bearer(idp.token())).user == "alice"

    gate.bootstrap.filters.remove(gate.bootstrap.gate)
    gate.reload()
    assert gate.get("/", bearer(idp.token())).text == "RBAC: access denied"


@pytest.mark.parametrize(
    ("entry", "cause"), [("role", "roles"), ("email", "claims.email"), ("claims.", "claim")]
)
def test_an_unknown_entry_is_refused(idp, entry, cause):
    done = check(settings_for(idp, filter_state=["user", entry]))
    assert done.returncode == 1 and "filter_state[1]" in done.stderr and cause in done.stderr
