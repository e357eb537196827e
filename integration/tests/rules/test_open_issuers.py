"""An issuer that signs for anyone needs a requirement that really keeps some of them out."""

import pytest

from support import check, settings_for

ANYONE = {"name": "anyone", "issuer": "https://anyone.test", "audiences": ["app"], "everyone_welcome": False}


def test_a_guard_that_only_looks_closed_is_refused(start, idp):
    providers = [idp.settings(name="main"), ANYONE]
    for open_to_all in [
        {"routes": [{"prefix": "/", "provider": "main"}]},
        {"routes": [{"prefix": "/", "require": {"providers": ["main", "anyone"]}}]},
        {"routes": [{"prefix": "/admin", "require": {"users": ["alice"]}}]},
        {"routes": [{"prefix": "/", "methods": ["GET"], "require": {"users": ["alice"]}}]},
        {"require": {"roles": ["system:authenticated"]}, "virtual_groups": True},
    ]:
        done = check(settings_for(idp, providers=providers, **open_to_all))
        assert done.returncode == 1 and "require" in done.stderr, open_to_all
    for closed in [
        {"require": {"users": ["alice"]}},
        {"routes": [{"prefix": "/", "require": {"providers": ["main"]}}]},
    ]:
        assert check(settings_for(idp, providers=providers, **closed)).returncode == 0, closed

    with pytest.raises(RuntimeError, match="bad configuration"):
        start(providers=providers, routes=[{"prefix": "/", "provider": "main"}])


@pytest.mark.parametrize(
    "issuer",
    ["https://token.actions.githubusercontent.com", "https://gitlab.com", "https://accounts.google.com"],
)
def test_check_warns_of_an_issuer_that_signs_for_the_public(issuer):
    settings = {"providers": [{"issuer": issuer, "audiences": ["app"]}]}
    done = check(settings)
    assert done.returncode == 0 and "anyone on the internet" in done.stderr
    assert "anyone on the internet" not in check(settings | {"require": {"claims": {"sub": "ours"}}}).stderr
