"""`oidc-gate test`, and `explain` for someone who is only described."""

import json

import pytest

from command import command
from harness.process import ROOT

COMPANY = ROOT / "examples/company.yaml"


def run_cases(cases, *flags, status):
    return command("test", COMPANY, "-", *flags, settings=cases, env={}, status=status)


def test_the_example_passes_without_secrets_and_reaches_every_route():
    done = command("test", COMPANY, ROOT / "examples/cases/company.yaml", "--all-routes", env={})
    assert done.stdout.endswith(" passed, 0 failed\n") and not done.stderr


def test_a_failure_is_explained_and_unreached_routes_are_named():
    passing = {"request": "GET /ops", "expect": "unauthenticated"}
    assert 'no case reaches routes[1] {"prefix":"/admin"' in run_cases([passing], status=0).stdout
    run_cases([passing], "--all-routes", status=1)

    cal = {"user": "cal", "roles": ["sre", "contractor"], "request": "GET /ops", "expect": "allowed"}
    header = {"user": "bob", "request": "GET /", "expect": "allowed", "app_gets": {"X-Forwarded-User": None}}
    text = run_cases([passing, cal, header], status=1).stdout
    assert "FAILED case 2, GET /ops: expected allowed, found denied" in text
    assert 'any_of[1].not.roles ["contractor"]' in text
    assert 'X-Forwarded-User: expected none, found "bob"' in text
    assert "routes[0] " not in text.partition("no case")[2] and text.endswith("1 passed, 2 failed\n")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"expect": "ok"}, "case 1: expect: unknown variant `ok`"),
        ({"role": ["admin"]}, "unknown field `role`"),
        ({"roles": ["admin"]}, "need a user"),
        ({"request": "/ops"}, "expected a method and a path"),
        ({"user": "x", "credential": "api_key"}, 'accepts no api_key of "x"'),
        ({"user": "x", "provider": "other"}, 'no provider "other"'),
    ],
)
def test_a_case_that_cannot_mean_what_it_says_is_an_error(change, message):
    assert message in run_cases([{"request": "GET /", "expect": "denied"} | change], status=1).stderr


def test_explain_shows_the_part_that_decided():
    def decided(path, *flags):
        done = command("explain", COMPANY, "GET", f"https://app.example.com{path}", "--format=json", *flags)
        (judged,) = json.loads(done.stdout)["requirements"]
        return judged["met"], [reason.split()[0] for reason in judged["decided_by"]]

    admin = ["--user", "ada", "--claims", '{"groups": ["g-it"]}']
    assert decided("/ops", *admin) == (True, ["any_of[0].roles"])
    assert decided("/ops", "--user=sam", "--roles=sre") == (True, ["any_of[1].roles", "any_of[1].not.roles"])
    assert decided("/admin", *admin, "--from", "192.0.2.1") == (True, ["networks", "roles"])
    assert decided("/admin", "--user=bob", "--from", "192.0.2.1") == (False, ["roles"])
