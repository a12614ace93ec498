"""A forecast's numbers as the result that the caller sees."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from app.analyses.forecasts.schemas import (
    EventCorrelations,
    SeriesForecast,
)
from app.risk.analytics.forecast.transitions import ExpectedMatrices, TransitionForecast
from app.risk.models.interface import SeriesLaws
from app.risk.ratings.scale import DEFAULT


def outlook_fields(
    forecast: TransitionForecast, ratings: Sequence[str], horizon: float
) -> dict[str, Any]:
    """The fields of an `Outlook`: the expected matrices and PD curves, overall and by sector.

    They are plain values, since the answer that takes them validates all their numbers once.
    """
    by_sector = {name: _transition_fields(each) for name, each in forecast.by_sector.items()}
    return _transition_fields(forecast.overall) | {
        "ratings": list(ratings),
        "years": period_ends(horizon, len(forecast.overall.cumulative)),
        "by_sector": by_sector or None,
    }


def period_ends(horizon: float, periods: int) -> list[float]:
    """The end of each period up to the horizon, in years."""
    return [horizon * (period + 1) / periods for period in range(periods)]


def correlations_of(forecast: TransitionForecast) -> EventCorrelations | None:
    if forecast.correlations is None:
        return None
    tables: dict[str, Any] = {
        event: np.where(np.isnan(table), None, table).tolist()  # type: ignore[call-overload]
        for event, table in forecast.correlations.items()
    }
    return EventCorrelations(cells=list(forecast.correlated_cells), **tables)


def series_forecasts(forecast: SeriesLaws) -> dict[str, SeriesForecast]:
    """Each rating series' forecast, by the series' name."""
    laws, stationary, has_default = forecast.laws, forecast.stationary, DEFAULT in forecast.grades
    return {
        name: SeriesForecast(
            start=forecast.grades[forecast.start[index]],
            distributions=laws[:, index].tolist(),
            default_probability=laws[:, index, -1].tolist() if has_default else None,
            stationary=None if stationary is None else stationary[index].tolist(),
        )
        for index, name in enumerate(forecast.series)
    }


def _transition_fields(matrices: ExpectedMatrices) -> dict[str, Any]:
    return {
        "matrices": matrices.per_period.tolist(),
        "cumulative_matrices": matrices.cumulative.tolist(),
        "pd_curves": {
            "cumulative_pd": matrices.cumulative_pd.tolist(),
            "marginal_pd": matrices.marginal_pd.tolist(),
        },
    }
