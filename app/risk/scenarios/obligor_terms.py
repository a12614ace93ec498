"""What a model with latent variables tells a simulation, to draw obligors without their cells."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.risk.numerics.arrays import Floats, Ints


class DefaultTerms(NamedTuple):
    """The terms of PDs in one period that have the form Φ(slope × factor − threshold × scale).

    Each array has one value for each obligor or cell, and `factor` is an index.
    """

    factor: Ints
    slope: Floats
    threshold: Floats

    def in_precision(self, real: type[np.floating[Any]]) -> "DefaultTerms":
        return DefaultTerms(self.factor, self.slope.astype(real), self.threshold.astype(real))

    def take(self, chosen: Ints | slice) -> "DefaultTerms":
        return DefaultTerms(self.factor[chosen], self.slope[chosen], self.threshold[chosen])


class RatingTerms(NamedTuple):
    """The terms of rated obligors. In a period, one ends in a grade or a worse one if

    slope × factor + noise > √(1 + slope²) × that grade's threshold × scale.
    """

    rating: Ints
    group: Ints
    """Each obligor's row of `slopes`."""
    slopes: Floats
    """By (group, rating)."""
    thresholds: Floats
    """By rating, those of each grade but the best. Default comes last."""


class Origins(NamedTuple):
    """The ratings from which the obligors of migrating cells default, in some scenarios."""

    rating: Ints
    """Each cell's at the start."""
    held: Floats
    """The probabilities of the grades after each period but the last: (period, cell, grade,
    scenario).
    """
    group: Ints
    """Each cell's index in `pds`."""
    pds: Floats
    """The conditional PDs, by (period, group, rating, scenario)."""


OriginMaker = Callable[[NDArray[Any]], Origins]


class FactorRun(NamedTuple):
    """The factors of some consecutive obligors, in some scenarios."""

    obligors: slice
    factor: Ints
    """Each of these obligors' index in `factors`."""
    factors: Floats
    """By (period, factor, scenario)."""
    scales: Floats
    """By (period, scenario)."""


RunMaker = Callable[[NDArray[Any], int], Iterator[FactorRun]]
"""Takes scenarios and a number of periods, and yields the runs of all its obligors in order."""
OwnPdCurves = Callable[[Ints, Ints], Floats]
"""Takes lists of obligors and of scenarios, and gives the cumulative PDs of each such pair, with
shape (dates, pairs)."""
OwnPdOutcomes = Callable[[NDArray[Any], int], tuple[Floats, OwnPdCurves]]
"""Takes scenarios, and how many of the request's dates are wanted. Gives an upper bound on the PDs
of each bucket's obligors up to the last of those, by (bucket, scenario), and the obligors' own
curves in these scenarios."""


class ProbitScores(NamedTuple):
    """All that decides the PDs of a run of obligors that do not migrate, in some scenarios."""

    factors: Floats
    scales: Floats
    terms: DefaultTerms
    curves: OwnPdCurves
    """It counts the obligors from the start of the run."""


ScoreMaker = Callable[[NDArray[Any], int], Iterator[ProbitScores]]
"""Takes scenarios, and how many of the request's dates are wanted. Yields the scores of all its
obligors, one run after another."""
