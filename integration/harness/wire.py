"""A bare keep-alive HTTP/1.1 client, for the runs that make very many requests."""

import socket
from dataclasses import dataclass
from email.message import Message

from .provider import Provider
from .server import Call


@dataclass
class Reply:
    status: int
    headers: list[tuple[str, str]]

    def header(self, name: str) -> str:
        return next((value for key, value in self.headers if key == name), "")

    @property
    def cookies(self) -> str:
        """What a browser would send back, without the leftovers of a login."""
        pairs = [value.partition(";")[0] for key, value in self.headers if key == "set-cookie"]
        return "; ".join(p for p in pairs if p.partition("=")[2] not in ("", "deleted") and ".done." not in p)


class Wire:
    def __init__(self, port: int) -> None:
        self.port = port
        self.connect()

    def connect(self) -> None:
        self.socket = socket.create_connection(("127.0.0.1", self.port), 60)
        self.reader = self.socket.makefile("rb")

    def send(self, target: str, *headers: str, method: str = "GET", body: str = "") -> Reply:
        """Characters stand for bytes, as in Latin-1."""
        lines = [f"{method} {target} HTTP/1.1", "host: localhost", *headers]
        lines += [f"content-length: {len(body)}"] if body else []
        self.socket.sendall("\r\n".join([*lines, "", body]).encode("latin-1"))
        reply = Reply(int(self.reader.readline().split()[1]), [])
        while line := self.reader.readline().decode("latin-1").strip():
            name, _, value = line.partition(": ")
            reply.headers.append((name, value))
        self.reader.read(int(reply.header("content-length") or 0))
        if reply.header("connection") == "close":
            self.socket.close()
            self.connect()
        return reply

    def begin_login(self, idp: Provider) -> tuple[str, str]:
        """The callback's target and cookie header. The browser's hop to the provider is a call."""
        redirect = self.send("/", "accept: text/html")
        callback = idp.authorize(Call("GET", redirect.header("location"), Message(), b"")).headers["location"]
        return callback.removeprefix("http://localhost"), f"cookie: {redirect.cookies}"

    def log_in(self, idp: Provider) -> str:
        """The session's cookie header."""
        done = self.send(*self.begin_login(idp))
        if done.status != 302:
            raise RuntimeError(f"the login ended in {done}")
        return f"cookie: {done.cookies}"
