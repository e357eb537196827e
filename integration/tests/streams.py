"""Responses that stay open, from both ends."""

import contextlib
import queue
import socket
import threading


@contextlib.contextmanager
def endless_app(first_chunk, media_type="text/event-stream", end=b""):
    """Begins each answer, sends `end`, and waits. Gives its port, and a queue of the clients that left."""
    left = queue.Queue()
    head = f"HTTP/1.1 200 OK\r\ncontent-type: {media_type}\r\ntransfer-encoding: chunked\r\n\r\n"

    def answer(client):
        with client, contextlib.suppress(OSError):
            client.recv(65536)
            client.sendall(b"%s%x\r\n%s\r\n%s" % (head.encode(), len(first_chunk), first_chunk, end))
            client.recv(1)
        left.put(client)

    def accept():
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=answer, args=(listener.accept()[0],), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield listener.getsockname()[1], left


@contextlib.contextmanager
def open_stream(gate, target, headers):
    """The raw response to a GET, as a file."""
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    with socket.create_connection(("127.0.0.1", gate.port), 20) as client:
        client.sendall(f"GET {target} HTTP/1.1\r\nhost: localhost:{gate.port}\r\n{lines}\r\n".encode())
        yield client.makefile("rb")
