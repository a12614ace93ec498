"""Logs as lines of JSON that carry the request's id, and never a key or a caller's data."""

from contextvars import ContextVar

request_id: ContextVar[str] = ContextVar("request_id", default="")
