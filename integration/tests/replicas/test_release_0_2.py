"""Release 0.2.0 and today's module share one etcd."""

import pytest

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
    wait_until_refused,
)
from harness.client import bearer
from harness.etcd import Etcd
from support import expired_session

pytestmark = pytest.mark.parametrize("release_module", ["0.2.0"], indirect=True)


@pytest.fixture
def replica(start, stack):
    etcd = stack.enter_context(Etcd(1))
    headers = {"x-forwarded-user": "$user", "x-id": "$id_token"}
    settings = {"session": {"store": etcd.settings()}, "paths": PATHS, "headers": headers}
    return lambda module=None: start(edit=etcd.add_clusters, module=module, **settings)


def test_a_logout_at_either_ends_the_session_at_both_and_at_those_that_start(replica, idp, release_module):
    gates = [replica(release_module), replica()]
    kept = [log_in(gate, idp)[0] for gate in gates]
    ended = []
    for home, elsewhere in (gates, reversed(gates)):
        for channel in (by_link, by_back_channel, by_front_channel):
            cookies, sid = log_in(home, idp)
            token = bearer(home.get("/", cookies).seen["x-id"])
            channel(elsewhere, idp, cookies, sid)
            ended += [token, cookies]
    for credential in ended:
        wait_until_refused(gates, credential)

    for gate in gates:
        gate.stop()
    for new in (replica(release_module), replica()):
        assert {new.get("/", credential).refusal for credential in ended} == {LOGGED_OUT}
        assert {new.get("/", cookies).user for cookies in kept} == {"alice"}


def test_what_it_stored_is_honoured_after_it_has_gone(replica, idp, release_module):
    old = replica(release_module)
    ended, (kept, sid) = logged_out(old, idp), log_in(old, idp)
    wait_until_refused([replica(release_module)], logged_out(old, idp))
    old.stop()

    new = replica()
    assert (new.get("/", ended).refusal, new.get("/", kept).user) == (LOGGED_OUT, "alice")
    by_front_channel(replica(), idp, kept, sid)
    wait_until_refused([new], kept)


def test_they_share_one_refresh(replica, idp, release_module):
    gates = [replica(release_module), replica()]
    expired = [expired_session(gate, idp).cookie_header for gate in gates]
    idp.delay("/token", 0.4)
    for first, cookies in enumerate(expired):
        assert_one_refresh_serves_all(spread(gates[first:] + gates[:first], cookies, 20))
    assert idp.refreshes == 2
