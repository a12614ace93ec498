"""Mean PDs over many periods under a factor with an autocorrelation, without sampling.

An obligor's own factor and its rating together are a Markov chain. Their joint law is carried
forward on a grid of the factor, with the matrices of a single period at each point.
"""

import math

import numpy as np
from scipy.special import softmax

from app.risk.analytics.lgd_shifts import ShiftFinder
from app.risk.engines.engine_input import EngineInput
from app.risk.models.interface import ScenarioModel
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, sum_by
from app.risk.portfolio.frye_jacobs import LgdNodes
from app.risk.scenarios.cells import Cells
from app.risk.scenarios.interface import ScenarioRequest

MAX_SCENARIOS, MAX_POINTS, MAX_VALUES = 40_000, 600, 60_000_000
"""Limits on one period's scenarios, on the factor's points, and on the matrices' numbers."""
_VALUES_AT_ONCE = 2**21


def persistent_pds(
    model: ScenarioModel,
    engine_input: EngineInput,
    cells: Cells,
    periods: int,
    lgds: tuple[ShiftFinder, LgdNodes] | None,
) -> Floats | None:
    """The field `curves` of `LifetimePds` with nothing fixed, or None if the grid is too large.

    Raises TooMuchWork beyond the budget.
    """
    persistence, is_rated = model.factor_persistence or 0.0, cells.rating >= 0
    ratings, spread = len(model.ratings) if is_rated.any() else 1, math.sqrt(1 - persistence**2)
    # LGD nodes differ from cell to cell, so cells can then share no starts.
    starts, start_of, origin = cells.each_rating(ratings, shared=lgds is None)
    generator = model.scenario_generator(ScenarioRequest(starts, (1,), True, marginal=True))
    grid = generator.enumerate(MAX_SCENARIOS, min(0.8 * spread, 0.4))
    if grid is None:
        return None
    factor, point = np.unique(grid.paths[:, 0], return_inverse=True)
    width = len(lgds[1].lgd) if lgds else 1
    shape = len(factor), len(starts), ratings + width
    if len(factor) > MAX_POINTS or math.prod(shape) > MAX_VALUES:
        return None
    each = costs.engine_scenario_seconds(generator.seconds_per_scenario, math.prod(shape[1:]), 0, 0)
    steps = periods * len(cells) * len(factor) * ratings
    engine_input.afford(
        len(point) * each + costs.filter_seconds(steps, ratings + width, len(factor))
    )

    curves = (
        lgds[0].curves(generator, LgdNodes(lgds[1].lgd[:, origin], lgds[1].weights))
        if lgds
        else None
    )
    mass, table = sum_by(point, grid.weights), np.zeros(shape)
    for part in engine_input.slices(len(point), each):
        engine_input.progress(0)
        outcomes = generator.outcomes(paths := grid.paths[part])
        moves, pd = outcomes[:, 0, :, :ratings].copy(), outcomes[:, 0, :, -1:]
        moves[:, starts.rating < 0, 0] = 1 - pd[:, starts.rating < 0, 0]
        losses = pd + curves.rises(outcomes, paths)[:, 0].T if curves else pd
        # Under a t copula, several scales go with each value of the factor.
        for at, weight, *values in zip(point[part], grid.weights[part], moves, losses, strict=True):
            table[at] += weight / mass[at] * np.hstack(values)

    onward = softmax(-(((factor - persistence * factor[:, None]) / spread) ** 2) / 2, axis=1)
    found, step = (
        np.empty((periods, len(cells), width)),
        max(_VALUES_AT_ONCE // (ratings * table[:, 0].size), 1),
    )
    for chosen in (slice(first, first + step) for first in range(0, len(cells), step)):
        matrices = table[:, start_of[chosen]]
        held = mass[:, None, None] * np.eye(ratings)[cells.rating[chosen].clip(0)]
        for period in range(periods):
            moved = np.einsum("gcr,gcrs->gcs", held, matrices)
            found[period, chosen] = moved[..., ratings:].sum(axis=0)
            held = np.tensordot(onward, moved[..., :ratings], (0, 0))
    return found.cumsum(axis=0)
