"""Rating spells summarised for the intensity likelihood: transitions, and time at risk.

A spell is a span in which an obligor keeps its rating, and a pattern is a distinct row of obligor
covariates. An intensity is a factor of the month times a factor of the pattern. Time at risk is
therefore stored as its changes from month to month, four entries a spell, so that the likelihood's
cost follows the number of spells even where every obligor has covariates of its own.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.history.observations import CENSORED, Spells
from app.risk.models.intensity.terms import MOMENTUM_MONTHS, ObligorCovariate
from app.risk.numerics.arrays import Floats, Ints

MAX_LABELS = 30


@dataclass(frozen=True)
class RiskSet:
    """The time that obligors spent in one rating, by month and by pattern (a distinct row of
    obligor covariates)."""

    patterns: Floats
    """The distinct rows of obligor covariates, each after a leading 1: (patterns, 1 + terms)."""
    changes: csr_array
    """The month-to-month changes in years at risk, by (month, distinct row of obligor covariates).
    Its cumulative sum over months gives each month's years at risk.
    """

    def by_month(self, values: Floats) -> Floats:
        """For each month, Σ over covariate patterns of years at risk × that pattern's `values`."""
        return np.cumsum(self.changes @ values, axis=0)

    def by_pattern(self, values: Floats) -> Floats:
        """For each covariate pattern, Σ over months of years at risk × that month's `values`."""
        return np.cumsum(values[::-1])[::-1] @ self.changes


@dataclass(frozen=True)
class SpellSummary:
    """What the intensity likelihood needs of a rating history: time at risk, and the transitions.

    The `event_*` arrays have one entry per observed transition. Covariates here are the obligor's
    own terms, standardised as (value − centre) / scale, and then any momentum indicators `up` and
    `down`.
    """

    ratings: tuple[str, ...]
    months: Ints
    """The consecutive months of the fitted window, each as 12 × year + month − 1."""
    obligor_covariates: tuple[ObligorCovariate, ...]
    centres: Floats
    scales: Floats
    risk_sets: tuple[RiskSet, ...]
    """The time at risk in each rating, in the order of `ratings`."""
    years_at_risk: Floats
    """The obligor-years spent in each rating in each month, shape (ratings, months)."""
    recent_moves: Floats | None
    """For each rating, the fractions of time at risk that lay within twelve months after an upgrade
    and after a downgrade, shape (ratings, 2). None without momentum terms."""
    event_origin: Ints
    event_destination: Ints
    event_month: Ints
    """The month of each transition, as an index into `months`."""
    event_covariates: Floats
    warnings: tuple[ResultWarning, ...]

    @property
    def counts(self) -> Ints:
        """The number of transitions from each rating to each other one, with default last."""
        counts = np.zeros((len(self.ratings), len(self.ratings) + 1), dtype=np.int64)
        np.add.at(counts, (self.event_origin, self.event_destination), 1)
        return counts


def summarise_spells(spells: Spells, momentum: bool) -> SpellSummary:
    """Sum rating spells into time at risk and transitions; with `momentum`, also track whether each
    obligor moved up or down within the last twelve months."""
    moved = spells.destination != CENSORED
    if not moved.any():
        raise InvalidInput(
            "No rating changes within the window, so there is nothing to fit.", field="history"
        )
    months = months_of(spells)
    covariates, values, warnings = _obligor_values(spells)
    centres, scales = centres_and_scales(values, spells.years)
    own = np.nan_to_num((values - centres) / scales)
    origin, start, end = spells.origin, spells.start, spells.end
    at_event, recent_moves = own[moved], None
    if momentum:
        # Each spell is cut in two where its obligor's last move becomes twelve months old.
        lapse = spells.previous_move_time + MOMENTUM_MONTHS
        cut = np.clip(lapse, start, end)
        recent = (spells.previous_move[:, None] == [-1, 1]).astype(float)
        recent_moves = _shares(recent * (cut - start)[:, None], spells)
        at_event = np.hstack([own, recent * (end <= lapse)[:, None]])[moved]
        own = np.block([[own, recent], [own, np.zeros_like(recent)]])
        origin, start, end = np.tile(origin, 2), np.append(start, cut), np.append(cut, end)
        centres, scales = np.append(centres, [0, 0]), np.append(scales, [1, 1])
    risk_sets = tuple(
        _risk_set(own[held], start[held] - months[0], end[held] - months[0], len(months))
        for held in (origin == np.arange(len(spells.ratings))[:, None]) & (end > start)
    )
    return SpellSummary(
        ratings=spells.ratings,
        months=months,
        obligor_covariates=covariates,
        centres=centres,
        scales=scales,
        risk_sets=risk_sets,
        years_at_risk=np.array([each.by_month(each.patterns[:, 0]) for each in risk_sets]).clip(0),
        recent_moves=recent_moves,
        event_origin=spells.origin[moved],
        event_destination=spells.destination[moved],
        event_month=np.ceil(spells.end[moved]).astype(np.int64) - 1 - months[0],
        event_covariates=at_event,
        warnings=tuple(warnings),
    )


