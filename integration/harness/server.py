"""A small threaded HTTP server on loopback, for the app and the stand-in providers."""

import contextlib
import json
import socket
import ssl
import struct
import threading
from dataclasses import dataclass, field
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self
from urllib.parse import parse_qsl

Json = dict[str, Any]


@dataclass
class Call:
    method: str
    target: str
    headers: Message
    body: bytes

    @property
    def path(self) -> str:
        return self.target.partition("?")[0]

    @property
    def query(self) -> dict[str, str]:
        return dict(parse_qsl(self.target.partition("?")[2]))

    @property
    def fields(self) -> dict[str, str]:
        """The body, as a form or as JSON."""
        if self.headers.get_content_type() == "application/json":
            return dict(json.loads(self.body))
        return dict(parse_qsl(self.body.decode()))


@dataclass
class Answer:
    status: int = 200
    body: object = b""
    """Bytes and text are sent as they are, anything else as JSON."""
    headers: dict[str, str] = field(default_factory=dict)


RESET = Answer(0)


class Server:
    def __init__(self, port: int = 0, tls: ssl.SSLContext | None = None) -> None:
        self._http = _Listener(("127.0.0.1", port), _Handler)
        self._http.owner = self
        if tls:
            self._http.socket = tls.wrap_socket(
                self._http.socket, server_side=True, do_handshake_on_connect=False
            )
        self.port: int = self._http.server_address[1]
        threading.Thread(target=self._http.serve_forever, args=(0.02,), daemon=True).start()

    def handle(self, call: Call) -> Answer:
        raise NotImplementedError

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.shutdown()
        self._http.server_close()


class _Listener(ThreadingHTTPServer):
    request_queue_size = 1024
    owner: Server


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    wbufsize = -1
    server: _Listener

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # Clients that leave are part of the tests.
            super().handle()

    def finish(self) -> None:
        with contextlib.suppress(OSError):
            super().finish()

    def serve(self) -> None:
        # The base class would merge leading slashes in `self.path`.
        call = Call(self.command, self.requestline.split(" ")[1], self.headers, self.read_body())
        answer = self.server.owner.handle(call)
        if answer is RESET:
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.close_connection = True
            return
        body, headers = answer.body, answer.headers
        if not isinstance(body, bytes | str):
            body, headers = json.dumps(body), {"content-type": "application/json", **headers}
        body = body.encode() if isinstance(body, str) else body
        self.send_response_only(answer.status)
        for name, value in {"content-length": str(len(body)), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    def read_body(self) -> bytes:
        if self.headers["transfer-encoding"] != "chunked":
            return self.rfile.read(int(self.headers["content-length"] or 0))
        body = b""
        while size := int(self.rfile.readline().strip() or b"0", 16):
            body += self.rfile.read(size + 2)[:-2]
        while self.rfile.readline().strip():
            pass
        return body

    do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = do_OPTIONS = serve

    def log_message(self, *_: object) -> None:
        pass
