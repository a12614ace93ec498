"""An uploaded history, made ready to store."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from app.histories import events
from app.histories.columns import DATE, FIELDS, OBLIGOR, RATING
from app.histories.counts import read_counts
from app.histories.layouts import date_columns
from app.histories.payload import encode
from app.histories.schemas import CountRecord, EventRecord, HistoryBody, HistoryOptions
from app.matrices import rows
from app.risk.count_history import CountHistory
from app.risk.event_history import EventHistory
from app.risk.ratings import is_rating
from app.storage.store import Draft
from app.tables import Table
from app.tables.fields import count_known
from app.web.records import json_table, pointing
from app.web.upload import Upload

_Read = tuple[EventHistory | CountHistory, dict[str, Any]]


def read_history(upload: Upload[HistoryOptions]) -> Draft:
    query, name = upload.query, upload.name
    if upload.is_json:
        body = upload.parse(HistoryBody)
        name = body.name or name
        table, (history, summary) = _from_json(body, upload)
    else:
        with upload.table([*FIELDS, rows.ORIGIN, rows.DESTINATION, rows.COUNT]) as table:
            read = read_counts if _holds_counts(table, query) else events.read_events
            history, summary = read(table, query, upload.limits)
    start, end = history.span or (None, None)
    document = {
        "kind": "events" if isinstance(history, EventHistory) else "counts",
        "start": start,
        "end": end,
        "ratings": history.grades.labels,
        "sectors": history.sectors,
        "summary": summary,
        "warnings": table.notices,
    }
    return Draft(document, encode(history), name)


def _holds_counts(table: Table, query: HistoryOptions) -> bool:
    """Counts have columns of from and to, or columns headed by ratings. Events are the rest."""
    chosen = set(table.options.columns)
    if chosen & {"obligor", "date", "rating", "agency"} or date_columns(table):
        return False
    if chosen & {"from", "to", "count", "period", "horizon"}:
        return True
    if count_known(table.headers, [OBLIGOR, DATE, RATING]) == 3:
        return count_known(table.headers, [rows.ORIGIN, rows.DESTINATION, rows.COUNT]) == 3
    if count_known(table.headers, [rows.ORIGIN, rows.DESTINATION]) == 2:
        return True
    labels = {*query.grades, *query.default}
    return any(is_rating(header) or header in labels for header in table.headers)


def _from_json(body: HistoryBody, upload: Upload[HistoryOptions]) -> tuple[Table, _Read]:
    records: Sequence[EventRecord | CountRecord] = body.events or body.counts or []
    fields = [record.model_dump(by_alias=True, exclude={"covariates"}) for record in records]
    columns = {name: [record[name] for record in fields] for name in fields[0]}
    columns = {name: values for name, values in columns.items() if set(values) != {None}}
    chosen = {name: (name,) for name in columns}
    covariates = dict.fromkeys(name for event in body.events or [] for name in event.covariates)
    upload.limits.check_shape(len(records), len(covariates))
    for name in covariates:
        columns[name] = [event.covariates.get(name) for event in body.events or []]
    absent = ("sector", "until", "defaulted", "action") if body.events else ("sector",)
    options = replace(upload.query.for_reader(), columns={**dict.fromkeys(absent, ()), **chosen})
    table = json_table(columns, options)
    kind, read = ("events", events.read_events) if body.events else ("counts", read_counts)
    with pointing(lambda index, column: f"/{kind}/{index}" + (f"/{column}" if column else "")):
        return table, read(table, upload.query, upload.limits)