def months_of(spells: Spells) -> Ints:
    """The months from the first spell to the end of the window."""
    end = spells.window[1]
    return np.arange(math.floor(spells.start.min(initial=end)), math.ceil(end))


def centres_and_scales(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each column's weighted mean and standard deviation, ignoring NaN.

    A constant column gets an infinite scale, so that it standardises to zero.
    """
    shares = np.where(np.isnan(values), 0, weights[:, None])
    shares /= shares.sum(axis=0)
    centres = np.nansum(shares * values, axis=0)
    scales = np.sqrt(np.nansum(shares * (values - centres) ** 2, axis=0))
    return centres, np.where(scales > 1e-10 * np.abs(centres), scales, np.inf)


def _obligor_values(
    spells: Spells,
) -> tuple[tuple[ObligorCovariate, ...], Floats, list[ResultWarning]]:
    """The history's obligor covariates, their regression terms by (spell, term) with NaN where
    unknown, and warnings about the unknown values."""
    covariates, values, warnings = [], [], []
    for name, column in spells.covariates.items():
        is_text = column.dtype == object
        unknown = np.array([value is None for value in column]) if is_text else np.isnan(column)
        if not spells.years[~unknown].any():
            raise InvalidInput(f"{name!r} has no value within the window.", field="covariates")
        if unknown.any():
            share = spells.years[unknown].sum() / spells.years.sum()
            detail = f"{name!r} is unknown for {share:.1%} of the time at risk; its mean stands in."
            warnings.append(ResultWarning(WarningCode.COVARIATE_IMPUTED, detail))
        if is_text:
            labels = _labels_by_time_at_risk(name, column[~unknown], spells.years[~unknown])
            covariates.append(ObligorCovariate(name, tuple(labels)))
            values += [np.where(unknown, np.nan, column == label) for label in labels[1:]]
        else:
            extremes = float(np.nanmin(column)), float(np.nanmax(column))
            covariates.append(ObligorCovariate(name, fitted_range=extremes))
            values.append(column)
    return tuple(covariates), np.reshape(values, (-1, len(spells))).T, warnings


def _labels_by_time_at_risk(name: str, column: NDArray[Any], years: Floats) -> list[str]:
    """A categorical covariate's labels, by decreasing time at risk. The first becomes the reference
    category."""
    labels, index = np.unique(column.astype(str), return_inverse=True)
    if len(labels) > MAX_LABELS:
        raise InvalidInput(
            f"{name!r} has {len(labels)} different labels, and each would need coefficients of "
            f"its own. Merge them into at most {MAX_LABELS}.",
            field="covariates",
        )
    return list(map(str, labels[np.argsort(-np.bincount(index, years), kind="stable")]))


def _shares(months: Floats, spells: Spells) -> Floats:
    """The fraction of each rating's time at risk that meets some conditions, shape (ratings,
    conditions). `months` holds how many months of each rating spell meet each condition.
    """
    held = spells.origin == np.arange(len(spells.ratings))[:, None]
    total = held @ (spells.end - spells.start)
    return held @ months / np.where(total > 0, total, 1)[:, None]


def _risk_set(own: Floats, start: Floats, end: Floats, months: int) -> RiskSet:
    rows = np.hstack([np.ones((len(own), 1)), own])
    patterns, pattern = np.unique(rows, axis=0, return_inverse=True)
    fraction, month = np.modf(np.append(start, end))
    sign = np.repeat([1 / 12, -1 / 12], len(own))
    entries = np.append(sign * (1 - fraction), sign * fraction)
    places = np.append(month, month + 1).astype(np.int64), np.tile(pattern, 4)
    changes = csr_array((entries, places), shape=(months + 2, len(patterns)))
    return RiskSet(patterns, changes[:months])
