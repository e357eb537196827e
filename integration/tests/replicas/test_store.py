"""Replicas that share a healthy etcd."""

import secrets
import time

import pytest
import yaml

from command import ENV, envoy_for
from fleet import (
    LOGGED_OUT,
    PATHS,
    assert_one_refresh_serves_all,
    by_back_channel,
    by_front_channel,
    by_link,
    log_in,
    logged_out,
    spread,
    wait_for_store,
    wait_until_refused,
)
from harness.certificates import Certificate
from harness.client import bearer, post_form
from harness.envoy import COOKIE_SECRET, OLDEST, Bootstrap
from harness.etcd import PASSWORD, PREFIX, Etcd, Relay
from harness.keycloak import submit
from harness.process import ROOT, eventually, free_port
from harness.wire import Wire
from support import expired_session, on_every_worker, running

DAY = 86_400
NEW_SECRET = "another cookie secret of over thirty-two bytes"


@pytest.fixture(scope="module")
def cluster():
    with Etcd() as etcd:
        yield etcd


@pytest.fixture
def etcd(cluster):
    cluster.clear()
    return cluster


@pytest.fixture
def replica(start, etcd):
    def replica(store=None, session=None, **changes):
        session = {"store": store or etcd.settings()} | (session or {})
        return start(edit=etcd.add_clusters, session=session, **{"paths": PATHS} | changes)

    return replica


def in_folder(etcd, folder):
    return [stored for stored in etcd.stored() if stored.folder == folder]


def test_three_replicas_redeem_a_token_once_and_keep_the_result_until_it_is_shown(replica, etcd, idp):
    gates = [replica(), replica(etcd.settings(etcd="http://etcd", cluster="etcd")), replica(version=OLDEST)]
    old = expired_session(gates[0], idp).cookie_header
    idp.delay("/token", 0.4)
    responses = spread(gates, old)
    assert_one_refresh_serves_all(responses)
    assert_one_refresh_serves_all([responses[0], replica().get("/", old)])
    assert idp.refreshes == 1

    [result] = in_folder(etcd, "refresh")
    assert 800 < etcd.seconds_left(result) < 1020
    new = {"cookie": "; ".join(line.partition(";")[0] for line in responses[0].set_cookies)}
    assert gates[1].get("/", new).user == "alice"
    eventually(lambda: etcd.seconds_left(in_folder(etcd, "refresh")[0]) <= 35, "a shorter lease")


def test_three_replicas_redeem_a_token_of_keycloak_once(replica, keycloak, stack):
    port, name = free_port(), secrets.token_hex(4)
    client = {"clientId": name, "secret": name, "redirectUris": [f"http://localhost:{port}/*"]}
    keycloak.admin("POST", "/clients", client | {"attributes": {"access.token.lifespan": "3"}})
    assert keycloak.admin("GET", "").json["revokeRefreshToken"]
    provider = {"issuer": keycloak.issuer, "cluster": f"port-{keycloak.port}", "timeout_ms": 20000}
    provider |= {"preset": "keycloak", "client_id": name, "client_secret": name}
    gates = [replica(port=each, providers=[provider]) for each in (port, None, None)]

    browser = gates[0].browser()
    assert submit(browser, browser.visit("/"), username="member", password="member").user == "member"
    longer = {"attributes": {"access.token.lifespan": "300"}}
    keycloak.admin("PUT", f"/clients/{keycloak.client(name)['id']}", longer)
    time.sleep(3.2)  # These must be the first requests after the tokens expire.
    assert_one_refresh_serves_all(spread(gates, browser.cookie_header), "member")


