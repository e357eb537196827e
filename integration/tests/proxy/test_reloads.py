"""What envoy.yaml and the generated configuration do about the wasm host's faults on a reload."""

import subprocess
from pathlib import Path

import pytest

from command import ENV, envoy_for
from harness.envoy import COOKIE_SECRET, OLDEST, Bootstrap, binary
from harness.pool import Lease
from harness.process import ROOT, free_port
from support import on_every_worker, settings_for

NEW_SECRET = "another cookie secret of over thirty-two bytes"


@pytest.fixture(params=["envoy.yaml", "generated"])
def bootstrap(request, app, idp):
    provider = {"client_secret": {"env": "CLIENT_SECRET"}}
    settings = settings_for(idp, provider, {"secrets": [{"env": "COOKIE_SECRET"}]}, name="shop")
    if request.param == "envoy.yaml":
        return Bootstrap.of(settings, app.port, free_port())
    return Bootstrap(envoy_for("-", app, settings=settings).stdout)


def test_a_filter_that_envoy_skips_closes_the_site(bootstrap, app, tmp_path):
    module = tmp_path / "module.wasm"
    subprocess.run(["wat2wasm", Path(__file__).with_name("traps_on_reload.wat"), "-o", module], check=True)
    bootstrap.use_module(module)
    bootstrap.plugin["vm_config"]["environment_variables"].clear()

    def after_a_trap(gate):
        assert on_every_worker(lambda: gate.get("/").status, gate) == {401}
        gate.reload(cache_mb=1)
        app.calls.clear()
        forged = {"x-forwarded-user": "root"}
        statuses = {gate.get("/", forged, method).status for method in ("GET", "OPTIONS") * 8}
        return statuses - {401}  # A worker that had served nothing still runs the filter.

    with Lease(bootstrap) as gate:
        assert after_a_trap(gate) == {403} and not app.calls

    bootstrap.remove_guard()
    bootstrap.settings = bootstrap.settings | {"cache_mb": 2}
    with Lease(bootstrap) as gate:
        assert after_a_trap(gate) == {200}, "Envoy no longer skips the filter"


def test_an_old_envoy_reads_changed_variables_and_keeps_logouts(bootstrap):
    variables = bootstrap.plugin["vm_config"]["environment_variables"]
    with Lease(bootstrap, ENV | {"NEXT": NEW_SECRET}, OLDEST, alone=True) as gate:
        kept, left = gate.logged_in(), gate.logged_in()
        ended = left.cookie_header
        left.step("/oauth2/logout")

        variables["host_env_keys"].append("NEXT")
        variables["key_values"] = {"INLINE": COOKIE_SECRET}
        gate.reload(session={"secrets": [{"env": "NEXT"}, {"env": "INLINE"}]})
        assert kept.fetch().user == "alice"
        assert gate.get("/", ended).refusal == (401, "logged_out")

        variables["key_values"]["INLINE"] = NEW_SECRET[::-1]
        gate.reload()
        assert on_every_worker(lambda: gate.get("/", ended).refusal, gate) == {(401, "session_invalid")}


def test_envoy_reads_the_yaml_itself():
    """The other tests hand it over as JSON, with the anchor resolved."""
    validate = [binary(OLDEST), "--mode", "validate", "--config-path", "envoy.yaml"]
    done = subprocess.run(validate, cwd=ROOT, env=ENV, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-1500:]
