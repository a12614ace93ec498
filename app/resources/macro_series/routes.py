"""The routes under `/v1/macro-series`: upload, and reading values back."""

from typing import Annotated, Any

import numpy as np
from fastapi import Query, Response

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.infra.web.caller import Caller
from app.infra.web.collections import add_collection_routes, created
from app.infra.web.routing import resource_router
from app.infra.web.upload import Uploaded, upload_body
from app.resources.macro_series.reading.reader import read_macro_series
from app.resources.macro_series.schemas import (
    ListedMacroSeries,
    MacroSeriesBody,
    StoredMacroSeries,
    Values,
    ValuesQuery,
)
from app.resources.macro_series.service import MACRO_SERIES, series_in
from app.risk.numerics.months import first_day, month_of, whole_months
from app.risk.scenarios.macro_series import Covariate, MacroSeries

router = resource_router("macro-series")


@router.post(
    "",
    status_code=201,
    response_model=StoredMacroSeries,
    summary="Upload a macro series",
    openapi_extra=upload_body(MacroSeriesBody),
)
def upload_macro_series(upload: Uploaded, caller: Caller, response: Response) -> Any:
    """Store a macroeconomic history or scenario, such as a Federal Reserve table or a FRED export.

    The returned id can be used as a fit's `macro` or in a request's `scenario`.
    """
    with caller.computing():
        draft = read_macro_series(upload)
    return created(response, caller.store.add(MACRO_SERIES, draft))


add_collection_routes(router, MACRO_SERIES, StoredMacroSeries, list_schema=ListedMacroSeries)


@router.get("/{id}/values", response_model=Values, summary="Read a series' values")
def read_values(id: str, query: Annotated[ValuesQuery, Query()], caller: Caller) -> Response:
    """Return the values of the variables, either as stored or resampled, lagged and transformed in
    the same way as a model's covariates.
    """
    stored = caller.store.get(MACRO_SERIES, id)
    key = ["macro values", query, stored.content_hash]
    return caller.answer(key, lambda: _values(series_in(caller.store, stored), query))


def _values(series: MacroSeries, query: ValuesQuery) -> dict[str, Any]:
    period = whole_months(query.period, "period") if query.period else series.months_per_step
    first = series.first_month + query.lag_months
    if query.start:
        first = month_of(query.start)
    elif period != series.months_per_step and 12 % period == 0:
        first -= first % period
    end = month_of(query.end) + 1 if query.end else series.end_month + query.lag_months
    months = np.arange(first, end - period + 1, period)
    if not len(months):
        raise InvalidInput(f"No period of {period} months lies between the start and the end.")
    covariates = [
        Covariate(name, query.minus, query.transform, query.lag_months, query.aggregate)
        for name in query.name or series.columns
    ]
    warnings = []
    if period < series.months_per_step:
        detail = f"Each value is repeated through the {series.months_per_step} months it covers."
        warnings.append(ResultWarning(WarningCode.VALUES_REPEATED, detail))
    return {
        "period": period / 12,
        "dates": [first_day(month) for month in months.tolist()],
        "columns": {
            one.label: one.over(series, months, period, strict=False) for one in covariates
        },
        "warnings": warnings,
    }
