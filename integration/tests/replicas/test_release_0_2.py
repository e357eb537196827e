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
    wait_for_store,
    wait_until_refused,
)
from harness.client import bearer
from harness.etcd import Etcd
from harness.process import eventually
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


def test_it_knows_the_sid_of_a_login_as_soon_as_that_is_over(replica, idp, release_module):
    """It shares a front-channel logout only if the store has the `sid` when the logout comes."""
    old, new = replica(release_module), replica()
    wait_for_store(old, new)
    ended = []
    for _ in range(20):
        browser = new.browser()
        browser.step(browser.callback_url("/"))
        by_front_channel(old, idp, None, idp.last_sid)
        ended.append(browser.cookie_header)
    eventually(lambda: {new.get("/", cookies).refusal for cookies in ended} == {LOGGED_OUT}, "the logouts")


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
