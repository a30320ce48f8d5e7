"""A TCP relay on loopback that cuts its connections when told to."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress


class Relay(socketserver.ThreadingTCPServer):
    """Cuts a connection the first time that each of `triggers` is about to reach the client."""

    daemon_threads = True

    def __init__(self, target, triggers):
        super().__init__(("127.0.0.1", 0), None)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.triggers = list(triggers)
        self._port = int(target.rpartition(":")[2])

    def finish_request(self, client, _):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self._port)) as server:
            while ready := select.select([client, server], [], [], 60)[0]:
                if not (data := ready[0].recv(1 << 16)):
                    return
                if ready[0] is server and self.triggers and self.triggers[0] in data:
                    self.triggers.pop(0)
                    return
                (client if ready[0] is server else server).sendall(data)


@contextmanager
def cutting(target):
    """Loses an upload's reply, a new job's name, a result's stopes, and the start of a DXF."""
    with Relay(target, [b"models/", b"jobs/", b"\x0a\x02ag\x11", b"SECTION"]) as relay:
        threading.Thread(target=relay.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield relay
        finally:
            relay.shutdown()
