"""Loss distributions, in the three forms that the engines produce.

They are `Discrete`, `Sample` and `NormalMixture`. All work with the survival function P(L > x),
which keeps its precision in the tail.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, final

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from app.risk.numerics.arrays import Flags, Floats, Ints, kernel, sum_by

# A tail within rounding of 1 − level meets the level: a PD of 1% leaves the 99% VaR at zero.
TAIL_SLACK = 1 + 1e-7


@dataclass(frozen=True)
class TailDraws:
    """Independent, identically distributed estimates of the tail beyond a threshold.

    There is one for each simulated path or replicate, and their spread is the sampling error.
    """

    survival: Floats
    """Estimates of P(L ≥ threshold) and of P(L > threshold): shape (2, draws)."""
    excess: Floats
    """Estimates of E[(L − threshold)⁺]: shape (draws,)."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Distribution(ABC):
    """The probability distribution of a portfolio's loss L, from which risk measures are read."""

    mean: float
    standard_deviation: float

    def __init_subclass__(cls) -> None:
        # An inherited `_scaled_fields` would silently leave the subclass's own amounts unscaled.
        if "_scaled_fields" not in vars(cls):
            raise TypeError(f"{cls.__name__} must define its own `_scaled_fields`.")

    @abstractmethod
    def survival(self, threshold: float) -> float:
        """P(L > threshold)."""

    @abstractmethod
    def quantile(self, level: float) -> float:
        """The smallest x with P(L ≤ x) ≥ level."""

    @abstractmethod
    def excess(self, threshold: float) -> float:
        """E[(L − threshold)⁺]: the expected part of the loss above the threshold."""

    @abstractmethod
    def curve(self) -> tuple[Floats, Floats]:
        """Increasing losses that span the distribution, and P(L > loss) at each."""

    def tail_draws(self, threshold: float) -> TailDraws | None:
        """Independent estimates of the tail beyond `threshold`, for confidence intervals.

        Returns None if nothing was sampled.
        """
        return None

    @final
    def scaled(self, factor: float) -> Self:
        """The distribution of a positive multiple of the loss."""
        return replace(
            self,
            mean=self.mean * factor,
            standard_deviation=self.standard_deviation * factor,
            **self._scaled_fields(factor),
        )

    @abstractmethod
    def _scaled_fields(self, factor: float) -> dict[str, Any]:
        """By name, every field that holds amounts of loss, multiplied by `factor`.

        `scaled` sees to the mean and the standard deviation.
        """


