"""`oidc-gate import`, with its result beside Envoy's own oauth2 and jwt_authn filters."""

import json
import random

import pytest

from command import ENV, command
from harness import native
from harness.client import bearer
from harness.envoy import Bootstrap, Envoy
from support import from_base64, running, settings_for

PATHS = ["/", "/a", "/a/", "/a/b", "/a/b/c", "/ab", "/A", "/b", "/b/", "/b/c", "/bc", "/c", "/a/../b", "/%61"]
FORGED = {"x-user": "forged", "x-jwt-payload": "forged"}


def jwt_authn(providers, rules, **more):
    """`providers` have names, and each is a stand-in with its changes."""
    chain = {name: native.claims_to_headers(idp, None, 0)[0] for name, (idp, _) in providers.items()}
    written = {
        name: own["typed_config"]["providers"]["idp"]
        | {"claim_to_headers": [{"header_name": "x-user", "claim_name": "sub"}]}
        | {"forward_payload_header": "x-jwt-payload"}
        | providers[name][1]
        for name, own in chain.items()
    }
    first = next(iter(chain.values()))
    first["typed_config"] |= {"providers": written, "rules": rules} | more
    return first


def imported(bootstrap, *flags, status=0):
    done = command("import", "-", *flags, settings=bootstrap.document, env={}, status=status)
    assert "s3cret" not in done.stdout + done.stderr and native.HMAC_SECRET not in done.stdout
    return json.loads(done.stdout or "null"), done.stderr


def side_by_side(stack, app, old, *flags):
    bootstrap = Bootstrap.of(imported(old, *flags)[0], app.port)
    env = ENV | {"OLD_HMAC_SECRET": native.HMAC_SECRET}
    bootstrap.plugin["vm_config"]["environment_variables"]["host_env_keys"] = list(env)
    return stack.enter_context(Envoy(old, workers=1)), stack.enter_context(running(bootstrap, env))


def admitted(envoy, callers):
    found = {}
    for name, headers in callers.items():
        for path in PATHS:
            if (response := envoy.get(path, headers | FORGED)).status == 200:
                found[name, path] = response.seen
    return found


def one(name):
    return {"provider_name": name}


def any_of(*requirements):
    return {"requires_any": {"requirements": list(requirements)}}


EXACT = [
    {"match": {"path": "/a/b"}},
    {"match": {"prefix": "/a/"}, "requires": one("first")},
    {"match": {"path_separated_prefix": "/b"}, "requires": any_of(one("first"), one("second"))},
    {"match": {"path": "/c"}, "requires": any_of(one("first"), one("second"), {"allow_missing": {}})},
    {"match": {"prefix": "/"}, "requires": one("second")},
]


def drawn(seed):
    draw = random.Random(seed)
    matches = [{"prefix": path} for path in ("/", "/a", "/a/", "/a/b", "/b")]
    matches += [{"path": "/a"}, {"path": "/b/c"}, {"path_separated_prefix": "/a"}]
    matches += [{"safe_regex": {"regex": "/b.*"}}, {"prefix": "/a", "case_sensitive": False}]
    matches += [{"prefix": "/b", "headers": [{"name": ":method", "string_match": {"exact": "POST"}}]}]
    needs = [{}, {}, {"requires": one("first")}, {"requires": one("second")}]
    needs += [{"requires": any_of(one("first"), {"allow_missing": {}})}]
    return [{"match": match} | draw.choice(needs) for match in draw.sample(matches, 4)]


@pytest.mark.parametrize("seed", [None, *range(5)])
def test_nobody_gets_in_whom_jwt_authn_refuses(seed, stack, app, idp, other_idp):
    rules = EXACT if seed is None else drawn(seed)
    old = Bootstrap.of(settings_for(idp), app.port)
    native.use(old, [jwt_authn({"first": (idp, {}), "second": (other_idp, {})}, rules)])
    callers = {
        "nobody": {},
        "first": bearer(idp.token()),
        "second": bearer(other_idp.token()),
        "other audience": bearer(idp.token(aud="other")),
    }
    before, after = (admitted(envoy, callers) for envoy in side_by_side(stack, app, old))
    assert after.keys() - before.keys() == set()
    assert not any("forged" in seen.values() for seen in after.values())
    if seed is None:
        # These paths have readings that other rules match.
        assert {path for _, path in before.keys() - after.keys()} <= {"/a", "/a/", "/a/../b", "/%61", "/A"}
        assert after["first", "/b"]["x-user"] == before["first", "/b"]["x-user"] == "u-1"
        payloads = [from_base64(seen["first", "/b"]["x-jwt-payload"]) for seen in (before, after)]
        assert json.loads(payloads[0]) == json.loads(payloads[1])


