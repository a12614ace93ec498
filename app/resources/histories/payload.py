"""The storage format of a rating history: one line of JSON metadata, followed by its events as
Parquet or its counts as a NumPy array.
"""

import io
import json
from typing import Any

import numpy as np
import polars as pl

from app.core.encoding import json_bytes
from app.risk.history.counts import CountHistory
from app.risk.history.events import EventHistory
from app.risk.history.grades import Grades
from app.risk.history.observations import History


def encode(history: EventHistory | CountHistory) -> bytes:
    head: dict[str, Any] = {"grades": history.grades, "sectors": history.sectors}
    bulk = io.BytesIO()
    if isinstance(history, EventHistory):
        history.events.write_parquet(bulk, compression="lz4", statistics=False)
    else:
        head |= {name: getattr(history, name) for name in ("labels", "months", "period_months")}
        if history.defaults_only:
            head["defaults_only"] = True
        np.save(bulk, history.tallies)
    return json_bytes(head) + b"\n" + bulk.getvalue()


def decode(_document: dict[str, Any], payload: bytes) -> History:
    bulk = io.BytesIO(payload)
    head = json.loads(bulk.readline())
    grades = Grades(tuple(head["grades"]["labels"]), head["grades"]["own"])
    sectors = tuple(head["sectors"])
    if "labels" not in head:
        return EventHistory(pl.read_parquet(bulk.read()).rechunk(), grades, sectors)
    months = None if head["months"] is None else np.array(head["months"])
    periods = tuple(head["labels"]), months, head["period_months"]
    return CountHistory(np.load(bulk), grades, *periods, sectors, head.get("defaults_only", False))
