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

    def intervals(self, amounts: Floats, groupers: Sequence[Grouper]) -> list[Floats]:
        """For each grouping, the intervals' lower and upper ends: shape (2, figures, groups).

        `amounts` are the contributions, by (figure, position).
        """
        variances = [np.zeros_like(add_up(amounts)) for add_up in groupers]
        for part in self.parts():
            for variance, add_up in zip(variances, groupers, strict=True):
                variance += add_up(part) ** 2
        score, found = stdtrit(self.replicates - 1, 0.975), []
        for variance, add_up in zip(variances, groupers, strict=True):
            centre, (lowest, highest) = add_up(amounts), self.scale * add_up(self.limits)
            ends = add_up(self.fractions) * self.margins[..., None]
            ends = self.scale * np.sqrt(ends**2 + score**2 * variance)
            ends[0] = np.minimum(np.maximum(centre - ends[0], lowest), centre)
            ends[1] = np.maximum(np.minimum(centre + ends[1], highest), centre)
            found.append(ends)
        return found
