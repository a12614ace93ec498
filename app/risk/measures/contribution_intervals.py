"""95% intervals of contributions to VaR and shortfall, for positions and for any groups of them.

A contribution has two errors. The engine's division of the total is one, and it comes in
independent parts that can be added up over a group before they are squared. The total's own error
is the other, of which each position bears a fraction.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from app.risk.numerics.arrays import Floats

Grouper = Callable[[Floats], Floats]
"""Adds up an array's last axis, which is by position, into groups."""


@dataclass(frozen=True)
class ContributionErrors:
    """The sampling errors of the positions' contributions.

    A *figure* is a VaR or a shortfall: each level's VaR comes first, then each level's shortfall.
    """

    parts: Callable[[], Iterator[Floats]]
    """Yields the parts of the error in dividing the totals, each by (figure, position). They are
    made one at a time, since together they may not fit into memory."""
    replicates: int
    """The number of independent samples from which `parts` were found."""
    fractions: Floats
    """The fraction of a total's error that each position bears, by (figure, position)."""
    margins: Floats
    """How far below and above each total the true one may lie: shape (2, figures)."""
    limits: Floats
    """The smallest and the largest loss that each position can have: shape (2, positions)."""
    scale: float = 1.0
    """The unit of `parts`, `margins` and `limits`, in the portfolio's currency."""

    def intervals(
        self, amounts: Sequence[Floats], groupers: Sequence[Grouper]
    ) -> list[list[Floats]]:
        """For each grouping and figure, the intervals' lower and upper ends: shape (2, groups).

        `amounts` has the positions' contributions to each figure.
        """
        variances = [[np.zeros_like(add_up(each)) for each in amounts] for add_up in groupers]
        for part in self.parts():
            for by_figure, add_up in zip(variances, groupers, strict=True):
                for variance, errors in zip(by_figure, part, strict=True):
                    variance += add_up(errors) ** 2
        return [self._ends(amounts, variances.pop(0), add_up) for add_up in groupers]

    def _ends(
        self, amounts: Sequence[Floats], variances: list[Floats], add_up: Grouper
    ) -> list[Floats]:
        score, found = stdtrit(self.replicates - 1, 0.975), []
        lowest, highest = self.scale * add_up(self.limits)
        for figure, variance in enumerate(variances):
            centre = add_up(amounts[figure])
            of_total = np.outer(self.margins[:, figure], add_up(self.fractions[figure]))
            ends = self.scale * np.sqrt(of_total**2 + score**2 * variance)
            ends[0] = np.minimum(np.maximum(centre - ends[0], lowest), centre)
            ends[1] = np.maximum(np.minimum(centre + ends[1], highest), centre)
            found.append(ends)
        return found
