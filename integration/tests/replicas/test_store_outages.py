"""Replicas whose etcd, or one of whose number, fails."""

import socket
import threading

import pytest

from fleet import (
    LOGGED_OUT,
    PATHS,
    assert_one_refresh_serves_all,
    by_back_channel,
    by_front_channel,
    log_in,
    logged_out,
    spread,
    wait_for_store,
    wait_until_refused,
)
from harness.certificates import Certificate
from harness.envoy import TYPES
from harness.etcd import PASSWORD, USER, Etcd, Relay
from harness.process import eventually, free_port
from harness.server import RESET
from support import expired_session

DOWN, BACK = "the store is down", "the store is back"


@pytest.fixture
def replica(start):
    def replica(etcd, store=None, **changes):
        session = {"store": store or etcd.settings()}
        return start(edit=etcd.add_clusters, session=session, paths=PATHS, **changes)

    return replica


@pytest.fixture
def etcd(stack):
    """A single member is quick to start, and enough for an outage of the whole store."""
    return stack.enter_context(Etcd(1))


def set_password(etcd, password):
    etcd.call("auth/user/changepw", name=USER, password=password)


OUTAGES = {
    "refused": (Etcd.kill, Etcd.start),
    "hanging": (lambda etcd: etcd.members[0].freeze(), lambda etcd: etcd.members[0].thaw()),
    "wrong password": (lambda etcd: set_password(etcd, "other"), lambda etcd: set_password(etcd, PASSWORD)),
}


@pytest.mark.parametrize("outage", OUTAGES)
def test_replicas_go_on_alone_and_catch_up_when_the_store_returns(replica, etcd, idp, outage):
    begin, end = OUTAGES[outage]
    first, second = replica(etcd), replica(etcd)
    earlier = logged_out(first, idp)
    wait_until_refused([second], earlier)
    expired = expired_session(first, idp).cookie_header

    begin(etcd)
    assert_one_refresh_serves_all(spread([first], expired, 10))
    wait_for_store(first, second, down=True)
    late = replica(etcd)
    kept, sid = log_in(first, idp)
    meanwhile = [logged_out(first, idp), logged_out(second, idp, by_back_channel)]
    assert [gate.get("/", kept).user for gate in (first, second, late)] == ["alice"] * 3
    for cookies in (earlier, meanwhile[0]):
        wait_until_refused([first], cookies)
    assert first.get("/", meanwhile[1]).user == "alice"

    end(etcd)
    for cookies in (earlier, *meanwhile):
        wait_until_refused([first, second, late], cookies)
    wait_for_store(first, second, late)
    assert (first.log.count(DOWN), first.log.count(BACK)) == (1, 1)
    assert first.metric("store_calls_failed") and idp.refreshes == 1

    # The sid of a login during the outage has been written too.
    by_front_channel(replica(etcd), idp, kept, sid)
    wait_until_refused([first], kept)


def test_a_store_that_has_lost_its_data_gets_the_logouts_again(replica, etcd, idp):
    gate = replica(etcd)
    ended = [logged_out(gate, idp) for _ in range(20)]
    etcd.kill()
    wait_for_store(gate, down=True)
    etcd.start_empty()
    eventually(lambda: any(stored.folder == "head" for stored in etcd.stored()), "the logouts", 30)
    new = replica(etcd)
    for cookies in (ended[0], ended[-1]):
        wait_until_refused([new], cookies)


def test_a_new_replica_takes_no_traffic_before_it_knows_who_is_out(start, etcd, idp):
    settings = {"session": {"store": etcd.settings()}, "paths": {"ready": "/ready"}}
    settings |= {"edit": etcd.add_clusters, "revocation": {"when_unknown": "refuse"}}
    first = start(**settings)
    ended, (kept, _) = logged_out(first, idp), log_in(first, idp)
    etcd.kill()
    idp.fault = lambda _: RESET
    new = start(**settings)
    reply = new.get("/ready", {"host": "10.0.0.1"})
    assert (reply.status, reply.json["missing"]) == (503, ["keys of provider default", "revocation log"])

    idp.fault = None
    eventually(lambda: new.get("/ready").json["missing"] == ["revocation log"], "the keys", 30)
    assert {new.get("/", cookies).refusal for cookies in (ended, kept)} == {(503, "overloaded")}
    assert (first.get("/ready").status, first.get("/", kept).user) == (200, "alice")
    eventually(lambda: first.metric("store_lag_ms") > 2000, "the lag to show")

    etcd.start()
    eventually(lambda: new.get("/ready").status == 200, "the log", 30)
    assert (new.get("/", ended).refusal, new.get("/", kept).user) == (LOGGED_OUT, "alice")


