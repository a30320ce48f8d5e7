"""Plain HTTP for Prometheus, and for balancers that cannot ask gRPC's health service."""

import socket
import socketserver
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from stopeplan.api.errors import UnavailableError
from stopeplan.server.settings import Address


def serve_metrics(address: Address, ready: Callable[[], bool]) -> Address:
    """Serves /metrics and /ready in the background. Returns the address with its port."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            status, kind, body = 404, "text/plain", b"see /metrics and /ready\n"
            if self.path == "/metrics":
                status, kind, body = 200, CONTENT_TYPE_LATEST, generate_latest()
            elif self.path == "/ready":
                status, body = (200, b"ready\n") if ready() else (503, b"not ready\n")
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Probes come every second."""

    class Server(socketserver.ThreadingTCPServer):
        address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        allow_reuse_address = not hasattr(socket, "SO_EXCLUSIVEADDRUSE")  # on Windows it would share the port
        daemon_threads = True

        def handle_error(self, request: object, client_address: object) -> None:
            """Balancers hang up as soon as they have the status line."""

    try:
        server = Server(address, Handler)
    except OSError as error:
        raise UnavailableError(f"cannot serve metrics on {address}: {error.strerror}") from None
    threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
    return Address(address.host, server.server_address[1])
