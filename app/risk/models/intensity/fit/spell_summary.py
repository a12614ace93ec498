"""Spells summed into what the likelihood needs: events, and time at risk by month and pattern.

An intensity is a factor of the month times a factor of the obligor. Time at risk is therefore kept
as its changes from month to month, four entries a spell, and the cost of a likelihood follows the
number of spells even where every obligor has covariates of its own.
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
    """The obligors in one rating."""

    patterns: Floats
    """Shape (patterns, 1 + own terms): a one, then each distinct row of own covariates."""
    changes: csr_array
    """Shape (months, patterns): summed down its rows, the years at risk in each month."""

    def by_month(self, values: Floats) -> Floats:
        """Values by pattern, summed over each month's time at risk."""
        return np.cumsum(self.changes @ values, axis=0)

    def by_pattern(self, values: Floats) -> Floats:
        """Values by month, summed over each pattern's time at risk."""
        return np.cumsum(values[::-1])[::-1] @ self.changes


@dataclass(frozen=True)
class SpellSummary:
    """Own covariates are the obligor terms, then `up` and `down`; they are kept standardised."""

    ratings: tuple[str, ...]
    months: Ints
    obligor_covariates: tuple[ObligorCovariate, ...]
    centres: Floats
    scales: Floats
    risk_sets: tuple[RiskSet, ...]
    years_at_risk: Floats
    """Shape (ratings, months)."""
    recent_moves: Floats | None
    """Shape (ratings, 2): the shares of time at risk spent up and down."""
    event_origin: Ints
    event_destination: Ints
    event_month: Ints
    """An index into `months`."""
    event_covariates: Floats
    warnings: tuple[ResultWarning, ...]

    @property
    def counts(self) -> Ints:
        """Shape (M, M + 1)."""
        counts = np.zeros((len(self.ratings), len(self.ratings) + 1), dtype=np.int64)
        np.add.at(counts, (self.event_origin, self.event_destination), 1)
        return counts


def summarise_spells(spells: Spells, momentum: bool) -> SpellSummary:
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
        # Each spell is cut in two where its obligor stops being up or down.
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
    """Each column's weighted mean and deviation, NaN aside. A constant has an infinite scale."""
    shares = np.where(np.isnan(values), 0, weights[:, None])
    shares /= shares.sum(axis=0)
    centres = np.nansum(shares * values, axis=0)
    scales = np.sqrt(np.nansum(shares * (values - centres) ** 2, axis=0))
    return centres, np.where(scales > 1e-10 * np.abs(centres), scales, np.inf)


def _obligor_values(
    spells: Spells,
) -> tuple[tuple[ObligorCovariate, ...], Floats, list[ResultWarning]]:
    """The history's covariates, and their terms for each spell, with NaN where unknown."""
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
    """The commonest comes first: it is the reference against which the others are measured."""
    labels, index = np.unique(column.astype(str), return_inverse=True)
    if len(labels) > MAX_LABELS:
        raise InvalidInput(
            f"{name!r} has {len(labels)} different labels, and each would need coefficients of "
            f"its own. Merge them into at most {MAX_LABELS}.",
            field="covariates",
        )
    return list(map(str, labels[np.argsort(-np.bincount(index, years), kind="stable")]))


def _shares(months: Floats, spells: Spells) -> Floats:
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
