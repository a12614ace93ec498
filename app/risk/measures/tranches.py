"""The expected loss and hit probability of tranches, read from any loss distribution.

A tranche from the amount a to the amount d loses min(max(L − a, 0), d − a) of a portfolio's loss L.
Its expected loss is therefore E[(L − a)⁺] − E[(L − d)⁺], and it is hit if L > a.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.risk.measures.distribution import Distribution, Sample
from app.risk.measures.tail_risk import MIN_TAIL_PATHS, Interval, mean_margins
from app.risk.numerics.arrays import Floats

RELATIVE_SLACK, TOTAL_SLACK = 1e-9, 1e-13
"""A loss that passes an attachment by less than these fractions of it, and of the total exposure,
differs from it only by floating-point error. It does not hit the tranche."""
MIN_PATHS_FOR_SPREAD = 5
"""Fewer paths than this on one side of a bound do not show the sampling error."""
UNSEEN_PATHS = 3.69
"""The upper end of the 95% interval of a Poisson mean, when the count was 0."""


@dataclass(frozen=True)
class Tranche:
    """A layer of a portfolio's loss, between two fractions of its total exposure."""

    attachment: float
    detachment: float

    def __str__(self) -> str:
        return f"{100 * self.attachment:.6g}–{100 * self.detachment:.6g}%"


@dataclass(frozen=True)
class Fraction:
    """A figure from 0 to 1, with its 95% interval if it was sampled."""

    value: float
    interval: Interval | None = None

    @classmethod
    def within(cls, value: float, below: float, above: float) -> Self:
        """An estimate and its margins, all brought into the range from 0 to 1."""
        value, low, high = np.clip([value, value - below, value + above], 0, 1).tolist()
        return cls(value, (low, high))

    @classmethod
    def mixed(cls, parts: Sequence["Fraction"], weights: Floats) -> Self:
        """The weighted mean. Its interval's ends are the weighted means of the parts' ends, which
        is wide enough however the parts' errors are correlated."""
        rows = [(part.value, *(part.interval or (part.value, part.value))) for part in parts]
        value, low, high = np.minimum(weights @ np.array(rows), 1).tolist()
        return cls(value, (low, high) if any(part.interval for part in parts) else None)

    def at_most(self, limit: float) -> Self:
        interval = self.interval and (min(self.interval[0], limit), self.interval[1])
        return replace(self, value=min(self.value, limit), interval=interval)


@dataclass(frozen=True)
class TrancheRisk:
    """What one tranche may lose up to one date."""

    tranche: Tranche
    total: float
    """The total exposure, of which the tranche's bounds are fractions."""
    expected_loss: Fraction
    """As a fraction of the tranche's size."""
    hit_probability: Fraction
    is_undersampled: bool = False
    """Whether too few sampled paths or scenarios reach the tranche for its figures to be sound."""

    @property
    def amounts(self) -> Interval:
        """The attachment and the detachment as amounts of loss."""
        return self.tranche.attachment * self.total, self.tranche.detachment * self.total

    @classmethod
    def mixed(cls, scenarios: Sequence["TrancheRisk"], weights: Floats) -> "TrancheRisk":
        """The risk when each scenario comes about with its weight. Both figures are expectations,
        so those of the mixture are the weighted means of the scenarios' own."""
        return cls(
            scenarios[0].tranche,
            scenarios[0].total,
            Fraction.mixed([each.expected_loss for each in scenarios], weights),
            Fraction.mixed([each.hit_probability for each in scenarios], weights),
        )


def hit_threshold(tranche: Tranche, total: float) -> float:
    """The largest loss that does not hit the tranche."""
    return total * (tranche.attachment * (1 + RELATIVE_SLACK) + TOTAL_SLACK)