@dataclass(frozen=True, eq=False, kw_only=True)
class Discrete(Distribution):
    """A loss distribution on finitely many values."""

    losses: Floats
    """The possible losses, in increasing order."""
    tail: Floats
    """P(L > loss) at each of `losses`; zero at the last."""
    replicate_tails: Floats | None = None
    """P(L > loss) as estimated by each independent subsample of the scenarios, for confidence
    intervals: shape (subsamples, losses). None if the scenarios were not sampled.
    """

    @classmethod
    def of(cls, losses: Floats, probabilities: Floats) -> "Discrete":
        """The distribution with these losses and probabilities. Losses may be unsorted and
        repeat."""
        values, tail = _merge_atoms(losses, probabilities)
        mean = float(probabilities @ losses)
        deviation = math.sqrt(probabilities @ (losses - mean) ** 2)
        return Discrete(losses=values, tail=tail, mean=mean, standard_deviation=deviation)

    def survival(self, threshold: float) -> float:
        below = np.searchsorted(self.losses, threshold, side="right")
        return float(self.tail[below - 1]) if below else 1.0

    def quantile(self, level: float) -> float:
        beyond = np.searchsorted(self.tail[::-1], (1 - level) * TAIL_SLACK, side="right")
        return float(self.losses[len(self.losses) - max(int(beyond), 1)])

    def excess(self, threshold: float) -> float:
        return float(self._excess(self.tail, threshold))

    def curve(self) -> tuple[Floats, Floats]:
        return self.losses, self.tail

    def tail_draws(self, threshold: float) -> TailDraws | None:
        if self.replicate_tails is None:
            return None
        padded = np.pad(self.replicate_tails, ((0, 0), (1, 0)), constant_values=1.0)
        at = [np.searchsorted(self.losses, threshold, side=side) for side in ("left", "right")]
        return TailDraws(padded[:, at].T, self._excess(self.replicate_tails, threshold))

    def _scaled_fields(self, factor: float) -> dict[str, Any]:
        return {"losses": self.losses * factor}

    def _excess(self, tail: Floats, threshold: float) -> Floats:
        widths = np.diff(np.maximum(self.losses, threshold))
        return tail[..., :-1] @ widths + max(self.losses[0] - threshold, 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(Discrete):
    """The empirical loss distribution of simulated paths, which it keeps for confidence
    intervals."""

    path_losses: Floats
    """The loss on each path, in the order in which they were drawn."""
    ratios: Floats
    """Each path's importance-sampling likelihood ratio; all ones under plain sampling."""
    replicate: Ints | None = None
    """For stratified paths, which independently randomised copy of the sample each belongs to; None
    where the paths are independent."""
    known: frozenset[str] = frozenset()
    """Which of `mean` and `standard_deviation` come from the model, and not from the paths."""

    @classmethod
    def drawn(cls, losses: Floats, ratios: Floats, replicate: Ints | None = None) -> "Sample":
        """The distribution of paths with these losses and importance-sampling likelihood ratios."""
        # The tail uses the raw ratios, which keeps it unbiased. Moments are steadier normalised.
        values, tail = _merge_atoms(losses, ratios / len(losses))
        mean = float(np.average(losses, weights=ratios))
        return cls(
            losses=values,
            tail=tail,
            mean=mean,
            standard_deviation=math.sqrt(np.average((losses - mean) ** 2, weights=ratios)),
            path_losses=losses,
            ratios=ratios,
            replicate=replicate,
        )

    def knowing(self, moments: dict[str, Any]) -> Self:
        """A copy in which the exact `mean` or `standard_deviation` given replace the sampled
        ones."""
        return replace(self, known=frozenset(moments), **moments)

    def draws_of(self, values: Floats | Flags) -> Floats:
        """Independent estimates of the expectation of `values`, which has one value for each path.

        There is one estimate for each path, or for each independent subsample if paths are
        stratified.
        """
        weighted = self.ratios * values
        if self.replicate is None:
            return weighted
        return sum_by(self.replicate, weighted) / np.bincount(self.replicate)

    def tail_draws(self, threshold: float) -> TailDraws:
        gap = self.path_losses - threshold
        draws = [self.draws_of(part) for part in (gap >= 0, gap > 0, np.maximum(gap, 0))]
        return TailDraws(np.array(draws[:2]), draws[2])

    def _scaled_fields(self, factor: float) -> dict[str, Any]:
        return super()._scaled_fields(factor) | {"path_losses": self.path_losses * factor}


def _merge_atoms(losses: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """The distinct losses in increasing order, and the probability of a larger loss at each."""
    if (probabilities == probabilities[0]).all():
        losses = np.sort(losses)
        from_here = np.arange(len(losses), 0, -1) * probabilities[0]
    else:
        order = np.argsort(losses)
        losses = losses[order]
        from_here = np.cumsum(probabilities[order][::-1])[::-1]
    last = np.append(losses[1:] > losses[:-1], True)
    return losses[last], np.minimum(np.append(from_here[1:], 0.0)[last], 1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalMixture(Distribution):
    """A loss distribution that is a weighted mixture of normals, usually one for each scenario."""

    weights: Floats
    means: Floats
    deviations: Floats
    replicate: Ints | None = None
    """For sampled scenarios, which independently randomised copy of the sample each component
    belongs to; None if they were enumerated."""

    @cached_property
    def widths(self) -> Floats:
        """The components' standard deviations, raised just above zero so that they can be divided
        by."""
        return np.maximum(self.deviations, 1e-13 * np.abs(self.means) + 1e-100)

    def survival(self, threshold: float) -> float:
        return _mixture_survival(self.weights, self.means, self.widths, threshold)

    def quantile(self, level: float) -> float:
        if len(self.means) == 1:
            return float(self.means[0] + self.deviations[0] * ndtri(level))
        losses, tail = self._curve
        reach = 10 * float(self.widths.max())
        low, high = float(self.means.min()) - reach, float(self.means.max()) + reach

        def gap(loss: float) -> float:
            return self.survival(loss) - (1 - level)

        near = np.searchsorted(-tail, level - 1) + np.array([-2, 1])
        for bracket in (losses[np.clip(near, 0, len(losses) - 1)], (low, high)):
            if gap(bracket[0]) > 0 >= gap(bracket[1]):
                return float(brentq(gap, *bracket, xtol=1e-11 * (high - low), disp=False))
        return low

    def excess(self, threshold: float) -> float:
        return float(self._excesses(threshold).sum())

    def curve(self) -> tuple[Floats, Floats]:
        return self._curve

    def tail_draws(self, threshold: float) -> TailDraws | None:
        if self.replicate is None:
            return None
        count = self.replicate.max() + 1
        beyond = self.weights * ndtr((self.means - threshold) / self.widths)
        survival = count * sum_by(self.replicate, beyond)
        excess = count * sum_by(self.replicate, self._excesses(threshold))
        return TailDraws(np.array([survival, survival]), excess)

    def _scaled_fields(self, factor: float) -> dict[str, Any]:
        return {"means": self.means * factor, "deviations": self.deviations * factor}

    def _excesses(self, threshold: float) -> Floats:
        gap = self.means - threshold
        score = np.clip(gap / self.widths, -40, 40)
        return self.weights * (gap * ndtr(score) + self.deviations * normal_density(score))

    @cached_property
    def _curve(self) -> tuple[Floats, Floats]:
        reach = -ndtri(np.clip(1e-10 / np.maximum(self.weights, 1e-300), 0, 0.5)) * self.widths
        seen = reach > 0
        low, high = (self.means - reach)[seen].min(), (self.means + reach)[seen].max()
        if high - low <= 1e-11 * abs(high) + 1e-90:
            return self.means[seen][:1], np.zeros(1)
        losses = np.linspace(low, high, 1024)
        tail = _mixture_curve(self.weights, self.means, self.widths, losses, _TABLE)
        tail[-1] = 0.0
        return losses, np.minimum.accumulate(np.minimum(tail, 1.0))


def normal_density(score: Floats) -> Floats:
    """The standard normal probability density."""
    return np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)


_REACH = 7.0
_STEPS_PER_UNIT = 512
_TABLE = ndtr(_REACH - np.arange(2 * _REACH * _STEPS_PER_UNIT + 2) / _STEPS_PER_UNIT)


@kernel
def _mixture_survival(weights: Floats, means: Floats, widths: Floats, threshold: float) -> float:
    total = 0.0
    for k in range(len(weights)):
        score = (threshold - means[k]) / widths[k]
        if score < -8.5:
            total += weights[k]
        elif score < 8.5:
            total += weights[k] * 0.5 * math.erfc(score / math.sqrt(2.0))
    return total


@kernel
def _mixture_curve(
    weights: Floats, means: Floats, widths: Floats, grid: Floats, table: Floats
) -> Floats:
    """A normal mixture's P(L > x) at each x of an even `grid`.

    The normal tail is interpolated in `table`, and only at the points near each component's mean.
    """
    size = len(grid)
    step = (grid[-1] - grid[0]) / (size - 1)
    tail = np.zeros(size)
    wholly_above = np.zeros(size + 1)
    for k in range(len(weights)):
        reach = min(_REACH, math.sqrt(2 * math.log(max(weights[k] * 1e13, 1.0)))) * widths[k]
        first = int(min(max(np.ceil((means[k] - reach - grid[0]) / step), 0.0), size))
        last = int(min(max(np.ceil((means[k] + reach - grid[0]) / step), 0.0), size))
        wholly_above[first] += weights[k]
        stretch = _STEPS_PER_UNIT / widths[k]
        for point in range(first, last):
            place = (grid[point] - means[k]) * stretch + _REACH * _STEPS_PER_UNIT
            index = min(max(int(place), 0), len(table) - 2)
            value = table[index] + (place - index) * (table[index + 1] - table[index])
            tail[point] += weights[k] * value
    above = 0.0
    for point in range(size - 1, -1, -1):
        above += wholly_above[point + 1]
        tail[point] += above
    return tail
