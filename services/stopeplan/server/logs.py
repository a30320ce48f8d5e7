"""One line an event on standard error, as JSON or as text. What a call gives as `extra` becomes fields."""

import json
import logging
import sys
from datetime import UTC, datetime

_NOT_EXTRA = {*vars(logging.makeLogRecord({})), "message", "asctime"}
_DBOS_EXTRA = {"applicationID", "applicationVersion", "executorID", "operationUUID"}
_secrets: set[str] = set()


def configure(style: str | None, level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json=style == "json" or (style is None and not sys.stderr.isatty())))
    logging.getLogger().handlers = [handler]
    logging.getLogger().setLevel(max(logging.WARNING, logging.getLevelNamesMapping()[level.upper()]))
    logging.getLogger("stopeplan").setLevel(level.upper())
    logging.captureWarnings(True)
    # DBOS adds a handler of its own unless it finds one. In an outage it warns at every poll.
    dbos = logging.getLogger("dbos")
    dbos.addHandler(logging.NullHandler())
    dbos.addFilter(lambda record: level == "debug" or record.levelno >= logging.ERROR)


def hide(secret: str) -> None:
    """No code here logs a secret. This is for libraries that might."""
    _secrets.add(secret)


def redact(text: str) -> str:
    for secret in tuple(_secrets):
        text = text.replace(secret, "***")
    return text


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        message = redact(record.getMessage())
        extra = {key: value for key, value in vars(record).items() if key not in _NOT_EXTRA | _DBOS_EXTRA}
        extra = {key: value for key, value in extra.items() if value is not None and value != ""}
        if record.exc_info:
            extra["traceback"] = redact(self.formatException(record.exc_info))
        if self._as_json:
            head = {
                "time": time,
                "level": record.levelname.lower(),
                "logger": record.name,
                "message": message,
            }
            return json.dumps(head | extra, default=str)
        long = [extra.pop(key) for key in ("output", "traceback") if key in extra]
        fields = (f"{key}={value}" for key, value in extra.items())
        return "\n".join([" ".join([time, f"{record.levelname.lower():7}", message, *fields]), *long])