def tranche_risk(
    distribution: Distribution, tranche: Tranche, total: float, ceiling: float | None = None
) -> TrancheRisk:
    """Measure a tranche of the exposure `total`. `ceiling` is the largest possible loss, if known.

    Without any exposure the tranche has no size, and its figures are 0.
    """
    zero = TrancheRisk(tranche, total, Fraction(0.0), Fraction(0.0))
    if not total > 0:
        return zero
    (low, high), threshold = zero.amounts, hit_threshold(tranche, total)
    hit = distribution.survival(threshold)
    if not hit and ceiling is not None and ceiling <= threshold:
        is_sampled = distribution.tail_draws(threshold) is not None
        certain = Fraction(0.0, (0.0, 0.0) if is_sampled else None)
        return TrancheRisk(tranche, total, certain, certain)
    if isinstance(distribution, Sample):
        figures = _from_paths(distribution, low, high, threshold)
    else:
        figures = _from_distribution(distribution, low, high, threshold)
    loss, chance, is_undersampled = figures
    return TrancheRisk(tranche, total, loss.at_most(chance.value), chance, is_undersampled)


def _from_paths(
    sample: Sample, low: float, high: float, threshold: float
) -> tuple[Fraction, Fraction, bool]:
    """The expected loss, the hit probability, and whether too few paths hit the tranche."""
    is_hit = sample.path_losses > threshold
    lost = np.clip((sample.path_losses - low) / (high - low), 0, 1) * is_hit
    is_undersampled = bool(np.count_nonzero(is_hit) < MIN_TAIL_PATHS)
    return _path_mean(sample, lost), _path_mean(sample, is_hit.astype(float)), is_undersampled


def _path_mean(sample: Sample, values: Floats) -> Fraction:
    """The expectation of `values`, which lie from 0 to 1 and rise with the paths' losses."""
    draws = sample.draws_of(values)
    # Importance weights add up to 1 only on average. A figure near 1 would inherit all of that
    # noise, so it is found from its complement.
    complement = 1 - sample.draws_of(1 - values)
    if complement.var() < draws.var():
        draws = complement
    below, above = mean_margins(draws)
    if np.count_nonzero(values) < MIN_PATHS_FOR_SPREAD:
        above += _unseen_probability(sample, -sample.path_losses)
    if np.count_nonzero(values < 1) < MIN_PATHS_FOR_SPREAD:
        below += _unseen_probability(sample, sample.path_losses)
    return Fraction.within(float(draws.mean()), below, above)


def _unseen_probability(sample: Sample, order: Floats) -> float:
    """How likely the outcomes may be that lie beyond the paths with the lowest `order`. They are
    taken to have the mean importance weight of those paths."""
    count = min(MIN_TAIL_PATHS, len(order))
    outermost = np.argpartition(order, count - 1)[:count]
    return UNSEEN_PATHS * float(sample.ratios[outermost].mean()) / len(order)


def _from_distribution(
    distribution: Distribution, low: float, high: float, threshold: float
) -> tuple[Fraction, Fraction, bool]:
    """The expected loss, the hit probability, and whether too few sampled scenarios reach it."""
    hit = min(distribution.survival(threshold), 1.0)
    loss = max(distribution.excess(low) - distribution.excess(high), 0.0) / (high - low)
    first, last = distribution.tail_draws(threshold), distribution.tail_draws(high)
    if first is None or last is None:
        return Fraction(loss), Fraction(hit), False
    hit_below, hit_above = mean_margins(first.survival[1])
    below, above = mean_margins((first.excess - last.excess) / (high - low))
    if is_undersampled := hit_above >= hit:
        bound = _tail_bound(distribution, threshold)
        hit_above, above = max(hit_above, bound - hit), max(above, bound - loss)
    chance = Fraction.within(hit, hit_below, hit_above)
    return Fraction.within(loss, below, above), chance, is_undersampled


def _tail_bound(distribution: Distribution, threshold: float) -> float:
    """An upper bound on P(L > threshold): the upper end of the interval of that probability at a
    lower loss, which enough of the sampled scenarios reach."""
    for tail in np.geomspace(1e-9, 0.1, 9):
        loss = min(distribution.quantile(1 - tail), threshold)
        draws, beyond = distribution.tail_draws(loss), distribution.survival(loss)
        if draws and (above := mean_margins(draws.survival[1])[1]) < beyond:
            return beyond + above
    return 1.0
