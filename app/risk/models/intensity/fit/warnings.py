"""The warnings of an intensity fit: gaps in the data, and poorly determined parameters."""

from collections.abc import Iterator, Mapping

import numpy as np

from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.models.intensity.fit.estimates import (
    CoefficientStatus,
    FrailtyEstimate,
    GroupEstimate,
)
from app.risk.models.intensity.fit.estimator import IntensityEstimator
from app.risk.models.intensity.fit.problem import EVENTS_PER_COEFFICIENT, IntensityFitProblem
from app.risk.models.intensity.fit.spell_summary import SpellSummary
from app.risk.models.intensity.frailty import ALPHA_BOUNDS

FRAILTY_LEVEL = 0.05
SNAPSHOT_MONTHS = 4
SNAPSHOT_SHARE = 0.9
MIN_MOVES = 30
WEAK_SLOPE = 0.5
"""A macro slope gets a warning if its standard error, in log intensity per standard deviation of
the covariate, is above this."""


def about_ratings(summary: SpellSummary) -> Iterator[ResultWarning]:
    """Warn of ratings with a fitted PD of zero: never held, or with no observed way to default."""
    ratings, counts = np.array(summary.ratings), summary.counts
    held = summary.years_at_risk.any(axis=1)
    leads_to_default = counts[:, -1] > 0
    for _ in ratings:
        leads_to_default |= counts[:, :-1] @ leads_to_default > 0
    if not held.all():
        yield ResultWarning(
            WarningCode.RATING_NEVER_HELD,
            f"Nobody held {listing(ratings[~held])} within the window. The model leaves such an "
            "obligor where it is, with a PD of zero.",
        )
    if (stuck := held & ~leads_to_default).any():
        yield ResultWarning(
            WarningCode.DEFAULT_UNREACHABLE,
            f"No chain of observed moves leads from {listing(ratings[stuck])} to default, so the "
            "model's PD there is zero at every horizon.",
        )


def about_dates(summary: SpellSummary) -> Iterator[ResultWarning]:
    """Warn if nearly all transitions fall in a few months of the year.

    That suggests yearly or quarterly snapshots, which hide when and by which steps obligors moved.
    """
    by_month = np.bincount(summary.months[summary.event_month] % 12, minlength=12)
    busiest = np.sort(by_month)[-SNAPSHOT_MONTHS:].sum()
    enough = by_month.sum() >= MIN_MOVES and len(summary.months) > 12
    if enough and busiest >= SNAPSHOT_SHARE * by_month.sum():
        yield ResultWarning(
            WarningCode.DATES_NOT_EXACT,
            f"{busiest:,} of the {by_month.sum():,} moves fall in {SNAPSHOT_MONTHS} or fewer "
            "months of the year, as in periodic snapshots. This model takes dates as exact, so its "
            "PDs and macro coefficients are biased. Fit a `factor` or `macro_probit` instead.",
        )


def about_coefficients(groups: Mapping[str, GroupEstimate]) -> Iterator[ResultWarning]:
    """Warn of coefficients that the data do not identify, and of groups with few transitions."""
    for name, group in groups.items():
        if lost := [
            term.covariate for term in group.terms if term.status == CoefficientStatus.UNIDENTIFIED
        ]:
            yield ResultWarning(
                WarningCode.UNIDENTIFIED_PARAMETERS,
                f"The data do not identify {listing(lost)} in the group {name!r}: such a term is "
                "constant, repeats others, or has no move on one side of it. It is held at zero.",
            )
        estimated = sum(term.status == CoefficientStatus.ESTIMATED for term in group.terms)
        if group.events < EVENTS_PER_COEFFICIENT * estimated:
            yield ResultWarning(
                WarningCode.FEW_EVENTS,
                f"The group {name!r} has {group.events} move(s) for {estimated} coefficient(s), "
                "which may be far off. Use fewer covariates, wider groups or `significance`.",
            )


def about_precision(
    problem: IntensityFitProblem, estimator: IntensityEstimator
) -> Iterator[ResultWarning]:
    """Warn of macro slopes whose standard errors are too large for stress testing."""
    part = problem.terms.macro_part
    errors = estimator.standard_errors()[estimator.likelihood.slopes][:, part]
    groups, labels = list(problem.coefficient_groups), problem.terms.labels[part]
    weak = [
        f"{groups[group]} on {labels[term]}" for group, term in np.argwhere(errors > WEAK_SLOPE)
    ]
    if weak:
        yield ResultWarning(
            WarningCode.IMPRECISE_SLOPES,
            f"These slopes are too imprecise to stress a portfolio with: {listing(weak)}. Use "
            "fewer covariates, wider groups or a longer history.",
        )


def about_frailty(groups: Mapping[str, FrailtyEstimate]) -> Iterator[ResultWarning]:
    """Warn of frailty groups whose gamma shape α is on a bound, or whose frailty is
    insignificant."""
    lowest, highest = ALPHA_BOUNDS
    for name, group in groups.items():
        if group.at_bound and group.alpha > 10 * lowest:
            yield ResultWarning(
                WarningCode.FRAILTY_AT_BOUND,
                f"The data show no frailty in the group {name!r}: its alpha went to its upper "
                f"bound, {highest:,.0f}, where frailty is all but constant.",
            )
        elif group.at_bound:
            yield ResultWarning(
                WarningCode.FRAILTY_AT_BOUND,
                f"The alpha of the group {name!r} went to its lower bound, {lowest:g}: its moves "
                "are more clustered than the model can follow. Look for dates of mass re-rating.",
            )
        elif group.test.p_value > FRAILTY_LEVEL:
            yield ResultWarning(
                WarningCode.FRAILTY_NOT_SIGNIFICANT,
                f"The frailty of the group {name!r} is not significant "
                f"(p = {group.test.p_value:.2f}), so its alpha is poorly determined.",
            )