def test_a_logout_by_each_channel_holds_on_every_replica_and_on_new_ones(replica, idp):
    headers = {"x-forwarded-user": "$user", "x-id": "$id_token"}
    gates = [replica(headers=headers) for _ in range(3)]
    kept, _ = log_in(gates[0], idp)
    ended = []
    for channel in (by_link, by_back_channel, by_front_channel):
        cookies, sid = log_in(gates[0], idp)
        token = bearer(gates[0].get("/", cookies).seen["x-id"])
        for credential in (cookies, token):
            assert on_every_worker(lambda shown=credential: gates[2].get("/", shown).status) == {200}

        channel(gates[1], idp, cookies, sid)
        for credential in (token, cookies):
            wait_until_refused(gates, credential)
            ended.append(credential)

    # The last logout is answered just before every replica dies.
    ended.append(logged_out(gates[0], idp))
    gates[0].stop()
    for credential in (ended[-1], ended[0]):
        new = replica()
        assert new.get("/", credential).refusal == LOGGED_OUT
    assert {new.get("/", credential).refusal for credential in ended} == {LOGGED_OUT}
    assert new.get("/", kept).user == "alice"


def test_a_logout_with_older_cookies_ends_what_another_replica_has_refreshed(replica, idp):
    idp.sends_sid = False
    first, second = (replica(headers={"x-id": "$id_token"}) for _ in range(2))
    old = expired_session(first, idp).cookie_header
    token = bearer(first.get("/", old).seen["x-id"])
    assert first.get("/", token).status == 200 and idp.refresh_tokens

    by_link(second, idp, old, None)
    wait_until_refused([first, second], token)
    assert not idp.refresh_tokens


def test_the_generated_clusters_reach_etcd_over_tls(stack, app, idp, tmp_path):
    authority, port = Certificate(tmp_path, "authority"), free_port()
    own = Certificate(tmp_path, None, authority, dns="localhost").path
    etcd = stack.enter_context(Etcd(1, [f"--cert-file={own}", f"--key-file={own}"], tls_port=port))

    recipe = (ROOT / "examples/replicas.yaml").read_text().partition("\n")[2]
    assert recipe in (ROOT / "docs/replicas.md").read_text()
    settings = yaml.safe_load(recipe)
    del settings["base_url"]
    settings["providers"][0]["issuer"] = idp.issuer
    settings["session"]["store"]["etcd"] = [f"https://localhost:{port}"]
    written = envoy_for("-", app, "--ca-file", authority.path, settings=settings).stdout
    gate = stack.enter_context(running(Bootstrap(written), ENV | {"ETCD_PASSWORD": PASSWORD}))
    logged_out(gate, idp)
    eventually(lambda: in_folder(etcd, "logout"), "the logout")


def test_a_new_replica_loads_more_logouts_than_one_page_holds(replica, etcd, idp):
    idp.discovery_changes = {"revocation_endpoint": None}
    wire = Wire(replica(paths=None).port)
    sessions = [wire.log_in(idp) for _ in range(420)]
    for session in sessions[10:]:
        assert wire.send("/oauth2/logout", session).status == 302
    before = in_folder(etcd, "head"), len(in_folder(etcd, "page"))
    assert before[1] > 5

    wire = Wire(replica(paths=None).port)
    assert [wire.send("/", session).status for session in reversed(sessions)] == [401] * 410 + [200] * 10
    assert (in_folder(etcd, "head"), len(in_folder(etcd, "page"))) == before


def test_requests_make_no_call_to_the_store(replica, stack, etcd, idp):
    relay = stack.enter_context(Relay(etcd))
    gate = replica(relay.settings())
    (cookies, _), token = log_in(gate, idp), bearer(idp.token())
    eventually(lambda: in_folder(etcd, "sid"), "the login's write")
    polls = len(relay.exchanges)
    eventually(lambda: len(relay.exchanges) > polls + 3, "some polls")

    relay.exchanges.clear()
    for credential in (cookies, token) * 4:
        assert on_every_worker(lambda shown=credential: gate.get("/", shown).user) == {"alice"}
    eventually(lambda: relay.exchanges, "a poll")
    # The other worker's first poll begins with the password.
    assert all(each.is_poll or each.method == "auth/authenticate" for each in list(relay.exchanges))


