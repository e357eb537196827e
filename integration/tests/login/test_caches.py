"""What one user was shown must not reach another through a shared cache."""

from email.utils import formatdate

import pytest

from harness.client import bearer
from harness.envoy import TYPES
from harness.server import Answer, Server

DATE = "Thu, 01 Jan 2099 00:00:00 GMT"
# The app's headers, and the Cache-Control that leaves Envoy.
FILES = {
    "max-age": ({"cache-control": "max-age=600"}, "private, max-age=600"),
    "public": ({"cache-control": "public, max-age=600, immutable"}, "private, max-age=600, immutable"),
    "s-maxage": ({"cache-control": "s-maxage=600"}, "private"),
    "expires": ({"expires": DATE}, "private"),
    "no-store": ({"cache-control": "no-store"}, "private, no-store"),
    "silent": ({}, "private"),
    "cdn": (
        dict.fromkeys(["cdn-cache-control", "cloudflare-cdn-cache-control", "surrogate-control"], "max-age=9")
        | {"x-accel-expires": "9", "edge-control": "!no-store"},
        "private",
    ),
}


class Files(Server):
    def handle(self, call):
        headers, _ = FILES[call.path.rpartition("/")[2]]
        return Answer(200, "the file", headers | {"date": formatdate(usegmt=True)})


@pytest.fixture
def serving(start, stack):
    files = stack.enter_context(Files())
    return lambda **settings: start(edit=lambda b: b.add_route("/files", files.port), **settings)


def as_cache_of(gate):
    """Makes another Envoy a plain shared cache in front of `gate`."""
    store = {"@type": TYPES + "http.cache.simple_http_cache.v3.SimpleHttpCacheConfig"}
    cache = {"@type": TYPES + "filters.http.cache.v3.CacheConfig", "typed_config": store}

    def edit(bootstrap):
        bootstrap.add_route("/files", gate.port)
        bootstrap.filters[:-1] = [{"name": "cache", "typed_config": cache}]

    return edit


@pytest.mark.parametrize(
    ("private", "leaked"), [(False, {"max-age", "public", "s-maxage", "expires"}), (True, set())]
)
def test_a_stranger_gets_a_members_file_only_without_private_responses(serving, start, private, leaked):
    gate = serving(private_responses=private)
    cache, member = start(edit=as_cache_of(gate)), gate.logged_in().cookie_header
    assert {cache.get(f"/files/{name}", member).text for name in FILES} == {"the file"}
    assert {name for name in FILES if cache.get(f"/files/{name}").status != 401} == leaked


def test_what_the_app_tells_browsers_stays(serving, idp):
    routes = [
        {"prefix": "/files/open", "access": "public"},
        {"prefix": "/files/either", "access": "optional"},
    ]
    gate, token = serving(private_responses=True, routes=routes), bearer(idp.token())
    for name, (sent, expected) in FILES.items():
        headers = gate.get(f"/files/{name}", token).headers
        assert headers.get_all("cache-control") == [expected]
        assert {each for each in sent if each in headers} <= {"cache-control", "expires"}

    for path, headers, expected in [
        ("open", token, "max-age=600"),
        ("either", token, "private, max-age=600"),
        ("either", {}, "max-age=600"),
    ]:
        assert gate.get(f"/files/{path}/max-age", headers).headers["cache-control"] == expected
