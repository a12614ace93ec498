"""A portfolio's tranches at each reporting date, and warnings where a method cannot resolve them.

The methods choose their grids and paths for VaR, so a tranche may lie where they are less precise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.risk.measures.distribution import Discrete, Distribution
from app.risk.measures.estimate import LossEstimate
from app.risk.measures.loss_measures import LossMeasures
from app.risk.measures.tranches import TrancheRisk, hit_threshold, tranche_risk
from app.risk.portfolio.exposure import signs_of
from app.risk.portfolio.specification import LossSpecification
from app.risk.portfolio.valuation import LossKind
from app.risk.portfolio.valued import PortfolioVariant, ValuedPortfolio

SMALLEST_RESOLVED = 1e-9
"""The methods that sample nothing leave out scenarios and losses about as unlikely as this."""
TOLERABLE_SHIFT = 0.02
"""A tranche gets a warning if moving its attachment by the method's error in a loss changes its hit
probability by more than this fraction."""
MIN_GRID_POINTS = 2048
"""A grid of rounded losses has at least about so many points across the distribution."""

_NO_SIZE = ResultWarning(
    WarningCode.NOTHING_AT_RISK,
    "No long exposure is at risk, so the tranches have no size, and their figures are given as 0.",
)
_UNDERSAMPLED = ResultWarning(
    WarningCode.TOO_FEW_PATHS,
    "Too few sampled paths or scenarios reach {}. The expected loss and hit probability there are"
    " unreliable and likely too low: go by the upper ends of their intervals. Use more paths,"
    " importance sampling with a higher `confidence`, or `exact`.",
)
_UNRESOLVED = ResultWarning(
    WarningCode.RARE_LOSSES,
    f"The chance of hitting {{}} is below {SMALLEST_RESOLVED:g}, where the method cuts off the"
    " tail. Read the figures there as less than that, not as exact.",
    Severity.LOW,
)
_ROUNDED = ResultWarning(
    WarningCode.COARSE_LOSS_GRID,
    "Losses were rounded to a grid, and much probability lies within a step of the attachment of"
    f" {{}}. The hit probability there may be off by over {TOLERABLE_SHIFT:.0%} of itself. A"
    " simulation has no grid.",
)
_SMOOTHED = ResultWarning(
    WarningCode.NORMAL_APPROXIMATION,
    "A normal law within each scenario is too smooth for the single defaults at the attachment of"
    f" {{}}. The figures there may be off by over {TOLERABLE_SHIFT:.0%} of themselves. Use `exact`"
    " or `monte_carlo`.",
    Severity.MEDIUM,
)


def total_exposure(valued: ValuedPortfolio, variant: PortfolioVariant, loss: LossKind) -> float:
    """The amount of which a tranche's bounds are fractions.

    It is today's exposure of the long positions at risk, with their converted undrawn amounts. For
    a `count` loss it is the number of obligors that have such a position.
    """
    if loss != LossKind.COUNT:
        return variant.coverage.at_risk.exposure + variant.coverage.at_risk.undrawn
    obligors = valued.obligors
    counted = signs_of(valued.portfolio, obligors.position) > 0
    if variant.held is not None:
        counted &= variant.held[obligors.position]
    return float(obligors.count[np.unique(obligors.obligor[counted])].sum())


def with_tranches(
    measures: Sequence[LossMeasures],
    estimates: Sequence[LossEstimate],
    valued: ValuedPortfolio,
    variant: PortfolioVariant,
    specification: LossSpecification,
) -> tuple[list[LossMeasures], list[ResultWarning]]:
    """One variant's `measures` at each date with the requested tranches added, and the warnings
    about those. `estimates` tell what was approximated at each date."""
    if not specification.tranches:
        return list(measures), []
    total = total_exposure(valued, variant, specification.loss)
    dated = [
        replace(
            each,
            tranches=[
                tranche_risk(each.distribution, tranche, total, each.ceiling)
                for tranche in specification.tranches
            ],
        )
        for each in measures
    ]
    if not total:
        return dated, [_NO_SIZE]
    doubts: dict[ResultWarning, dict[str, list[float]]] = {}
    for year, each, estimate, table in zip(
        specification.years, dated, estimates, variant.loss_tables, strict=True
    ):
        amounts = table.amount[table.amount != 0] * valued.scale
        for risk in each.tranches:
            for doubt in _doubts(risk, each, estimate, float(amounts.min(initial=np.inf))):
                doubts.setdefault(doubt, {}).setdefault(str(risk.tranche), []).append(year)
    return dated, [
        replace(doubt, detail=doubt.detail.format(_named(years, len(dated))))
        for doubt, years in doubts.items()
    ]


def _doubts(
    risk: TrancheRisk, measures: LossMeasures, estimate: LossEstimate, smallest_loss: float
) -> Iterator[ResultWarning]:
    """The warnings that apply to one tranche at one date, with a gap for the tranche's name.
    `smallest_loss` is that of any one obligor, and is negative if one can gain."""
    distribution, hit = measures.distribution, risk.hit_probability
    threshold = hit_threshold(risk.tranche, risk.total)
    if risk.is_undersampled:
        yield _UNDERSAMPLED
    elif hit.value < SMALLEST_RESOLVED:
        is_out_of_reach = measures.ceiling is not None and measures.ceiling <= threshold
        if not is_out_of_reach:
            yield _UNRESOLVED
    elif estimate.accuracy.get("losses_rounded") and isinstance(distribution, Discrete):
        step = _grid_step(distribution, threshold)
        # Rounding cannot turn a loss of several steps into none.
        is_clear_of_zero = not risk.tranche.attachment and smallest_loss > 2 * step
        if not is_clear_of_zero and _is_sensitive(distribution, threshold, step):
            yield _ROUNDED
    elif error := estimate.accuracy.get("approximation_error"):
        lowest = min(measures.tail_risks, key=lambda each: each.confidence)
        if _is_sensitive(distribution, threshold, error * abs(lowest.var)):
            yield _SMOOTHED


def _grid_step(distribution: Discrete, loss: float) -> float:
    """The step of the grid around a loss. A grid may be finer at lower losses, and a distribution
    lists only the points that have some probability."""
    losses = distribution.losses
    gaps = np.diff(losses[max(int(np.searchsorted(losses, loss)) - 1, 0) :])
    return float(gaps.min(initial=np.ptp(losses) / MIN_GRID_POINTS))


def _is_sensitive(distribution: Distribution, threshold: float, shift: float) -> bool:
    """Whether P(L > threshold) changes materially if the threshold moves by `shift` either way."""
    below, at, above = (distribution.survival(threshold + way * shift) for way in (-1, 0, 1))
    return max(below - at, at - above) > TOLERABLE_SHIFT * at


def _named(years: dict[str, list[float]], dates: int) -> str:
    """Tranches in words, each with its `years` unless it has all of the reporting `dates`."""
    names = [
        name if len(own) >= dates else f"{name} (year {', '.join(f'{year:g}' for year in own)})"
        for name, own in years.items()
    ]
    return f"the tranche{'s' * (len(names) > 1)} {', '.join(names)}"
