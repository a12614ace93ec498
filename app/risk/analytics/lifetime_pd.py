"""Cumulative PDs over a lifetime, which may outlast the scenario.

The scenario holds for as long as it runs. The model's VAR takes a macro scenario on from its last
state. After a path of factors or tendencies, obligors set out anew from the ratings that it leaves
them in, which is exact where periods are independent.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.moments import mean_outcomes
from app.risk.models.interface import ScenarioModel
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.months import months_later
from app.risk.scenarios.interface import Cells, FixedScenario, ScenarioGenerator, ScenarioRequest
from app.risk.scenarios.macro_paths.driver import NeedsScenario

_OF_THE_REQUEST = (WarningCode.MACRO_PATHS_DRAWN, WarningCode.SCENARIO_NOT_REACHED)
"""Notices that would mislead if they came from anything but the horizon's economy."""


@dataclass(frozen=True)
class Lifetime:
    curves: Floats
    """By (period, cell). They end with the scenario if the model cannot do without one."""
    scenario_periods: int
    """How many of the periods the request's own conditions cover."""
    sampled_scenarios: int
    """0 where the means are exact."""
    warnings: tuple[ResultWarning, ...]
    """About the scenario over all that it covers, and about what follows it."""


def lifetime_of(model: ScenarioModel, engine_input: EngineInput, periods: int) -> Lifetime:
    """For the cells and the conditions of the task, which are known to cover its horizon."""
    asked = engine_input.scenario_generator.request
    cells, fixed_scenario = asked.cells, asked.fixed_scenario
    counts = [0]
    warnings: list[ResultWarning] = []

    def mean(scenario_generator: ScenarioGenerator) -> Floats:
        outcomes, scenarios = mean_outcomes(
            replace(engine_input, scenario_generator=scenario_generator, horizon_losses=())
        )
        counts.append(scenarios.count if scenarios and scenarios.sampled else 0)
        warnings.extend(
            each for each in scenario_generator.warnings if each.code not in _OF_THE_REQUEST
        )
        return outcomes

    covered = _periods_covered(model, asked, periods)
    restarts = covered < periods and fixed_scenario.macro is None
    during = mean(
        model.scenario_generator(ScenarioRequest(cells, _every(covered), restarts, fixed_scenario))
    )
    curves = during[..., -1]
    if restarts:
        starts, start_of = _each_rating(cells, len(model.ratings))
        free = _after(fixed_scenario, round(12 * covered * model.period))
        if scenario_generator := _scenario_generator(
            model, ScenarioRequest(starts, _every(periods - covered), False, free)
        ):
            ratings = during[-1, :, :-1].copy()
            # A cell with a PD of its own has no rating, and all its starts are alike.
            ratings[cells.rating < 0, 0] = 1 - curves[-1, cells.rating < 0]
            later = np.einsum("cr,tcr->tc", ratings, mean(scenario_generator)[:, start_of, 0])
            curves = np.vstack([curves, curves[-1] + later])
    elif covered < periods:
        onwards = replace(fixed_scenario, open_ended=True)
        if scenario_generator := _scenario_generator(
            model, ScenarioRequest(cells, _every(periods), False, onwards)
        ):
            # The covered periods keep their own curves, which few shocks make more precise.
            whole = mean(scenario_generator)[..., 0]
            curves = np.vstack([curves, curves[-1] + whole[covered:] - whole[covered - 1]])
    return Lifetime(np.minimum(curves, 1), covered, max(counts), tuple(warnings))


def _every(periods: int) -> tuple[int, ...]:
    return tuple(range(1, periods + 1))


def _scenario_generator(
    model: ScenarioModel, request: ScenarioRequest, unless: type[InvalidInput] = NeedsScenario
) -> ScenarioGenerator | None:
    try:
        return model.scenario_generator(request)
    except unless:
        return None


def _periods_covered(model: ScenarioModel, asked: ScenarioRequest, periods: int) -> int:
    """Only the model knows which of a scenario's variables it needs, so it is asked."""
    fixed_scenario = asked.fixed_scenario
    if (
        fixed_scenario.factor is None
        and fixed_scenario.tendency is None
        and fixed_scenario.macro is None
    ):
        return periods
    known = min(asked.periods, periods)
    return known + bisect_left(
        range(known + 1, periods + 1),
        True,
        key=lambda length: (
            _scenario_generator(model, replace(asked, dates=(length,)), InvalidInput) is None
        ),
    )


def _after(fixed_scenario: FixedScenario, months: int) -> FixedScenario:
    return FixedScenario(as_of=fixed_scenario.as_of and months_later(fixed_scenario.as_of, months))


def _each_rating(cells: Cells, ratings: int) -> tuple[Cells, Ints]:
    """The cells that these can migrate to, and their indices by (cell, rating)."""
    kinds = np.column_stack([cells.sector, np.nan_to_num(cells.own_pd, nan=-1)])
    _, sample, kind = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
    sample = np.repeat(sample, ratings)
    starts = Cells(
        np.where(cells.rating[sample] < 0, -1, np.arange(len(sample)) % ratings),
        cells.sector[sample],
        cells.own_pd[sample],
    )
    return starts, kind.reshape(-1, 1) * ratings + np.arange(ratings)
