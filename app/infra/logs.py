"""Logs as lines of JSON that carry the request's id, and never a key or a caller's data."""

import json
import logging
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime

request_id: ContextVar[str] = ContextVar("request_id", default="")

_NOT_FACTS = {*vars(logging.makeLogRecord({})), "message", "color_message", "data"}
_TALKATIVE = ("alembic", "celery.app.trace", "celery.worker.strategy", "kombu", "numba")


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            "pid": record.process,
            "request_id": request_id.get() or None,
        } | {name: value for name, value in vars(record).items() if name not in _NOT_FACTS}
        if record.exc_info:
            # An exception's message often quotes the value at fault, so only its place is kept.
            kind, _, stack = record.exc_info
            entry |= {"exception": kind and kind.__name__, "stack": traceback.format_tb(stack)}
        return json.dumps(entry, default=str)


def configure(level: str) -> None:
    """Send every logger's records, and Python's warnings, to standard error."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in _TALKATIVE:
        logging.getLogger(name).setLevel(logging.WARNING)
