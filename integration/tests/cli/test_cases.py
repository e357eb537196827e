"""`oidc-gate test`, and `explain` for someone who is only described."""

import json

import pytest

from command import command
from harness.process import ROOT

COMPANY = ROOT / "examples/company.yaml"


def run_cases(cases, *flags, status):
    return command("test", COMPANY, "-", *flags, settings=cases, env={}, status=status)


@pytest.mark.parametrize("cases", sorted((ROOT / "examples/cases").iterdir()), ids=lambda path: path.name)
def test_an_example_passes_without_secrets_and_reaches_every_route(cases):
    done = command("test", ROOT / "examples" / cases.name, cases, "--all-routes", env={})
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


def test_roles_or_claims_alone_describe_someone():
    def explained(*flags):
        told = json.loads(command("explain", COMPANY, "GET", "/users/bob", "--format=json", *flags).stdout)
        return told["outcome"], told["identity"]["user"]

    assert explained("--roles=admin") == ("allowed", "someone")
    assert explained('--claims={"sub": "bob"}') == ("allowed", "bob")
    assert explained('--claims={"sub": "eve"}') == ("denied", "eve")
    command("explain", COMPANY, "GET", "/", "--roles=admin", "--token=a.b.c", status=2)


def test_a_key_that_has_expired_opens_nothing(tmp_path):
    keys = [
        json.loads(command("api-key", *holder, "--expires", date).stdout.splitlines()[1])
        for holder, date in [(["old"], "2020-01-01"), (["--user", "new"], "2100-01-01")]
    ]
    (tmp_path / "gate.json").write_text(json.dumps({"api_keys": {"keys": keys}}))
    cases = [
        {"user": user, "credential": "api_key", "request": "GET /", "expect": outcome}
        for user, outcome in [("old", "unauthenticated"), ("new", "allowed")]
    ]
    assert command("test", tmp_path / "gate.json", "-", settings=cases).stdout == "2 passed, 0 failed\n"


def test_a_header_that_the_client_could_forge_is_found():
    def case(header):
        forged = {"headers": {header: "admin"}, "app_gets": {header: None}}
        return {"user": "bob", "request": "GET /", "expect": "allowed"} | forged

    assert (
        'x-remote-user: expected none, found "admin"' in run_cases([case("x-remote-user")], status=1).stdout
    )
    run_cases([case("x-webauth-user")], status=0)


@pytest.mark.parametrize(("example", "path"), [("api", "/"), ("mcp", "/mcp")])
def test_a_provider_that_only_has_tokens_can_have_users_too(example, path):
    case = {"user": "a", "claims": {"scope": "tools:read"}, "request": f"GET {path}", "expect": "allowed"}
    done = command("test", ROOT / f"examples/{example}.yaml", "-", settings=[case])
    assert done.stdout.endswith("1 passed, 0 failed\n")


def test_explain_knows_that_a_resource_takes_only_tokens():
    settings = {
        "base_url": "https://app.test",
        "providers": [{"issuer": "https://id.test", "client_id": "app"}],
        "session": {"secrets": [{"env": "COOKIE_SECRET"}]},
        "routes": [{"prefix": "/mcp", "resource": "https://app.test/mcp"}],
    }
    assert "allowed" in command("explain", "-", "GET", "/mcp", "--user=a", settings=settings).stdout
    assert "sent to log in" not in command("explain", "-", "GET", "/mcp", settings=settings).stdout


def test_explain_says_when_the_address_would_decide():
    assert "give it with --from" in command("explain", COMPANY, "GET", "/metrics").stdout
