"""Builds the responses for a history's transition matrix, period counts and correlations."""

from typing import Any

import numpy as np

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.resources.histories.schemas import CorrelationQuery, CountsQuery, MatrixQuery
from app.risk.history.counts import NO_MIGRATION
from app.risk.history.estimators.correlations import event_correlations, event_frequencies, moves_of
from app.risk.history.estimators.matrix import estimate_matrix
from app.risk.history.observations import History, TransitionCounts, check_size
from app.risk.numerics.months import whole_months

FEW_PERIODS = 10


def matrix_answer(history: History, query: MatrixQuery) -> dict[str, Any]:
    """Estimate a transition matrix, and return the fields of `EstimatedMatrixAnswer`."""
    estimated = estimate_matrix(history, query.selection(), query.estimator, query.horizon)
    estimate, (start, end) = estimated.estimate, estimated.window or (None, None)
    lower, upper = estimate.interval(query.confidence)
    return {
        "estimator": query.estimator,
        "horizon": query.horizon,
        "start": start,
        "end": end,
        "ratings": estimated.observations.ratings,
        "matrix": estimate.matrix,
        "counts": estimate.counts,
        "at_risk": estimate.at_risk,
        "confidence": query.confidence,
        "lower": lower,
        "upper": upper,
        "generator": estimate.rates,
        "defaults_only": estimate.defaults_only,
        "warnings": estimated.warnings,
    }


def counts_answer(history: History, query: CountsQuery) -> dict[str, Any]:
    """Count the transitions in each period, and return the fields of `PeriodCounts`."""
    counts = _counts(history, query)
    return {
        "ratings": counts.ratings,
        "sectors": counts.sectors,
        "period": counts.period,
        "periods": counts.labels,
        "counts": counts.counts,
        "withdrawn": counts.withdrawn,
        "defaults_only": counts.defaults_only,
        "warnings": counts.warnings,
    }


def correlations_answer(history: History, query: CorrelationQuery) -> dict[str, Any]:
    """Estimate the correlations between obligors' defaults or rating changes, and return the fields
    of `Correlations`.
    """
    counts, other_event = _counts(history, query), query.other_event or query.event
    for field, event in (("event", query.event), ("other_event", other_event)):
        if counts.defaults_only and event != "default":
            raise InvalidInput(
                f"The history counts defaults alone, so it shows no {event}s. Ask for `default`.",
                pointer=f"/{field}",
            )
    held = counts.counts.sum(axis=(0, 3))
    check_size((held.size, held.size))
    moves = [moves_of(event, len(counts.ratings)) for event in (query.event, other_event)]
    frequency, other_frequency = (event_frequencies(counts.counts, mask) for mask in moves)
    correlation = event_correlations(counts.counts, *moves, self_pairs=query.self_pairs)
    correlation = correlation[held > 0][:, held > 0]
    cells = [
        {
            "rating": counts.ratings[rating],
            "sector": counts.sectors[sector] if counts.sectors else None,
            "obligor_periods": held[sector, rating],
            "frequency": frequency[sector, rating],
            "other_frequency": other_frequency[sector, rating],
        }
        for sector, rating in np.argwhere(held > 0)
    ]
    periods = int(counts.counts.any(axis=(1, 2, 3)).sum())
    warnings = [warning for warning in counts.warnings if warning != NO_MIGRATION]
    if periods < FEW_PERIODS:
        detail = f"Correlations show in how periods differ, and {periods} are too few to trust."
        warnings.append(ResultWarning(WarningCode.FEW_PERIODS, detail))
    if np.isnan(correlation).any():
        detail = "A correlation is null where an event never or always happened, or had no pair."
        warnings.append(ResultWarning(WarningCode.CORRELATION_UNDEFINED, detail))
    if (np.abs(correlation) > 1).any():
        detail = "Some estimates lie outside −1 to 1, as they can where cohorts are tiny or uneven."
        warnings.append(ResultWarning(WarningCode.CORRELATIONS_OUT_OF_RANGE, detail))
    return {
        "event": query.event,
        "other_event": other_event,
        "period": counts.period,
        "periods": periods,
        "cells": cells,
        "correlation": correlation,
        "warnings": warnings,
    }


def _counts(history: History, query: CountsQuery) -> TransitionCounts:
    months = whole_months(query.period, "period") if query.period else None
    return history.counts(query.selection(query.by_sector), months)
