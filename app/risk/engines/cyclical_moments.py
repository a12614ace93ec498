"""Contributions to the loss's mean and standard deviation where LGDs rise with defaults.

`cyclical_losses` defines rises, markups and sensitivities. The systematic part is exact. An
obligor's own variance is taken at its mean LGD given default, which shifts the contributions
slightly but not their total.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from app.risk.engines.engine_input import EngineInput
from app.risk.engines.moments import (
    EventMoments,
    lgd_weights,
    moment_scenarios,
    own_weights,
)
from app.risk.measures.estimate import EulerWeights
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.cyclical_losses import CyclicalLosses, markups_of


@dataclass(frozen=True)
class CyclicalMoments(EventMoments):
    """The moments of the events' probabilities, and the same of their rises."""

    cyclical: CyclicalLosses
    rises: Floats
    """Their means, by (node, event)."""
    rise_covariance: Floats

    def euler_weights(self, with_chances: bool) -> EulerWeights:
        table, event = self.loss_table, self.loss_table.entry_event
        markups = markups_of(self.rises, self.mean)
        usual = self.cyclical.table_at(markups)
        own, from_lgd = own_weights(usual, self.mean, self.pairs), np.zeros(len(event))
        if usual.random:
            own -= lgd_weights(usual, self.mean)
            from_lgd = lgd_weights(replace(usual, amount=table.amount), self.mean)
        chances = self.covariance[event] + own
        rises = self.rise_covariance[:, event] + own * markups[:, event]
        parts = table.amount * (chances + from_lgd) + (self.cyclical.sensitivities * rises).sum(0)
        deviation, mean = math.sqrt(max(parts @ table.entry_count, 0)) or 1, self.mean[event]
        return EulerWeights(
            np.array([mean, (chances + from_lgd) / deviation]),
            np.array([mean, chances / deviation]),
            rises=np.stack([self.rises[:, event], rises / deviation], axis=1),
        )


def cyclical_moments(engine_input: EngineInput) -> CyclicalMoments:
    """The moments of the last requested loss, whose LGDs must be cyclical."""
    horizon_loss = engine_input.horizon_losses[-1]
    table, cyclical = horizon_loss.loss_table, horizon_loss.cyclical
    assert cyclical is not None
    scenarios = moment_scenarios(engine_input)
    seconds = engine_input.seconds_per_scenario + cyclical.seconds_per_scenario
    engine_input.afford(scenarios.count * seconds)
    amounts = np.array([table.power_sums[1], *map(table.by_event, cyclical.sensitivities)])
    sums, pairs, mass = np.zeros((*amounts.shape, 2)), np.zeros(len(table.pairs[0])), 0.0
    for weights, _, paths in scenarios.slices(engine_input, engine_input.progress, seconds):
        outcomes = engine_input.scenario_generator.outcomes(paths)
        probabilities = horizon_loss.probabilities(outcomes)
        stacked = np.concatenate([probabilities.T[None], cyclical.rises(outcomes, paths)])
        losses = np.tensordot(amounts, stacked, 2)
        sums += stacked @ np.column_stack([weights, weights * losses])
        pairs, mass = pairs + table.pair_sums(weights, probabilities), mass + weights.sum()
    means, with_loss = np.moveaxis(sums, -1, 0) / mass
    covariance = with_loss - means * np.vdot(amounts, means)
    if (known := engine_input.scenario_generator.mean()) is not None:
        means[0], means[1:] = horizon_loss.probabilities(known[None])[0], 0
    return CyclicalMoments(
        table, means[0], covariance[0], pairs / mass, cyclical, means[1:], covariance[1:]
    )