@pytest.mark.parametrize("demand", ["TLS", "client certificate", "no gateway"])
def test_the_log_says_what_etcd_demands(start, stack, idp, tmp_path, demand):
    authority, port = Certificate(tmp_path, "authority"), free_port()
    own = Certificate(tmp_path, None, authority, dns="localhost").path
    options = [f"--cert-file={own}", f"--key-file={own}"]
    if demand == "client certificate":
        (tmp_path / "authority.pem").write_text(authority.pem)
        options += ["--client-cert-auth", f"--trusted-ca-file={tmp_path}/authority.pem"]
    etcd = stack.enter_context(Etcd(1, options, tls_port=port))
    url, advice = {
        "TLS": (f"http://localhost:{port}", "write https://"),
        "client certificate": (f"https://localhost:{port}", "client certificate"),
        "no gateway": (etcd.members[0].peer_url, "enable-grpc-gateway"),
    }[demand]

    def add_cluster(bootstrap):
        bootstrap.add_cluster("store", int(url.rpartition(":")[2]))
        if url.startswith("https"):
            context = {"@type": TYPES + "transport_sockets.tls.v3.UpstreamTlsContext"}
            bootstrap.clusters[-1]["transport_socket"] = {"name": "tls", "typed_config": context}

    gate = start(edit=add_cluster, session={"store": etcd.settings(etcd=url, cluster="store")})
    gate.logged(DOWN, advice)


def test_a_full_store_is_down_until_it_has_room_and_is_still_read(replica, etcd, idp):
    first, second = replica(etcd), replica(etcd)
    earlier = logged_out(first, idp)
    member = etcd.call("maintenance/status")["header"]["member_id"]
    etcd.call("maintenance/alarm", action="ACTIVATE", memberID=member, alarm="NOSPACE")
    meanwhile = logged_out(first, idp)
    wait_for_store(first, down=True)
    assert replica(etcd).get("/", earlier).refusal == LOGGED_OUT

    calls = first.metric("store_calls")
    eventually(lambda: first.metric("store_calls") > calls + 10, "more polls")
    assert BACK not in first.log
    etcd.call("maintenance/alarm", action="DEACTIVATE", memberID=member, alarm="NOSPACE")
    wait_until_refused([second], meanwhile)


def test_an_expired_token_is_replaced_without_an_outage(replica, stack, idp, tmp_path):
    key = tmp_path / "key"
    key.write_text("a key for etcd's own tokens")
    etcd = stack.enter_context(Etcd(1, [f"--auth-token=jwt,priv-key={key},sign-method=HS256,ttl=2s"]))
    relay = stack.enter_context(Relay(etcd))
    first, second = replica(etcd, relay.settings()), replica(etcd)
    eventually(lambda: any(each.status == 401 for each in list(relay.exchanges)), "a token to expire")
    wait_until_refused([second], logged_out(first, idp))
    assert DOWN not in first.log + second.log


@pytest.mark.parametrize("form", ["list", "one cluster"])
def test_the_leader_dies(replica, stack, idp, form):
    # Elections are as slow as by default, but a busy machine gets no second one.
    etcd = stack.enter_context(Etcd(3, ["--pre-vote"]))
    leader = etcd.leader()
    etcd.members.sort(key=lambda member: member is not leader)
    store = etcd.settings() if form == "list" else etcd.settings(etcd="http://etcd", cluster="etcd")
    gates = [replica(etcd, store) for _ in range(3)]
    before, (cookies, sid) = logged_out(gates[0], idp), log_in(gates[0], idp)
    expired = expired_session(gates[0], idp).cookie_header

    leader.kill()
    by_back_channel(gates[1], idp, cookies, sid)
    for ended in (before, cookies):
        wait_until_refused(gates, ended)
    wait_for_store(*gates)
    assert_one_refresh_serves_all(spread(gates, expired))
    assert idp.refreshes == 1
    assert replica(etcd, store).get("/", cookies).refusal == LOGGED_OUT


@pytest.mark.parametrize("spent", [False, True], ids=["token unused", "token spent"])
def test_an_envoy_dies_in_mid_refresh(replica, etcd, idp, spent):
    doomed, survivor = replica(etcd), replica(etcd, provider={"timeout_ms": 15000})
    browser = expired_session(survivor, idp)
    arrived, killed = threading.Event(), threading.Event()

    def hold(call):
        idp.routes["/token"] = idp.token_endpoint
        if spent:
            idp.token_endpoint(call)
        arrived.set()
        killed.wait(30)
        return RESET

    idp.routes["/token"] = hold
    with socket.create_connection(("127.0.0.1", doomed.port)) as client:
        cookie = browser.cookie_header["cookie"]
        client.sendall(f"GET / HTTP/1.1\r\nhost: localhost\r\ncookie: {cookie}\r\n\r\n".encode())
        assert arrived.wait(15)
        doomed.stop()
    killed.set()

    # A token that died with the Envoy is lost, and the user logs in again on the way to the page.
    page = browser.visit("/page")
    assert (page.user, page.json["target"]) == ("alice", "/page")
    assert (idp.refreshes, len(idp.seen("/authorize"))) == (2, 1 + spent)
