"""A container's health check: exits with 0 if the server at STOPEPLAN_METRICS is ready."""

import os
import sys
from http.client import HTTPConnection, HTTPException


def main() -> str | None:
    """What is wrong, if anything."""
    host, _, port = os.environ.get("STOPEPLAN_METRICS", "").rpartition(":")
    if not port.isdecimal():
        return "STOPEPLAN_METRICS is not set to HOST:PORT"
    host = {"0.0.0.0": "127.0.0.1", "[::]": "::1"}.get(host, host.strip("[]"))
    try:
        connection = HTTPConnection(host, int(port), timeout=3)
        connection.request("GET", "/ready")
        return None if connection.getresponse().status == 200 else "not ready"
    except (OSError, HTTPException) as error:
        return f"no answer: {error}"


if __name__ == "__main__":
    sys.exit(main())
