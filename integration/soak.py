"""`make soak`: a long run of good and malformed requests while the provider keeps failing.

It fails on a trap, on a request admitted as the wrong user or without a right to be, on a good
token that is refused, and on memory that is still growing in the second half.
"""

import argparse
import random
import string
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from harness.envoy import COOKIE_SECRET, Bootstrap, Envoy
from harness.keys import Key
from harness.native import lua
from harness.provider import Handler, Provider
from harness.server import RESET, Answer, Call
from harness.wire import Reply, Wire

CLIENTS = 4
ODD_BYTES = [chr(n) for n in range(32, 256) if n != 127]
SEGMENTS = [
    "public",
    "admin",
    "ADMIN",
    "..",
    "%2e%2e",
    ".",
    "",
    "..;x",
    "%2f",
    "%252e",
    "\\",
    "%00",
    "%ff",
    "x" * 300,
]
ROUTES = [{"prefix": "/public", "access": "public"}, {"prefix": "/admin", "require": {"roles": ["admin"]}}]
# In place of an app, a filter after ours reports what it was given.
REPORT = """
function envoy_on_request(handle)
  local user = handle:headers():get("x-forwarded-user") or ""
  handle:respond({[":status"] = "200", ["x-forwarded"] = "yes", ["x-user"] = user}, "")
end
"""


def slow(_: Call) -> Answer:
    time.sleep(0.6)
    return Answer(500)


FAULTS: list[Handler] = [
    slow,
    lambda _: RESET,
    lambda _: Answer(500),
    lambda _: Answer(200, "<html>"),
    lambda _: Answer(200, b"[" * 2_000_000),
    lambda _: Answer(200, {"access_token": 1, "id_token": "a.b.c", "keys": 7}),
]


class Client:
    """One connection, and one user with a token and perhaps a session."""

    login_lock = threading.Lock()

    def __init__(self, number: int, gate: Envoy, idp: Provider) -> None:
        self.random, self.wire, self.idp = random.Random(number), Wire(gate.port), idp
        self.user, self.stranger = f"user{number}", Key("ES256")
        self.token, self.session = self.new_token(), ""
        self.logged_out: list[tuple[float, str]] = []
        self.statuses: Counter[int] = Counter()

    def run(self, count: int) -> None:
        weights = {
            self.good_token: 22,
            self.fresh_token: 1,
            self.good_session: 22,
            self.altered_token: 6,
            self.altered_session: 16,
            self.foreign_token: 2,
            self.odd_path: 12,
            self.garbage: 14,
            self.old_session: 4,
            self.post: 1,
            self.log_out: 0.05,
        }
        for step in self.random.choices(list(weights), list(weights.values()), k=count):
            step()

    def send(self, target: str, *headers: str, admit: bool = False, body: str = "") -> Reply:
        """Every request claims to be root. Unless `admit`, the app must see nobody."""
        reply = self.wire.send(
            target, "x-forwarded-user: root", *headers, method="POST" if body else "GET", body=body
        )
        self.statuses[reply.status] += 1
        seen, forwarded = reply.header("x-user"), reply.header("x-forwarded")
        rightful = seen == self.user if admit else not seen and target.startswith("/public")
        if forwarded and not rightful:
            raise AssertionError(f"wrong admission as {seen!r}: {target} {headers}")
        return reply

    def new_token(self) -> str:
        return self.idp.token(preferred_username=self.user, jti=self.noise(string.ascii_letters, 600))

    def noise(self, alphabet: str | list[str], most: int) -> str:
        return "".join(self.random.choices(alphabet, k=self.random.randrange(1, most)))

    def alter(self, text: str) -> str:
        at = self.random.randrange(len(text) - 1)
        other = self.random.choice([c for c in "AQz9-_.%\xff" if c != text[at]])
        return self.random.choice([text[:at] + other + text[at + 1 :], text[:at] + text[at + 1 :], text[:at]])

    def good_token(self) -> None:
        reply = self.send("/", f"authorization: Bearer {self.token}", admit=True)
        if reply.status != 200:
            raise AssertionError(f"a good token was refused: {reply}")

    def fresh_token(self) -> None:
        self.token = self.new_token()
        self.good_token()

    def good_session(self) -> None:
        if not self.session:
            return self.log_in()
        reply = self.send("/", f"cookie: {self.session}", admit=True)
        self.session = "" if reply.status == 401 else reply.cookies or self.session
        return None

    def log_in(self) -> None:
        with self.login_lock:
            self.idp.user = {"sub": self.user, "preferred_username": self.user}
            callback = self.wire.begin_login(self.idp)
        self.session = self.send(*callback).cookies

    def log_out(self) -> None:
        self.send("/oauth2/logout", f"cookie: {self.session}")
        self.logged_out = [*self.logged_out[-50:], (time.monotonic(), self.session)]
        self.session = ""

    def old_session(self) -> None:
        ended = [session for at, session in self.logged_out if time.monotonic() - at > 1]
        self.send("/", f"cookie: {self.random.choice(ended or [''])}")

    def altered_token(self) -> None:
        self.send("/", f"authorization: Bearer {self.alter(self.token)}")

    def altered_session(self) -> None:
        cookies = (self.session or "OAuthHMAC=og1.x").split("; ")
        at = self.random.randrange(len(cookies))
        cookies[at] = self.alter(cookies[at])
        self.send(
            "/", f"cookie: {'; '.join(cookies)}", self.random.choice(["accept: text/html", "accept: */*"])
        )

    def foreign_token(self) -> None:
        self.send(
            "/", f"authorization: Bearer {self.stranger.sign(self.idp.claims(), kid=self.noise('abc', 9))}"
        )

    def odd_path(self) -> None:
        tail = "/".join(self.random.choices(SEGMENTS, k=self.random.randrange(5)))
        target = self.random.choice(
            [f"/public/{tail}", f"/public/../admin/{tail}", f"/admin/../public/{tail}"]
        )
        guarded = target.startswith("/public/../admin/") and "public" not in tail
        if self.send(target).status == 200 and guarded:
            raise AssertionError(f"a path escaped its route: {target}")

    def garbage(self) -> None:
        path = self.random.choice(["/", "/oauth2/callback", "/oauth2/login", "/oauth2/logout"])
        name = self.random.choice(["state", "rd", "provider"])
        query = f"?{name}=/{self.noise(string.ascii_letters + '%&=/', 1500)}"
        start = self.random.choice(
            [
                "cookie: ",
                "cookie: OAuthHMAC=og1.",
                "cookie: OAuthLogin.a=og1.",
                "authorization: Bearer ",
                "accept: text/html,",
            ]
        )
        self.send(path + query, start + self.noise(ODD_BYTES, 200))

    def post(self) -> None:
        self.send("/oauth2/backchannel-logout", body=f"logout_token={self.alter(self.idp.logout_token())}")