def test_all_that_is_stored_is_sealed_or_hashed_and_expires(replica, etcd, idp):
    gate = replica(session={"encrypt": False})
    browser = expired_session(gate, idp)
    assert browser.fetch().user == "alice"
    everything = etcd.stored()
    known = [
        "alice",
        "u-1",
        "IdToken",
        "eyJ",
        idp.last_sid,
        *(text[:20] for text in browser.cookies.values()),
    ]
    browser.step("/oauth2/logout")
    eventually(lambda: in_folder(etcd, "logout"), "the logout")
    everything += etcd.stored()

    longest = {
        "claim": 5,
        "refresh": 1020,
        "recent": 70,
        "token": 8 * DAY,
        "sid": 8 * DAY,
        "logout": 8 * DAY,
        "head": 8 * DAY,
    }
    assert {stored.folder for stored in everything} >= set(longest) - {"claim"}
    for stored in everything:
        assert stored.key.startswith(PREFIX) and stored.lease
        assert etcd.seconds_left(stored) <= longest[stored.folder]
        assert not [text for text in known if text.encode() in stored.key.encode() + stored.value]
    assert etcd.seconds_left(in_folder(etcd, "logout")[0]) > 7 * DAY - 100
    eventually(lambda: not in_folder(etcd, "claim"), "the claim to expire")


@pytest.mark.parametrize(
    "difference",
    [{"name": "other"}, {"base_url": "http://other.test"}, {"session": {"domain": "other.test"}}],
    ids=lambda difference: next(iter(difference)),
)
def test_sites_that_share_an_etcd_stay_apart(replica, etcd, idp, difference):
    site, twin, other = replica(), replica(), replica(**difference)
    token = bearer(idp.token(iat=int(time.time()) - 5))

    def log_out(gate, **claims):
        fields = {"logout_token": idp.logout_token(**claims)}
        assert post_form(f"{gate.url}/oauth2/backchannel-logout", fields).status == 200

    log_out(site, sub="u-1", sid=None)
    wait_until_refused([twin], token)
    # Once the other site has a later logout from its own twin, it would have that one too.
    log_out(replica(**difference), sid="marker")
    wait_until_refused([other], bearer(idp.token(sid="marker")))
    assert other.get("/", token).user == "alice"
    assert len(in_folder(etcd, "head")) == 2


def test_logouts_from_before_the_store_and_before_a_new_secret_reach_the_others(start, replica, etcd, idp):
    first = start(edit=etcd.add_clusters)
    cookies, sid = log_in(first, idp)
    ended = logged_out(first, idp)
    first.reload(session={"secrets": [COOKIE_SECRET], "store": etcd.settings()}, paths=PATHS)
    second = replica(session={"secrets": [NEW_SECRET, COOKIE_SECRET]})
    wait_until_refused([second], ended)

    # The store learns the sid of a session that is older than it from the session's next request.
    assert first.get("/", cookies).user == "alice"
    eventually(lambda: in_folder(etcd, "sid"), "the sid")
    by_front_channel(replica(), idp, cookies, sid)
    wait_until_refused([first, second], cookies)


def test_made_up_sids_never_reach_the_store_and_crowd_out_no_logout(replica, etcd, idp):
    home, flooded = replica(), replica()
    wait_for_store(home, flooded)
    (kept, _), (cookies, sid) = log_in(home, idp), log_in(home, idp)
    wait_until_refused([flooded], logged_out(home, idp))
    before = {stored.key for stored in etcd.stored()}

    wire = Wire(flooded.port)
    statuses = (wire.send(f"/oauth2/frontchannel-logout?sid=x{number}").status for number in range(5000))
    assert 429 in statuses
    assert {stored.key for stored in etcd.stored()} <= before

    # This replica has never seen the session, and the address is the flood's.
    for number in range(20):
        wire.send(f"/oauth2/frontchannel-logout?sid=y{number}")
    assert wire.send(f"/oauth2/frontchannel-logout?sid={sid}").status == 200
    wait_until_refused([home, flooded], cookies)
    assert flooded.get("/", kept).user == "alice"
