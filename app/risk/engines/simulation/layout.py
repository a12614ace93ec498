"""A portfolio's loss at one date, arranged for simulation."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from app.core.problems import InvalidInput
from app.risk.engines.simulation.apart import first_cell_apart
from app.risk.engines.simulation.members import Members
from app.risk.engines.simulation.pools import ObligorPool, form_pools
from app.risk.engines.simulation.random_numbers import Keys
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints
from app.risk.portfolio.horizon_loss import HorizonLoss
from app.risk.scenarios.interface import ScenarioGenerator

MAX_MEMBER_LOSSES = 50_000_000
"""A cap on the obligors that are drawn one by one, times the grades in which they have a loss."""


@dataclass(frozen=True)
class SimulationLayout:
    """Which obligors are drawn one by one, and for which only the number of defaults is drawn."""

    horizon_loss: HorizonLoss
    members: Members
    pools: list[ObligorPool]
    approximate: bool
    """Whether a pool may hold unequal losses, which are then approximated, as in
    `conditional_multinomial`.
    """

    @classmethod
    def of(
        cls,
        generator: ScenarioGenerator,
        horizon_loss: HorizonLoss,
        typical: Floats,
        sampled: Floats,
        approximate: bool,
    ) -> Self:
        """`typical` is the model's mean outcomes, and `sampled` their mean on the paths to be
        drawn, which importance sampling can make far higher.
        """
        table = horizon_loss.loss_table
        # A pool would need every cell's outcomes, which drawing apart spares.
        chances = horizon_loss.probabilities(typical[None])[0]
        chances = chances * (table.events.cell < first_cell_apart(generator, horizon_loss))
        pools, unpooled = form_pools(table, chances, approximate, horizon_loss.cyclical)
        count = table.count * unpooled
        if count.sum() * typical.shape[-1] > MAX_MEMBER_LOSSES:
            raise InvalidInput(
                f"The portfolio stands for {count.sum():,} obligors, too many to draw one by one."
                " Use `conditional_multinomial` or `conditional_normal`.",
                field="method",
            )
        members = Members.of(generator, horizon_loss, count, typical, sampled)
        return cls(horizon_loss, members, pools, approximate)

    @property
    def cells_needed(self) -> Ints:
        """The cells whose outcomes `draw` needs, which are always the first."""
        every = len(self.horizon_loss.loss_table.obligors.cells)
        return np.arange(every if self.pools else self.members.apart.cells_needed)

    @property
    def seconds_per_path(self) -> float:
        """The estimated time of one path's loss, once its scenario's outcomes are known."""
        widths = [len(pool.events) for pool in self.pools]
        terms, cyclical = self.horizon_loss.event_map.nnz, self.horizon_loss.cyclical
        pools = costs.pools_seconds(widths, terms)
        if cyclical and widths:
            pools += cyclical.seconds_per_scenario + costs.rises_seconds(
                sum(widths), 2, cyclical.nodes
            )
        return self.members.seconds_per_path + pools

    def draw(self, outcomes: Floats, paths: NDArray[Any], keys: Keys, seed: int) -> Floats:
        """The portfolio's loss in each of the scenarios `paths`, which have these `outcomes`.

        `keys` has a seed for each path, for the members. `seed` serves the pools.
        """
        losses = self.members.totals(outcomes, paths, keys)
        if self.pools:
            rng, probabilities = (
                np.random.default_rng(seed),
                self.horizon_loss.probabilities(outcomes),
            )
            rises = (
                cyclical.rises(outcomes, paths)
                if (cyclical := self.horizon_loss.cyclical)
                else None
            )
            losses += sum(pool.draw(probabilities, rises, rng) for pool in self.pools)
        return np.clip(losses, *self.horizon_loss.bounds)