def misbehave(idp: Provider, stop: threading.Event) -> None:
    """One second in every four is an outage."""
    choose = random.Random(0)
    while not stop.wait(3):
        idp.fault = choose.choice(FAULTS)
        stop.wait(1)
        idp.fault = None


def start_envoy(idp: Provider) -> Envoy:
    provider = idp.settings(timeout_ms=400, keys_refresh_s=2, opaque_tokens="introspection")
    # A small cache is full early, so that any later growth is a leak.
    settings = {
        "providers": [provider],
        "session": {"secrets": [COOKIE_SECRET]},
        "routes": ROUTES,
        "cache_mb": 2,
    }
    bootstrap = Bootstrap.of(settings, idp.port)
    bootstrap.answer_directly()
    bootstrap.filters.insert(-1, lua(REPORT))
    return Envoy(bootstrap)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=1_000_000)
    share = parser.parse_args().requests // (10 * CLIENTS)
    stop, sizes = threading.Event(), []
    with Provider() as idp, start_envoy(idp) as gate, ThreadPoolExecutor(CLIENTS) as pool:
        idp.lifetime = 1
        clients = [Client(number, gate, idp) for number in range(CLIENTS)]
        clients[0].good_token()
        threading.Thread(target=misbehave, args=(idp, stop), daemon=True).start()
        for _ in range(10):
            list(pool.map(lambda client: client.run(share), clients))
            statuses = sum((client.statuses for client in clients), Counter[int]())
            sizes.append((gate.metric("vm_memory_bytes") / 1e6, gate.stat("server.memory_allocated") / 1e6))
            vm, heap = sizes[-1]
            print(f"{statuses.total():>9,} requests: VM {vm:.1f} MB, Envoy's heap {heap:.1f} MB", flush=True)
        stop.set()
        print(f"statuses: {dict(sorted(statuses.items()))}")
        print(
            {
                name: gate.metric(name)
                for name in ("logins_succeeded", "refreshes_succeeded", "logouts", "provider_calls_failed")
            }
        )
        if gate.trapped:
            raise SystemExit(f"the VM trapped:\n{gate.log[-2000:]}")
    if any(end > middle * 1.1 + 1 for middle, end in zip(sizes[4], sizes[-1], strict=True)):
        raise SystemExit("memory grew in the second half")
    print("No trap, no wrong admission, and flat memory.")


if __name__ == "__main__":
    main()