@pytest.mark.parametrize("with_jwt_authn", [False, True])
def test_nobody_gets_in_whom_the_oauth2_filter_refuses(with_jwt_authn, stack, app, idp):
    old = Bootstrap.of(settings_for(idp), app.port)
    chain = [native.oauth2(old, idp, encrypt=False)]
    chain[0]["typed_config"]["config"]["pass_through_matcher"] = [
        {"name": ":path", "string_match": {"prefix": "/b/"}},
        {"name": ":path", "string_match": {"exact": "/c"}},
    ]
    if with_jwt_authn:
        rules = [{"match": {"path": "/c"}}, {"match": {"prefix": "/"}, "requires": one("idp")}]
        chain.append(jwt_authn({"idp": (idp, {"from_cookies": ["IdToken"]})}, rules))
    native.use(old, chain)
    if not with_jwt_authn:
        assert "--issuer" in imported(old, status=1)[1]

    envoy, gate = side_by_side(stack, app, old, "--issuer", idp.issuer)
    token = idp.token()
    strangers = {"nobody": {}, "token": bearer(token), "bare cookie": {"cookie": f"IdToken={token}"}}
    before, after = (
        admitted(own, strangers | {"user": own.logged_in().cookie_header}) for own in (envoy, gate)
    )
    assert after.keys() - before.keys() == set()
    assert {("user", path) for path in PATHS} | {("nobody", "/c")} <= after.keys()
    assert (("nobody", "/b/c") in after) == (not with_jwt_authn)


@pytest.mark.parametrize(
    ("provider", "requires", "named"),
    [
        ({"subjects": {"prefix": "spiffe://"}}, one("a"), "jwt_authn.providers.a.subjects"),
        ({"audiences": []}, one("a"), "audiences: is needed"),
        (
            {"local_jwks": {"inline_string": '{"keys": [{"kty": "oct", "k": "s3cret"}]}'}},
            one("a"),
            "local_jwks",
        ),
        ({}, {"requires_all": {"requirements": [one("a")]}}, "requires.requires_all"),
    ],
)
def test_a_restriction_that_is_lost_fails(provider, requires, named, idp):
    old = Bootstrap.of(settings_for(idp), idp.port)
    native.use(old, [jwt_authn({"a": (idp, provider)}, [{"match": {"prefix": "/"}, "requires": requires}])])
    settings, messages = imported(old, status=1)
    assert named in messages and "unfinished_import" in settings


def test_rules_outside_the_two_filters_are_not_overlooked(idp):
    old = native.use(Bootstrap.of(settings_for(idp), idp.port), native.claims_to_headers(idp, None, 0))
    old.routes[0]["typedPerFilterConfig"] = {"envoy.filters.http.jwt_authn": {"requirement_name": "x"}}
    messages = imported(old, status=1)[1]
    assert "error: http_filters[1] (lua)" in messages and "error: typed_per_filter_config" in messages


def test_what_differs_between_providers_is_named_and_an_access_log_is_no_rule(idp):
    other = {"from_headers": [{"name": "x-token"}], "forward_payload_header": "x-other"}
    rules = [{"match": {"prefix": "/"}, "requires": any_of(one("a"), one("b"))}]
    old = Bootstrap.of(settings_for(idp), idp.port)
    native.use(old, [jwt_authn({"a": (idp, {}), "b": (idp, other)}, rules)])
    claim = "%DYNAMIC_METADATA(envoy.filters.http.jwt_authn:payload:sub)%"
    old.manager["access_log"] = [{"typed_config": {"log_format": {"text_format": claim}}}]
    settings, messages = imported(old)
    assert {"x-other", "x-jwt-payload"} <= set(settings["remove_headers"])
    assert "providers.b: its tokens now count" in messages and "providers.b: the headers that" in messages

    old.routes[0]["request_headers_to_add"] = [{"header": {"key": "x-sub", "value": claim}}]
    assert "error: %DYNAMIC_METADATA%" in imported(old, status=1)[1]
