"""An HTTP client that sends exactly what it is told, and a browser's cookies and redirects on top."""

import contextlib
import json
import ssl
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from email.message import Message
from http.client import HTTPConnection, HTTPSConnection
from typing import Any
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

Headers = Mapping[str, str | bytes] | Sequence[tuple[str, str | bytes]]
NAVIGATE = {"accept": "text/html", "sec-fetch-mode": "navigate"}


@dataclass
class Response:
    url: str
    status: int
    headers: Message
    body: bytes

    @property
    def text(self) -> str:
        return self.body.decode()

    @property
    def json(self) -> Any:
        return json.loads(self.body)

    @property
    def location(self) -> str:
        return self.headers.get("location", "")

    @property
    def parameters(self) -> dict[str, str]:
        """The query of the redirect."""
        return dict(parse_qsl(urlsplit(self.location).query))

    @property
    def set_cookies(self) -> list[str]:
        return self.headers.get_all("set-cookie", [])

    @property
    def seen(self) -> dict[str, str]:
        """The headers that the app received."""
        assert self.status == 200, (self.status, self.text[-400:])
        return dict(self.json["headers"])

    @property
    def user(self) -> str | None:
        return self.seen.get("x-forwarded-user")

    @property
    def refusal(self) -> tuple[int, str | None]:
        """The status, and the code on the filter's page or in its JSON."""
        if self.headers.get_content_type() == "application/json":
            return self.status, self.json.get("error")
        return self.status, self.text.partition("<footer>")[2].partition(" ")[0] or None


def request(
    url: str,
    headers: Headers = (),
    method: str = "GET",
    body: bytes | None = None,
    port: int | None = None,
    tls: ssl.SSLContext | None = None,
    source: str = "127.0.0.1",
) -> Response:
    """Always to loopback, and on a new connection, so that requests spread over the workers."""
    parts = urlsplit(url)
    port = port or parts.port or 80
    connection = (
        HTTPSConnection("127.0.0.1", port, timeout=30, context=tls)
        if tls
        else HTTPConnection("127.0.0.1", port, timeout=30, source_address=(source, 0))
    )
    lines = list(headers.items() if isinstance(headers, Mapping) else headers)
    defaults = {"host": parts.netloc} | ({"content-length": str(len(body))} if body is not None else {})
    given = {name.lower().replace("transfer-encoding", "content-length") for name, _ in lines}
    try:
        target = url.partition(parts.netloc)[2] or "/"
        connection.putrequest(method, target, skip_host=True, skip_accept_encoding=True)
        for name, value in [*(item for item in defaults.items() if item[0] not in given), *lines]:
            connection.putheader(name, value)
        connection.endheaders(body)
        reply = connection.getresponse()
        return Response(url, reply.status, reply.headers, reply.read())
    finally:
        connection.close()


def statuses_on_one_connection(port: int, requests: Iterable[Mapping[str, str]]) -> list[int]:
    """GETs `/` with each set of headers. One connection stays with one worker."""
    statuses = []
    with contextlib.closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        for headers in requests:
            connection.request("GET", "/", headers=headers)
            reply = connection.getresponse()
            reply.read()
            statuses.append(reply.status)
    return statuses


def post_form(url: str, fields: Mapping[str, str]) -> Response:
    return request(
        url, {"content-type": "application/x-www-form-urlencoded"}, "POST", urlencode(fields).encode()
    )


def bearer(token: str) -> dict[str, str]:
    return {"authorization": f"Bearer {token}"}


class Browser:
    """`ports` sends the names in URLs to local ports. Cookies are kept for each name and port."""

    def __init__(
        self, base: str, ports: Mapping[str, int] | None = None, tls: ssl.SSLContext | None = None
    ) -> None:
        self.base, self.ports, self.tls = base, dict(ports or {}), tls
        self.jars: dict[str, dict[str, str]] = {}
        self.accepts_cookies = True
        self.send = request

    @property
    def cookies(self) -> dict[str, str]:
        return self.jars.setdefault(urlsplit(self.base).netloc, {})

    @property
    def cookie_header(self) -> dict[str, str]:
        return _header(self.cookies)

    def fetch(
        self,
        url: str = "/",
        headers: Mapping[str, str] | None = None,
        method: str = "GET",
        body: bytes | None = None,
    ) -> Response:
        """One request, as a script would make it."""
        url = self.base + url if url.startswith("/") else url
        site = urlsplit(url).netloc
        jar = self.jars.setdefault(site, {})
        tls = self.tls if url.startswith("https") else None
        response = self.send(url, _header(jar) | dict(headers or {}), method, body, self.ports.get(site), tls)
        for line in response.set_cookies if self.accepts_cookies else []:
            name, _, value = line.partition(";")[0].partition("=")
            if "max-age=0" in line.lower() or "expires=thu, 01 jan 1970" in line.lower():
                jar.pop(name, None)
            elif len(line) <= 4096:
                jar[name] = value
        return response

    def step(self, url: str = "/") -> Response:
        """One request of a navigation."""
        return self.fetch(url, NAVIGATE)

    def visit(self, url: str = "/") -> Response:
        return self.follow(self.step(url))

    def follow(self, response: Response) -> Response:
        for _ in range(20):
            if response.status not in (302, 303):
                return response
            response = self.step(urljoin(response.url, response.location))
        raise AssertionError("redirect loop")

    def callback_url(self, url: str = "/") -> str:
        """Starts a login at a provider that asks nothing, and stops before the callback."""
        return self.step(self.step(url).location).location


def _header(jar: Mapping[str, str]) -> dict[str, str]:
    return {"cookie": "; ".join(f"{name}={value}" for name, value in jar.items())} if jar else {}
