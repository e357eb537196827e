"""Each call between Envoy and the module costs every request. A new one must be a decision."""

import re
from collections import Counter

import pytest

from harness.client import bearer
from harness.envoy import Bootstrap, Envoy
from harness.process import eventually
from support import settings_for

# Envoy's trace of a call, in either direction.
CALL = re.compile(r"\[(host->vm|vm->host)\] (?:\w+\.)?(?:proxy_)?(\w+)\(")
WARM_TOKEN = {
    "on_context_create": 1,
    "on_request_headers": 1,
    "get_header_map_pairs": 1,
    "on_memory_allocate": 1,
    "get_current_time_nanoseconds": 1,
    "set_property": 3,
    "add_header_map_value": 3,
    "on_response_headers": 1,
    "on_done": 1,
}
WARM_SESSION = WARM_TOKEN | {"set_property": 4, "remove_header_map_value": 1}


def calls_of_requests(log):
    """Leaves out what the timer does meanwhile."""
    calls, is_timer = Counter(), False
    for direction, name in CALL.findall(log):
        if direction == "host->vm" and name != "on_memory_allocate":
            is_timer = name == "on_tick"
        if not is_timer:
            calls[name] += 1
    return calls


@pytest.fixture
def traced(stack, idp):
    bootstrap = Bootstrap.of(settings_for(idp), idp.port)
    bootstrap.answer_directly()
    return stack.enter_context(Envoy(bootstrap, workers=1))


@pytest.mark.parametrize("credential", ["session", "token"])
def test_a_warm_request_makes_these_calls_and_no_more(traced, idp, credential):
    headers = bearer(idp.token()) if credential == "token" else traced.logged_in().cookie_header
    assert traced.get("/", headers).status == 200

    traced.admin("/logging?wasm=trace", "POST")
    assert traced.get("/", headers).status == 200
    log = eventually(lambda: "[host<-vm] proxy_on_done" in (log := traced.log) and log)

    worker = re.search(r"\[\d+\](?=.*proxy_on_request_headers)", log)[0]
    own = "\n".join(line for line in log.splitlines() if worker in line)
    own = own[own.index("[host->vm] proxy_on_context_create") :]
    assert calls_of_requests(own) == (WARM_TOKEN if credential == "token" else WARM_SESSION)
