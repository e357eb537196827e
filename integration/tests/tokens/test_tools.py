"""Tools that send a password only when asked, or a token in its place."""

import base64
import os
import subprocess

import bcrypt
import pytest

from harness.client import NAVIGATE, bearer
from harness.server import Answer, Server
from support import check, in_parallel, settings_for

TOKENS = [{"header": "authorization", "prefix": "Bearer "}, {"basic_password": True}]
ROUTES = [{"prefix": "/git", "challenge": "basic"}]


def basic(user, password):
    return {"authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


def passwords(*users, cost=4):
    hashed = bcrypt.hashpw(b"right", bcrypt.gensalt(cost)).decode()
    return {"htpasswd": "\n".join(f"{user}:{hashed}" for user in users)}


def git(*arguments):
    env = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1", "GIT_TERMINAL_PROMPT": "0"}
    author = ["-c", "user.name=a", "-c", "user.email=a@example.com"]
    return subprocess.run(["git", *author, *arguments], env=env, capture_output=True, text=True)


class Repository(Server):
    """Serves git's dumb protocol below /git."""

    def __init__(self, folder):
        self.folder, self.callers = folder / ".git", set()
        git("init", folder).check_returncode()
        git("-C", folder, "commit", "--allow-empty", "-m", "the first").check_returncode()
        git("-C", folder, "update-server-info").check_returncode()
        super().__init__()

    def handle(self, call):
        self.callers.add((call.headers["x-forwarded-user"], call.headers["authorization"]))
        file = self.folder / call.path.removeprefix("/git/")
        return Answer(200, file.read_bytes()) if file.is_file() else Answer(404)


@pytest.mark.parametrize("routes", [ROUTES, []])
def test_git_clones_with_a_password_or_a_token_once_it_is_challenged(start, stack, idp, tmp_path, routes):
    repository = stack.enter_context(Repository(tmp_path / "origin"))
    gate = start(
        edit=lambda bootstrap: bootstrap.add_route("/git", repository.port),
        basic_auth=passwords("bob"),
        tokens=TOKENS,
        routes=routes,
    )

    def clones(user, password):
        url = f"http://{user}:{password}@127.0.0.1:{gate.port}/git"
        git("clone", url, tmp_path / user)
        return "the first" in git("-C", tmp_path / user, "log").stdout

    assert not clones("eve", "wrong") and not clones("old", idp.token(exp=1))
    assert clones("bob", "right") == clones("anyone", idp.token()) == bool(routes)
    assert repository.callers == ({("bob", None), ("alice", None)} if routes else set())


def test_only_the_route_challenges_and_a_browser_still_logs_in(start, idp):
    gate = start(tokens=TOKENS, routes=ROUTES)

    def schemes(path, headers=()):
        return [line.split()[0] for line in gate.get(path, headers).headers.get_all("www-authenticate")]

    assert schemes("/git") == schemes("/git", basic("a", "b")) == ["Basic"]
    assert schemes("/git", bearer("a.b.c")) == ["Basic", "Bearer"]
    assert schemes("/other") == ["Bearer"]
    assert gate.get("/git", NAVIGATE).status == 302
    assert "basic_password" in check(settings_for(idp, routes=ROUTES)).stderr


def test_a_password_that_a_browser_remembers_is_no_use_to_other_sites(start, idp):
    gate = start(tokens=TOKENS, routes=ROUTES, basic_auth=passwords("bob"), session={"trusted_origins": []})
    elsewhere = {"origin": "https://other.test", "sec-fetch-site": "cross-site"}
    for credential in (basic("bob", "right"), basic("x", idp.token())):
        assert gate.get("/git", credential, "POST").status == 200
        assert gate.get("/git", credential | elsewhere, "POST").refusal == (403, "origin_refused")


def test_a_users_password_is_not_sent_to_the_provider(start, idp):
    gate = start(tokens=TOKENS, basic_auth=passwords("bob"), provider={"opaque_tokens": "introspection"})
    assert gate.get("/", basic("bob", "right")).user == "bob"
    assert gate.get("/", basic("bob", "typo")).refusal == (401, "password_refused")
    assert not idp.seen("/introspect")


def test_a_client_with_an_old_password_slows_only_itself(start):
    users = [f"user{n}" for n in range(12)]
    gate = start(basic_auth=passwords("stale", *users, cost=10))
    for user in users:
        assert set(in_parallel(8, lambda: gate.get("/", basic("stale", "old")).status)) == {401}
        assert gate.get("/", basic(user, "right")).user == user
