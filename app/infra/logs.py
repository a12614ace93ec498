"""Logs as lines of JSON that carry the request's id, and never a key or a caller's data."""

import json
import logging
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime

request_id: ContextVar[str] = ContextVar("request_id", default="")
"""The id of the HTTP request being served, or of the one that submitted the running job."""

_OMITTED_FIELDS = {*vars(logging.makeLogRecord({})), "message", "color_message", "data"}
_NOISY_LOGGERS = ("alembic", "celery.app.trace", "celery.worker.strategy", "kombu", "numba")


class JsonFormatter(logging.Formatter):
    """Formats a log record as one line of JSON, with its `extra` fields and the request's id."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            "pid": record.process,
            "request_id": request_id.get() or None,
        } | {name: value for name, value in vars(record).items() if name not in _OMITTED_FIELDS}
        if record.exc_info:
            # An exception's message often quotes the value at fault, so log only type and stack.
            kind, _, stack = record.exc_info
            entry |= {"exception": kind and kind.__name__, "stack": traceback.format_tb(stack)}
        return json.dumps(entry, default=str)


def configure(level: str) -> None:
    """Send every logger's records, and Python's warnings, to standard error."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in _NOISY_LOGGERS:
        logging.getLogger(name).setLevel(logging.WARNING)
