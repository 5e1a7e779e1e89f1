"""A bad network on loopback: a TCP proxy that dribbles, breaks and falls silent on request."""

import select
import socket
import threading
import time
from contextlib import suppress

from msgspec.structs import replace


class FlakyProxy:
    """Passes `chunk` bytes at a time, and nothing while `mute`.

    Each number in `cuts` ends one connection after as many bytes toward the client.
    """

    def __init__(self, port, chunk=2**16, cuts=()):
        self.chunk, self.cuts, self.mute = chunk, list(cuts), False
        self._target = "127.0.0.1", port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        with self._listener, suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)

    def before(self, connection):
        return replace(connection, port=self.port)

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                allowance = self.cuts.pop(0) if self.cuts else float("inf")
                threading.Thread(target=self._pass, args=(client, allowance), daemon=True).start()

    def _pass(self, client, allowance):
        with suppress(OSError), client, socket.create_connection(self._target) as broker:
            for end in (client, broker):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while allowance > 0:
                for source in select.select([client, broker], [], [])[0]:
                    most = min(self.chunk, allowance) if source is broker else self.chunk
                    if not (data := source.recv(most)):
                        return
                    if not self.mute:
                        (client if source is broker else broker).sendall(data)
                    allowance -= len(data) * (source is broker)
                    if self.chunk == 1:
                        time.sleep(0)  # Let the other end read this byte alone.
