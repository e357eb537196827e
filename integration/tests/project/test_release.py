"""All that earlier releases offered is still there. Their cookies and error codes are checked in tests/."""

import json
import os
import re
import subprocess
from pathlib import Path

import jsonschema
import pytest
import yaml

import surface
from command import ENV
from harness import release
from harness.client import bearer
from harness.envoy import Bootstrap
from harness.process import ROOT, free_port
from support import running

COMMAND = ROOT / "target/debug/oidc-gate"


@pytest.fixture(params=release.COMMITS)
def record(request):
    return ROOT / f"tests/fixtures/release-{request.param}"


def recorded(file):
    lines = set(file.read_text().splitlines())
    assert lines
    return lines


def test_keys_flags_and_make_targets_remain(record):
    assert not recorded(record / "schema-keys.txt") - surface.schema_keys(COMMAND)
    assert not recorded(record / "flags.txt") - surface.flags(COMMAND)
    targets = re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.M)
    assert not recorded(record / "make-targets.txt") - set(targets)


def test_its_examples_are_still_valid(record):
    schema = json.loads(surface.output(COMMAND, "schema"))
    examples = list((record / "examples").iterdir())
    assert len(examples) >= 13
    for example in examples:
        jsonschema.validate(yaml.safe_load(example.read_text()), schema)
        done = subprocess.run([COMMAND, "check", example], env=os.environ | ENV, capture_output=True)
        assert done.returncode == 0, done.stderr


def test_its_envoy_configuration_still_runs_with_the_same_metrics(app, record):
    bootstrap = Bootstrap.reference(free_port(), app.port, free_port(), record / "envoy.yaml")
    with running(bootstrap, ENV) as gate:
        token = gate.get("/api/auth/jwt/access_token", {"x-service-key": "demo-service-key"}).json["token"]
        assert gate.get("/api/jobs", {"x-osmo-auth": token}).seen["x-osmo-user"] == "backend"
        assert gate.get("/api/admin", bearer(token)).refusal == (403, "forbidden")
        assert gate.get("/oauth2/backchannel-logout", {}, "POST", b"a=b").refusal == (400, "bad_request")

        types = re.findall(r"^# TYPE oidc_gate_(.+)$", gate.admin("/stats/prometheus").text, re.M)
        assert not recorded(record / "metrics.txt") - set(types)


def test_filter_state_remains(start, idp, record):
    def log_each_entry(bootstrap):
        fields = bootstrap.manager["access_log"][0]["typed_config"]["log_format"]["json_format"]
        fields.update({key: f"%FILTER_STATE(wasm.oidc_gate.{key}:PLAIN)%" for key in keys})

    keys = recorded(record / "filter-state.txt")
    gate = start(
        edit=log_each_entry,
        impersonation=[{"roles": ["staff"], "users": ["bob"]}],
        routes=[{"prefix": "/admin", "require": {"roles": ["admin"]}}],
    )
    gate.get("/admin", bearer(idp.token()) | {"impersonate-user": "bob"})
    line = gate.access_log("/admin")
    assert {key: line[key] for key in keys} == {
        "outcome": "denied",
        "user": "bob",
        "provider": "default",
        "impersonator": "alice",
        "error": "forbidden",
    }


def test_the_module_names_no_folder_of_the_machine_that_built_it():
    module = (ROOT / "dist/oidc_gate.wasm").read_bytes()
    assert b"/cargo/registry/" in module
    for folder in (ROOT, Path.home(), ".cargo", ".rustup"):
        assert f"{folder}/".encode() not in module
