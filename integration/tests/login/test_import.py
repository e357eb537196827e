"""Moving over from Envoy's own oauth2 filter, with real logins through it."""

import time

import pytest

from harness import native
from harness.client import Browser
from harness.envoy import CURRENT, OLDEST
from harness.keys import Key
from harness.process import free_port
from support import SESSION_COOKIES, in_parallel, soon_on_every_worker

GCM = {
    "layers": [
        {"name": "static", "static_layer": {"envoy.reloadable_features.oauth2_use_gcm_encryption": True}}
    ]
}


@pytest.fixture
def swap(start, idp):
    """Logs in through the native filter, then starts ours in its place."""
    idp.client_secret = "s3cret"  # Envoy 1.36 does not encode a + in it.

    def swap(form="cbc", version=CURRENT, domain=None, secret=native.HMAC_SECRET):
        def edit(bootstrap):
            native.use(bootstrap, [native.oauth2(bootstrap, idp, form != "plain", domain)])
            bootstrap.document |= {"layered_runtime": GCM} if form == "gcm" else {}

        old = start(edit=edit, version=version, port=free_port())
        site = f"app.corp.test:{old.port}"
        browser = Browser(f"http://{site}")
        assert browser.visit().status == 200
        token = browser.cookies["IdToken"]
        assert (token.startswith("eyJ"), token.startswith("gcm.")) == (form == "plain", form == "gcm")
        old.stop()
        imported = {"hmac_secret": secret} | ({"cookie_domain": domain} if domain else {})
        gate = start(version=version, port=old.port, session={"import_envoy": imported})
        return gate, browser, browser.cookie_header | {"host": site}

    return swap


@pytest.mark.parametrize(
    ("form", "version"),
    [("plain", OLDEST), ("cbc", OLDEST), ("plain", CURRENT), ("cbc", CURRENT), ("gcm", CURRENT)],
)
def test_a_live_session_carries_on(swap, idp, form, version):
    gate, browser, old = swap(form, version)
    for name in ("OauthHMAC", "IdToken", "BearerToken", "RefreshToken", "OauthExpires"):
        value = browser.cookies[name]
        for at in (4, len(value) - 4):
            altered = value[:at] + ("1" if value[at] != "1" else "2") + value[at + 1 :]
            assert gate.get("/", old | {"cookie": old["cookie"].replace(value, altered)}).refusal == (
                401,
                "session_invalid",
            )
    assert (
        len(
            {
                line.partition("code=")[2].partition(" (")[0]
                for line in gate.log.splitlines()
                if "code=" in line
            }
        )
        == 1
    )
    assert gate.get("/", old | {"host": "other.test"}).status == 401

    first = browser.fetch()
    assert first.user == "alice" and "IdToken" not in first.seen.get("cookie", "")
    assert not {"OauthHMAC", "OauthExpires", "BearerToken"} & set(browser.cookies)
    assert all(browser.cookies[name].startswith("og1.") for name in SESSION_COOKIES)
    later = browser.fetch()
    assert (later.user, later.set_cookies, len(idp.seen("/authorize"))) == ("alice", [], 1)
    browser.step("/oauth2/logout")
    soon_on_every_worker(lambda: gate.get("/", old).refusal, (401, "logged_out"))


def test_an_expired_session_is_refreshed_once_and_its_domain_cookies_cleared(swap, idp):
    idp.lifetime = 2
    gate, _, old = swap(domain="corp.test", secret=native.HMAC_SECRET + "\n")
    idp.lifetime = 3600
    time.sleep(2)  # These must be the first requests after the tokens expire.
    responses = in_parallel(20, lambda: gate.get("/", old))
    assert ({response.user for response in responses}, idp.refreshes) == ({"alice"}, 1)
    assert any(
        line.startswith("IdToken=; Max-Age=0; Path=/; Domain=corp.test") for line in responses[0].set_cookies
    )


def test_the_hmac_alone_is_not_enough(swap, idp):
    forger = Key()
    idp.sign = lambda claims: forger.sign(claims, kid=idp.keys[0].kid)
    response = swap()[1].fetch()
    assert (response.status, response.set_cookies) == (401, [])
