"""Labelled metrics, and the dashboard and alerts of monitoring/ in a real Prometheus."""

import json
import re
import subprocess

import yaml

from command import ENV, envoy_for
from harness.client import bearer
from harness.envoy import Bootstrap
from harness.etcd import Etcd
from harness.process import ROOT, eventually
from harness.prometheus import ALERTS, Prometheus, promtool
from harness.server import Answer
from support import check, expired_session, running, session_cookies, settings_for

RULES = {rule["alert"]: rule for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]}
PANELS = json.loads((ROOT / "monitoring/dashboard.json").read_text())["panels"]
ROUTES = [{"name": "back.office", "prefix": "/admin", "require": {"roles": ["admin"]}}]


def series(gate, name):
    """The values that are not 0, each by its labels."""
    text = gate.admin("/stats/prometheus").text
    found = re.findall(rf"^oidc_gate_{name}{{(.*)}} ([1-9]\d*)$", text, re.M)
    return {" ".join(sorted(labels.replace('"', "").split(","))): int(value) for labels, value in found}


def test_the_generated_file_gives_labels_and_only_the_settings_give_their_values(app, idp, stack):
    provider = {"name": "corp-1", "client_secret": {"env": "CLIENT_SECRET"}}
    settings = settings_for(idp, provider, {"secrets": [{"env": "COOKIE_SECRET"}]}, routes=ROUTES)
    gate = stack.enter_context(running(Bootstrap(envoy_for("-", app, settings=settings).stdout), ENV))
    browser = gate.logged_in()
    for n in range(3):
        browser.fetch(f"/admin/{n}")
        gate.get(f"/{n}", bearer(idp.token(iss=f"https://{n}.test")) | {"host": f"{n}.test"})

    expected = {
        "error=no_credential outcome=redirected": 1,
        "outcome=answered provider=corp-1": 1,
        "outcome=allowed provider=corp-1": 1,
        "error=forbidden outcome=denied provider=corp-1 route=back.office": 3,
        "error=token_issuer outcome=unauthenticated": 3,
    }
    eventually(lambda: sum(series(gate, "requests").values()) == 9, "the metrics")
    assert series(gate, "requests") == expected
    assert series(gate, "logins") == {
        f"provider=corp-1 result={each}": 1 for each in ("started", "succeeded")
    }
    assert series(gate, "provider_requests")["provider=corp-1 purpose=login result=succeeded"] == 1
    assert series(gate, "decisions_denied") == {"": 3}
    assert "routes[0].name" in check(settings_for(idp, routes=[{"name": "a;b", "prefix": "/"}])).stderr


def test_keys_are_overdue_while_they_cannot_be_fetched(start, idp):
    idp.fault = lambda _: Answer(500)
    gate = start(provider={"name": "corp"})
    eventually(lambda: "provider=corp" in series(gate, "keys_overdue_s"), "overdue keys")
    assert list(series(gate, "provider_requests")) == ["provider=corp purpose=keys result=failed"]
    idp.fault = None
    eventually(lambda: "provider=corp" not in series(gate, "keys_overdue_s"), "fresh keys")


def test_every_query_finds_data_in_prometheus(start, stack, idp, tmp_path):
    etcd = stack.enter_context(Etcd(1))

    def edit(bootstrap):
        bootstrap.document["stats_flush_interval"] = "0.5s"
        etcd.add_clusters(bootstrap)

    gate = start(edit=edit, routes=ROUTES, session={"store": etcd.settings()}, alone=True)
    prometheus = stack.enter_context(Prometheus(tmp_path, [gate.admin_port]))
    expired_session(gate, idp).fetch("/admin")
    looping = gate.browser()
    for _ in range(5):
        looping.visit()
        for name in session_cookies(looping):
            del looping.cookies[name]
    idp.routes["/token"] = lambda _: Answer(500)
    gate.browser().visit()

    panels = [target["expr"] for panel in PANELS for target in panel["targets"]]
    queries = [each.replace("$instance", ".*").replace("$__rate_interval", "1m") for each in panels]
    selectors = re.findall(r"oidc_gate_\w+(?:{.*?})?", " ".join(rule["expr"] for rule in RULES.values()))
    for query in queries + selectors:
        eventually(lambda query=query: prometheus.query(query), query, 40)

    assert not prometheus.query('ALERTS{alertstate="firing"}')
    idp.routes["/token"], idp.client_secret = idp.token_endpoint, "another"
    gate.browser().visit()
    eventually(lambda: prometheus.query('ALERTS{alertname="OidcGateClientRefused"}'), "the alert")


def test_each_alert_fires_when_it_should_and_the_manual_has_it():
    cases = ROOT / "monitoring/alerts.test.yaml"
    for arguments in (["check", "rules", ALERTS], ["test", "rules", cases]):
        done = subprocess.run([promtool(), *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    for page in (cases, ROOT / "docs/monitoring.md"):
        assert set(re.findall(r"OidcGate\w+", page.read_text())) == set(RULES)
