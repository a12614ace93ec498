"""The storage format of a macro series: a JSON document that describes the calendar and the
variables, and a binary payload of their values as 64-bit floats.
"""

from datetime import date
from typing import Any

import numpy as np

from app.core.warnings import ResultWarning
from app.infra.storage.store import Draft
from app.resources.macro_series.schemas import Frequency
from app.risk.numerics.months import first_day, last_day, month_of
from app.risk.scenarios.macro_series import MacroSeries
from app.tables import TableSummary

FREQUENCIES = {
    1: Frequency.MONTHLY,
    3: Frequency.QUARTERLY,
    6: Frequency.HALF_YEARLY,
    12: Frequency.YEARLY,
}
"""Each supported frequency, by the number of months between observations."""


def draft_of(
    series: MacroSeries, summary: TableSummary, warnings: list[ResultWarning], name: str | None
) -> Draft:
    """Prepare a macro series for storage, with the summary and warnings from reading its file."""
    document = {
        "frequency": FREQUENCIES[series.months_per_step],
        "start": first_day(series.first_month),
        "end": last_day(series.end_month - 1),
        "variables": [_described(series, variable) for variable in series.columns],
        "summary": summary,
        "warnings": warnings,
    }
    return Draft(document, np.array(list(series.columns.values()), "<f8").tobytes(), name)


def _described(series: MacroSeries, name: str) -> dict[str, Any]:
    months, known = series.observed(name), int(np.isfinite(series.columns[name]).sum())
    return {
        "name": name,
        "start": first_day(months.start),
        "end": last_day(months.stop - 1),
        "observations": known,
        "gaps": len(months) // series.months_per_step - known,
    }


def decode(document: dict[str, Any], payload: bytes) -> MacroSeries:
    names = [variable["name"] for variable in document["variables"]]
    values = np.frombuffer(payload, "<f8").reshape(len(names), -1)
    step = next(step for step, name in FREQUENCIES.items() if name == document["frequency"])
    first_month = month_of(date.fromisoformat(document["start"]))
    return MacroSeries(first_month, step, dict(zip(names, values, strict=True)))
