"""Cumulative PDs over a lifetime, which may outlast the scenario.

The scenario holds for as long as it runs. The model's VAR takes a macro scenario on from its last
state. After a path of factors or tendencies, obligors set out anew from the ratings that it leaves
them in, which is exact where periods are independent.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from app.core.problems import InvalidInput, Notice
from app.risk.engines.engine_input import Task
from app.risk.engines.moments import mean_outcomes
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.months import months_later
from app.risk.scenarios.interface import Cells, Conditions, Economy, Model, Question
from app.risk.scenarios.macro_paths.driver import NeedsScenario

_OF_THE_REQUEST = ("macro_paths_drawn", "scenario_not_reached")
"""Notices that would mislead if they came from anything but the horizon's economy."""


@dataclass(frozen=True)
class Lifetime:
    curves: Floats
    """By (period, cell). They end with the scenario if the model cannot do without one."""
    scenario_periods: int
    """How many of the periods the request's own conditions cover."""
    sampled_scenarios: int
    """0 where the means are exact."""
    notices: tuple[Notice, ...]
    """About the scenario over all that it covers, and about what follows it."""


def lifetime_of(model: Model, task: Task, periods: int) -> Lifetime:
    """For the cells and the conditions of the task, which are known to cover its horizon."""
    asked = task.economy.question
    cells, conditions = asked.cells, asked.conditions
    counts = [0]
    notices: list[Notice] = []

    def mean(economy: Economy) -> Floats:
        outcomes, scenarios = mean_outcomes(replace(task, economy=economy, targets=()))
        counts.append(scenarios.count if scenarios and scenarios.sampled else 0)
        notices.extend(each for each in economy.notices if each.code not in _OF_THE_REQUEST)
        return outcomes

    covered = _periods_covered(model, asked, periods)
    restarts = covered < periods and conditions.macro is None
    during = mean(model.economy(Question(cells, _every(covered), restarts, conditions)))
    curves = during[..., -1]
    if restarts:
        starts, start_of = _each_rating(cells, len(model.ratings))
        free = _after(conditions, round(12 * covered * model.period))
        if economy := _economy(model, Question(starts, _every(periods - covered), False, free)):
            ratings = during[-1, :, :-1].copy()
            # A cell with a PD of its own has no rating, and all its starts are alike.
            ratings[cells.rating < 0, 0] = 1 - curves[-1, cells.rating < 0]
            later = np.einsum("cr,tcr->tc", ratings, mean(economy)[:, start_of, 0])
            curves = np.vstack([curves, curves[-1] + later])
    elif covered < periods:
        onwards = replace(conditions, open_ended=True)
        if economy := _economy(model, Question(cells, _every(periods), False, onwards)):
            # The covered periods keep their own curves, which few shocks make more precise.
            whole = mean(economy)[..., 0]
            curves = np.vstack([curves, curves[-1] + whole[covered:] - whole[covered - 1]])
    return Lifetime(np.minimum(curves, 1), covered, max(counts), tuple(notices))


def _every(periods: int) -> tuple[int, ...]:
    return tuple(range(1, periods + 1))


def _economy(
    model: Model, question: Question, unless: type[InvalidInput] = NeedsScenario
) -> Economy | None:
    try:
        return model.economy(question)
    except unless:
        return None


def _periods_covered(model: Model, asked: Question, periods: int) -> int:
    """Only the model knows which of a scenario's variables it needs, so it is asked."""
    conditions = asked.conditions
    if conditions.factor is None and conditions.tendency is None and conditions.macro is None:
        return periods
    known = min(asked.periods, periods)
    return known + bisect_left(
        range(known + 1, periods + 1),
        True,
        key=lambda length: _economy(model, replace(asked, dates=(length,)), InvalidInput) is None,
    )


def _after(conditions: Conditions, months: int) -> Conditions:
    return Conditions(as_of=conditions.as_of and months_later(conditions.as_of, months))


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
