"""A loss table's amounts as functions of the scenario, where LGDs rise with defaults.

`frye_jacobs` defines nodes and rises. In a scenario, each node's LGD in an event is higher than
usual by some fraction, its *markup*: the event's rise over its probability. An entry's mean loss is
its usual amount, plus its *sensitivity* to each node times that node's markup.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from app.risk.numerics.arrays import Floats, Ints, sum_by
from app.risk.portfolio.frye_jacobs import CyclicalLgds
from app.risk.portfolio.loss_table import LossTable


@dataclass(frozen=True, eq=False)
class CyclicalLosses:
    """How the losses of one table depend on the scenario."""

    lgds: CyclicalLgds
    table: LossTable
    default_map: sparse.csr_array
    """Turns cumulative values by (date, cell), flattened, into those of the table's events."""

    @property
    def nodes(self) -> int:
        return len(self.lgds.curves.nodes.lgd)

    def rises(self, outcomes: Floats, paths: NDArray[Any]) -> Floats:
        """The events' rises in the scenarios with these outcomes: (node, event, scenario)."""
        by_date = self.lgds.curves.rises(outcomes, paths).reshape(self.nodes, -1, len(outcomes))
        return np.array([self.default_map @ each for each in by_date])

    @property
    def seconds_per_scenario(self) -> float:
        """The estimated time of `rises`."""
        return self.lgds.curves.seconds_per_scenario(self.default_map.shape[1])

    def spreads(self, markups: Floats, events: Ints | slice = slice(None)) -> Floats:
        """The fraction by which a random LGD's variance is higher at these markups, which are by
        (node, event, scenario). A beta law that keeps α + β has one in proportion to m × (1 − m).
        """
        lgd = self.lgds.curves.nodes.lgd[:, self.table.events.cell[events], None]
        return (1 + markups) * (1 - markups * lgd / np.maximum(1 - lgd, 1e-9)) - 1

    @cached_property
    def allocated(self) -> Floats:
        """The sensitivities of the table's `allocations`, by (node, allocation)."""
        return self._weights * self.table.allocations.lgd_amount

    @cached_property
    def sensitivities(self) -> Floats:
        """By (node, entry)."""
        return self._by_entry(self.allocated)

    @cached_property
    def variances(self) -> Floats:
        """The parts of the entries' variances that `spreads` act on, by (node, entry)."""
        covariance, severities = self.table.allocations.covariance, self.table.positions.severities
        if covariance is None:
            return np.zeros_like(self.sensitivities)
        return self._by_entry(self._weights * covariance * (severities.lgd_sd[self._live] > 0))

    def table_at(self, markups: Floats) -> LossTable:
        """The table with its means and variances at these markups, by (node, event)."""
        table, event = self.table, self.table.entry_event
        amount = table.amount + (self.sensitivities * markups[:, event]).sum(axis=0)
        if table.random is None:
            return replace(table, amount=amount)
        more = (self.variances * self.spreads(markups[..., None])[:, event, 0]).sum(axis=0)
        random = replace(table.random, variance=np.maximum(table.random.variance + more, 0))
        return replace(table, amount=amount, random=random)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Limits on the whole portfolio's loss, if each LGD may be anything from 0 to 1."""
        positions, (low, high) = self.table.positions, self.table.bounds
        severities, obligors = positions.severities, positions.obligors
        size = severities.weight * positions.exposures.peaks() * obligors.count[obligors.obligor]
        room = size * (severities.lgd_sd == 0) * (np.array([[0], [1]]) - severities.lgd)
        can_gain = low < 0 or (size < 0).any() or np.any(severities.premium < 0)
        return (low + room.min(axis=0).sum()) * can_gain, high + room.max(axis=0).sum()

    @cached_property
    def _live(self) -> Ints:
        """For each allocation, its position's index in `Obligors.position`."""
        position = self.table.obligors.position
        index = np.zeros(position.max() + 1, np.int64)
        index[position] = np.arange(len(position))
        return index[self.table.allocations.position]

    @property
    def _weights(self) -> Floats:
        return self.lgds.curves.nodes.weights[self._live].T

    def _by_entry(self, values: Floats) -> Floats:
        entry, size = self.table.allocations.entry, len(self.table.amount)
        return np.array([sum_by(entry, each, size) for each in values])


def markups_of(rises: Floats, probabilities: Floats) -> Floats:
    """The rises over their events' probabilities, or 0 where an event cannot happen."""
    return rises / np.where(probabilities > 1e-14, probabilities, np.inf)
