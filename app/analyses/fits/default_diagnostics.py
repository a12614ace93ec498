"""The diagnostics that fits share: the fitted model's default rates and correlations beside the
observed ones."""

from collections.abc import Callable
from typing import Any

import numpy as np

from app.analyses.fits.kinds.base import FitRequest, Fitted
from app.analyses.fits.schemas import ObservedBy
from app.core.progress import Progress
from app.infra.storage.store import Store
from app.resources.histories.service import load_history
from app.risk.analytics.forecast.history_comparison import HorizonRates, Tally, compare, ratio
from app.risk.analytics.forecast.static_pools import StaticPools, chained_default_rates
from app.risk.history.events import EventHistory
from app.risk.history.observations import TransitionCounts
from app.risk.models.interface import ScenarioModel
from app.risk.numerics.arrays import Floats
from app.risk.numerics.months import first_day
from app.risk.ratings.scale import place_on_scale
from app.risk.scenarios.interface import FixedScenario


def default_diagnostics(
    store: Store, request: FitRequest, fitted: Fitted, progress: Progress
) -> dict[str, Any]:
    """The diagnostics `default_rates` and `default_correlations`, which compare a fitted model with
    its history. Empty for a fit that has no cohort counts."""
    if (counts := fitted.counts) is None:
        return {}
    # An intensity model's own period need not divide the cohorts' year.
    model = fitted.model.model_copy(update={"period": counts.period}).build()[0]
    model = model.require_scenarios()
    history, pools = load_history(store, request.history), None
    if isinstance(history, EventHistory):
        pools = StaticPools(history.spells(request.selection(by_sector=bool(counts.sectors))))
    observed = pools.default_rates if pools else chained_default_rates
    comparison = compare(model, counts, observed, _fixed_scenario(fitted, counts), progress)
    # Without migrations, nothing shows what became of a cohort after its first period.
    horizons = [
        horizon
        for horizon in comparison.horizons
        if horizon.years == counts.period or not counts.defaults_only
    ]
    grades = _grade_members(model, fitted)
    return {
        "default_rates": {
            "ratings": counts.ratings,
            "periods": counts.labels,
            **_by_period(counts, comparison.model_rates, fitted.fitted_default_rates),
            "observed_by": ObservedBy.STATIC_POOLS if pools else ObservedBy.CHAINED_MATRICES,
            "cumulative": [_cumulative(horizon) for horizon in horizons],
        },
        "default_correlations": [_correlations(horizon, grades) for horizon in horizons],
    }


def _fixed_scenario(
    fitted: Fitted, counts: TransitionCounts
) -> Callable[[int], FixedScenario] | None:
    """A function from a period's index to the scenario under which its cohort is forecast: from
    that period's start, along the macro path that came to pass.

    None for a model whose forecasts do not depend on the date.
    """
    macro = getattr(fitted.model, "macro", None)
    if macro is None and not getattr(fitted.model, "frailty", None):
        return None
    series, months = macro and macro.build().replay(), counts.first_months()
    return lambda period: FixedScenario(macro=series, as_of=first_day(months[period]))


def _by_period(counts: TransitionCounts, model: Floats, fitted: Floats | None) -> dict[str, Any]:
    pooled = counts.counts.sum(axis=1)
    held = pooled.sum(axis=2)
    rates = {"observed": ratio(pooled[..., -1], held), "model": model}
    rates |= {} if fitted is None else {"fitted": fitted}
    overall = {
        side: ratio(np.nansum(held * values, axis=1), held.sum(axis=1))
        for side, values in rates.items()
    }
    return {"by_period": rates, "overall": overall}


def _cumulative(horizon: HorizonRates) -> dict[str, Any]:
    return {
        "years": horizon.years,
        "cohorts": horizon.cohorts,
        "obligors": horizon.observed.held,
        "observed": horizon.observed.rates,
        "model": horizon.model.rates,
        "model_sd": horizon.model_deviations,
    }


def _correlations(horizon: HorizonRates, grades: Floats | None) -> dict[str, Any]:
    def side(tally: Tally) -> dict[str, Any]:
        figures = {"by_rating": tally.correlations}
        if grades is not None:
            (within, crossed), (_, speculative) = tally.grouped(grades).correlations
            figures |= {"investment": within, "speculative": speculative, "crossed": crossed}
        return figures

    return {
        "years": horizon.years,
        "observed": side(horizon.observed),
        "model": side(horizon.model),
    }


def _grade_members(model: ScenarioModel, fitted: Fitted) -> Floats | None:
    """Which ratings are investment grade (first row) and speculative grade (second), as 0 or 1:
    shape (2, ratings). None if some rating is neither."""
    groups = fitted.model.rating_groups or {}
    places = [
        set(place_on_scale(groups.get(rating, [rating]), ("IG", "SG")).indices)
        for rating in model.ratings
    ]
    members = np.array([[place == {grade} for place in places] for grade in (0, 1)], dtype=float)
    return members if members.any(axis=0).all() else None
