"""One request over cleartext HTTP/2, without the checks that a polite client makes."""

import socket
from email.message import Message
from urllib.parse import urlsplit

from h2 import events
from h2.config import H2Configuration
from h2.connection import H2Connection

from harness.client import Response, request


def http2(url, headers=(), method="GET", body=None, port=None, tls=None, trailers=None):
    parts = urlsplit(url)
    if parts.hostname != "localhost":  # The stand-in provider speaks only HTTP/1.1.
        return request(url, headers, method, body, port, tls)
    lines = [
        (":method", method),
        (":scheme", "http"),
        (":authority", parts.netloc),
        (":path", url.partition(parts.netloc)[2]),
    ]
    for name, value in dict(headers).items():
        # Like browsers, one line for each cookie.
        lines += [(name, crumb) for crumb in (value.split("; ") if name == "cookie" else [value])]
    connection = H2Connection(
        H2Configuration(validate_outbound_headers=False, normalize_outbound_headers=False)
    )
    connection.initiate_connection()
    connection.send_headers(
        1, [(name.encode("latin-1"), value.encode("latin-1")) for name, value in lines], end_stream=not body
    )
    response = Response(url, 0, Message(), b"")
    with socket.create_connection(("127.0.0.1", parts.port), 30) as stream:
        while True:
            while body and (size := min(connection.local_flow_control_window(1), 16384)):
                chunk, body = body[:size], body[size:]
                connection.send_data(1, chunk, end_stream=not body and not trailers)
                if trailers and not body:
                    connection.send_headers(1, list(trailers.items()), end_stream=True)
            stream.sendall(connection.data_to_send())
            data = stream.recv(65536)
            for event in connection.receive_data(data) if data else [events.ConnectionTerminated()]:
                if isinstance(event, events.ResponseReceived):
                    response.status = int(event.headers[0][1])
                    for name, value in event.headers[1:]:
                        response.headers[name.decode()] = value.decode()
                elif isinstance(event, events.DataReceived):
                    response.body += event.data
                elif isinstance(event, events.StreamEnded):
                    return response
                elif isinstance(event, events.StreamReset | events.ConnectionTerminated):
                    raise ConnectionResetError
