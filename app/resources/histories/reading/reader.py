"""Reads an uploaded rating history, as JSON or a file, and prepares it for storage."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from app.infra.storage.store import Draft
from app.infra.web.records import json_table, pointing
from app.infra.web.schema import Schema
from app.infra.web.upload import Upload
from app.resources.histories.payload import encode
from app.resources.histories.reading import default_layouts
from app.resources.histories.reading.columns import FIELDS
from app.resources.histories.reading.counts import read_counts
from app.resources.histories.reading.default_counts import read_default_counts
from app.resources.histories.reading.default_layouts import default_layout
from app.resources.histories.reading.events import read_events
from app.resources.histories.reading.layouts import with_years_as_header
from app.resources.histories.reading.moves import holds_counts, with_moves_named
from app.resources.histories.schemas import HistoryBody, HistoryKind, HistoryOptions
from app.resources.matrices.reading import rows
from app.risk.history.counts import CountHistory
from app.risk.history.events import EventHistory
from app.tables import Limits, Table

_Read = tuple[EventHistory | CountHistory, dict[str, Any]]
_HEADERS = [*FIELDS, rows.ORIGIN, rows.DESTINATION, rows.COUNT, *default_layouts.MEASURES[1:]]
_UNSENT = {
    HistoryKind.EVENTS: ("sector", "until", "defaulted", "action", "next", "prior"),
    HistoryKind.COUNTS: ("sector",),
    HistoryKind.DEFAULTS: ("sector", "rating"),
}
"""For each kind of JSON history, the optional fields that the table reader is told are absent
unless the records give them. Otherwise it might take another column, such as a covariate, for one
of them.
"""


def read_history(upload: Upload[HistoryOptions]) -> Draft:
    """Read an upload as rating actions, transition counts or default counts, whichever it holds,
    and return it ready for storage.
    """
    name = upload.name
    if upload.is_json:
        body = upload.parse(HistoryBody)
        name = body.name or name
        table, (history, summary) = _from_json(body, upload)
    else:
        with upload.table(_HEADERS) as table:
            history, summary = _read(table, upload.query, upload.limits)
    start, end = history.span or (None, None)
    document = {
        "kind": _kind(history),
        "start": start,
        "end": end,
        "ratings": history.grades.labels,
        "sectors": history.sectors,
        "summary": summary,
        "warnings": table.warnings,
    }
    return Draft(document, encode(history), name)


def _kind(history: EventHistory | CountHistory) -> HistoryKind:
    if isinstance(history, EventHistory):
        return HistoryKind.EVENTS
    return HistoryKind.DEFAULTS if history.defaults_only else HistoryKind.COUNTS


def _read(table: Table, query: HistoryOptions, limits: Limits) -> _Read:
    table = with_years_as_header(table)
    if layout := default_layout(table):
        return read_default_counts(layout, query, limits)
    table = with_moves_named(table)
    return (read_counts if holds_counts(table, query) else read_events)(table, query, limits)


def _from_json(body: HistoryBody, upload: Upload[HistoryOptions]) -> tuple[Table, _Read]:
    kind = next(kind for kind in _UNSENT if getattr(body, kind))
    records: Sequence[Schema] = getattr(body, kind)
    fields = [record.model_dump(by_alias=True, exclude={"covariates"}) for record in records]
    columns = {name: [record[name] for record in fields] for name in fields[0]}
    columns = {name: values for name, values in columns.items() if set(values) != {None}}
    chosen: dict[str, tuple[str, ...]] = dict.fromkeys(_UNSENT[kind], ())
    chosen |= {name: (name,) for name in columns}
    covariates = dict.fromkeys(name for event in body.events or [] for name in event.covariates)
    upload.limits.check_shape(len(records), len(covariates))
    for name in covariates:
        columns[name] = [event.covariates.get(name) for event in body.events or []]
    options = replace(upload.query.for_reader(), columns=chosen)
    table = json_table(columns, options)
    with pointing(lambda index, column: f"/{kind}/{index}" + (f"/{column}" if column else "")):
        return table, _read(table, upload.query, upload.limits)
