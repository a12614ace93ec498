"""The loss when one of several stress scenarios comes about, each with its probability.

Its VaR and shortfall are those of the mixed distribution. They are not the weighted means of the
scenarios' own, which would miss how the worst scenario dominates the tail.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.risk.measures.distribution import TAIL_SLACK, Discrete, Distribution, TailDraws
from app.risk.numerics.arrays import Floats

BATCHES = 16
"""The most batches into which sampled paths are grouped to estimate a mixture's sampling error."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ScenarioMixture(Distribution):
    """The probability-weighted mixture of several scenarios' loss distributions, its `parts`."""

    parts: Sequence[Distribution]
    weights: Floats

    @classmethod
    def of(cls, parts: Sequence[Distribution], weights: Floats) -> "ScenarioMixture":
        """Mix distributions by `weights` that sum to one. Those with no weight are left out."""
        parts = [part for part, weight in zip(parts, weights, strict=True) if weight > 0]
        weights = weights[weights > 0]
        means, deviations = np.array([(part.mean, part.standard_deviation) for part in parts]).T
        mean = float(weights @ means)
        deviation = math.sqrt(weights @ (deviations**2 + (means - mean) ** 2))
        return cls(parts=parts, weights=weights, mean=mean, standard_deviation=deviation)

    def survival(self, threshold: float) -> float:
        return float(self.weights @ [part.survival(threshold) for part in self.parts])

    def excess(self, threshold: float) -> float:
        return float(self.weights @ [part.excess(threshold) for part in self.parts])

    def quantile(self, level: float) -> float:
        """The smallest x with P(L ≤ x) ≥ level.

        Bisection goes down to neighbouring floats, so it lands exactly on a loss where the CDF
        jumps.
        """
        tail = (1 - level) * TAIL_SLACK
        quantiles = [part.quantile(level) for part in self.parts]
        low, high = min(quantiles), max(quantiles)
        if self.survival(low) <= tail:
            return low
        while low < (middle := (low + high) / 2) < high:
            low, high = (low, middle) if self.survival(middle) <= tail else (middle, high)
        return high

    def curve(self) -> tuple[Floats, Floats]:
        curves = [part.curve() for part in self.parts]
        losses = np.unique(np.concatenate([own for own, _ in curves]))
        tails = [
            np.append(1.0, tail)[np.searchsorted(own, losses, side="right")]
            if isinstance(part, Discrete)
            else np.interp(losses, own, tail, left=1.0)
            for part, (own, tail) in zip(self.parts, curves, strict=True)
        ]
        return losses, np.minimum.accumulate(np.minimum(self.weights @ tails, 1.0))

    def tail_draws(self, threshold: float) -> TailDraws | None:
        """Independent estimates of the tail beyond `threshold`, for confidence intervals.

        Each mixes the same batch of paths from every scenario, which keeps the dependence between
        scenarios simulated from one seed. Returns None if no scenario's distribution was sampled.
        """
        draws = [part.tail_draws(threshold) for part in self.parts]
        batches = min([BATCHES, *(len(each.excess) for each in draws if each)])
        if not any(draws) or batches < 2:
            return None
        total = np.zeros((3, batches))
        for weight, part, each in zip(self.weights, self.parts, draws, strict=True):
            if each is None:
                reached = part.survival(math.nextafter(threshold, -math.inf))
                rows = np.array([[reached], [part.survival(threshold)], [part.excess(threshold)]])
            else:
                split = np.array_split(np.vstack([each.survival, each.excess]), batches, axis=1)
                rows = np.column_stack([batch.mean(axis=1) for batch in split])
            total += weight * rows
        return TailDraws(total[:2], total[2])

    def _scaled_fields(self, factor: float) -> dict[str, Any]:
        return {"parts": [part.scaled(factor) for part in self.parts]}
