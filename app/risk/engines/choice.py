"""Running the engine of a named method, and choosing the method for `auto`."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from app.risk.engines import conditional_normal, normal
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.exact import engine as exact
from app.risk.engines.moments import typical_probabilities
from app.risk.engines.simulation.apart import first_cell_apart
from app.risk.engines.simulation.engine import conditional_multinomial
from app.risk.measures.estimate import LossEstimate, Method
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats
from app.risk.numerics.costs import TooMuchWork
from app.risk.portfolio.loss_table import LossTable

NEGLIGIBLE_ERROR = 0.002
"""The estimated relative error in VaR below which `auto` accepts `conditional_normal`."""
MAX_RANDOM_LOSSES = 4000
"""With more sizeable random losses than this, `exact` is too slow for `auto`. Merely planning it
would take as long as a simulation."""
MANY_CELLS = 1000
MIN_PATHS, USEFUL_PATHS = 512, 4096
"""Lower limits on the paths that the `auto` method simulates: `USEFUL_PATHS` if the budget allows,
and otherwise `MIN_PATHS`. It never draws more paths than the request asks for.
"""


def estimate(method: Method, engine_input: EngineInput) -> list[LossEstimate]:
    """The loss distribution of each requested portfolio and date, by the given method.

    Raises TooMuchWork if the estimated time exceeds the budget. `monte_carlo` is not run here, but
    through `Simulation`.
    """
    engine_input.afford(costs.HORIZON_LOSS_SECONDS * (len(engine_input.horizon_losses) - 1))
    engine_input.afford(engine_input.pairing_seconds)
    match method:
        case Method.NORMAL:
            return normal.estimate(engine_input)
        case Method.CONDITIONAL_NORMAL:
            return conditional_normal.estimate(engine_input)
        case Method.CONDITIONAL_MULTINOMIAL:
            return conditional_multinomial(engine_input).run()
        case Method.EXACT:
            return exact.estimate(engine_input)
        case _:
            return _most_accurate(engine_input)


def _most_accurate(engine_input: EngineInput) -> list[LossEstimate]:
    """Run `auto`: the most accurate method that is affordable.

    That is `exact` if the scenarios can be enumerated, else `conditional_normal` if the portfolio
    is fine-grained, else `conditional_multinomial`.
    """
    if engine_input.is_cyclical:
        return _simulated(engine_input)
    listed = None if _has_many_random_losses(engine_input) else exact.listed_scenarios(engine_input)
    if listed:
        with suppress(TooMuchWork):
            budget = min(engine_input.budget, costs.AUTO_SECONDS * len(engine_input.horizon_losses))
            return exact.convolve(replace(engine_input, budget=budget), listed)
    loss_tables = (horizon_loss.loss_table for horizon_loss in engine_input.horizon_losses)
    if not _is_drawn_apart(engine_input) and all(
        map(_is_fine_grained, loss_tables, typical_probabilities(engine_input))
    ):
        with suppress(TooMuchWork):
            return conditional_normal.estimate(engine_input)
    return _simulated(engine_input)


def _is_drawn_apart(engine_input: EngineInput) -> bool:
    """Whether nearly every obligor is a cell of its own. A path is then far cheaper than a
    scenario's moments.
    """
    generator = engine_input.scenario_generator
    by_cell = first_cell_apart(generator, engine_input.horizon_losses[-1])
    return len(generator.request.cells) - by_cell > MANY_CELLS


def _simulated(engine_input: EngineInput) -> list[LossEstimate]:
    simulation = conditional_multinomial(engine_input)
    return simulation.with_paths(_paths(engine_input, simulation.seconds_per_path)).run()


def _has_many_random_losses(engine_input: EngineInput) -> bool:
    loss_table = engine_input.horizon_losses[-1].loss_table
    if loss_table.random is None or len(loss_table.amount) <= MAX_RANDOM_LOSSES:
        return False
    # A step of the coarsest loss grid is usually far below a hundredth of the expected loss.
    mean = abs(typical_probabilities(engine_input)[-1] @ loss_table.power_sums[1])
    return bool(np.count_nonzero(loss_table.random.span > mean / 100) > MAX_RANDOM_LOSSES)


def _is_fine_grained(loss_table: LossTable, typical: Floats) -> bool:
    """Whether the loss within a scenario is close to normal, at the `typical` event
    probabilities."""
    mean, squares = loss_table.power_sums[1:3] @ typical
    error = conditional_normal.skewness_error(loss_table, typical, max(abs(mean), squares**0.5))
    return error < NEGLIGIBLE_ERROR


def _paths(engine_input: EngineInput, seconds_per_path: float) -> int:
    """How many paths `auto` simulates.

    A longer horizon or more loss distributions get more time, within the budget.
    """
    periods = engine_input.scenario_generator.request.periods
    for_horizon = min(costs.AUTO_SAMPLING_SECONDS * periods, costs.AUTO_SECONDS)
    for_distributions = costs.AUTO_SAMPLING_SECONDS * len(engine_input.horizon_losses)
    seconds = min(
        max(for_distributions, for_horizon), costs.AUTO_SAMPLING_BUDGET_SHARE * engine_input.budget
    )
    affordable = costs.AUTO_STRETCHED_BUDGET_SHARE * engine_input.budget / seconds_per_path
    min_paths = np.clip(affordable, MIN_PATHS, USEFUL_PATHS)
    return min(int(max(seconds / seconds_per_path, min_paths)), engine_input.paths)
