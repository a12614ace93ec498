"""Cumulative PDs over the positions' lifetimes, which may outlast a request's fixed scenario.

The scenario holds for as long as it runs. After a macro scenario, the model's vector autoregression
goes on from the scenario's last values, and so do factors with an autocorrelation. After any other
fixed path, obligors start anew from the ratings that they have then, which is exact if periods are
independent.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.analytics.lgd_shifts import ShiftFinder
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.moments import mean_outcomes
from app.risk.models.interface import ScenarioModel
from app.risk.numerics.arrays import Floats, Ints, combinations, distinct
from app.risk.numerics.months import months_later
from app.risk.portfolio.frye_jacobs import LgdCurves, LgdNodes
from app.risk.scenarios.cells import Cells
from app.risk.scenarios.interface import FixedScenario, ScenarioGenerator, ScenarioRequest
from app.risk.scenarios.macro_paths.driver import NeedsScenario

_ABOUT_THE_HORIZON = (WarningCode.MACRO_PATHS_DRAWN, WarningCode.SCENARIO_NOT_REACHED)
"""The model's warnings that are dropped from lifetime PDs. They describe the loss up to the
request's horizon, and would mislead about the years beyond.
"""


@dataclass(frozen=True)
class LifetimePds:
    """The cumulative PD of each group of like obligors, period by period, and how it was found."""

    curves: Floats
    """Cumulative PDs, of shape (periods, groups of like obligors, nodes). They stop where the given
    scenario ends if the model cannot go on without one. There is one node unless LGDs are cyclical.
    Then each default is weighted by its node's LGD at that time, over its usual one.
    """
    scenario_periods: int
    """How many of the periods the fixed scenario covers."""
    sampled_scenarios: int
    """Over how many sampled scenarios the PDs were averaged. 0 where they are exact."""
    warnings: tuple[ResultWarning, ...]


def lifetime_pds(
    model: ScenarioModel,
    engine_input: EngineInput,
    cells: Cells,
    periods: int,
    nodes: LgdNodes | None = None,
) -> LifetimePds:
    """Cumulative PDs of the obligor groups `cells` for each of `periods`, under the fixed scenario
    of `engine_input`. `nodes` are given where LGDs rise with defaults.
    """
    asked = engine_input.scenario_generator.request
    fixed_scenario = asked.fixed_scenario
    counts = [0]
    warnings: list[ResultWarning] = []

    finder, width = ShiftFinder(model, engine_input, warnings), len(nodes.lgd) if nodes else 1

    def mean(scenario_generator: ScenarioGenerator, nodes: LgdNodes | None) -> Floats:
        """The mean outcomes, followed by a curve for each of any `nodes`."""
        extend = None
        if nodes:
            lgds = finder.curves(cells, scenario_generator.request.periods, nodes)
            extend = partial(_by_node, lgds)
        outcomes, scenarios = mean_outcomes(
            replace(engine_input, scenario_generator=scenario_generator, horizon_losses=()), extend
        )
        counts.append(scenarios.count if scenarios and scenarios.sampled else 0)
        warnings.extend(
            each for each in scenario_generator.warnings if each.code not in _ABOUT_THE_HORIZON
        )
        return outcomes

    covered = _periods_covered(model, asked, periods)
    restarts = (
        covered < periods and fixed_scenario.macro is None and not model.has_persistent_factors
    )
    during = mean(
        model.scenario_generator(_request(cells, covered, fixed_scenario, restarts)), nodes
    )
    curves = during[..., -width:]
    if restarts:
        starts, start_of = _each_rating(cells, len(model.ratings) or 1)
        free = _after(fixed_scenario, round(12 * covered * model.period))
        if scenario_generator := _scenario_generator(
            model, _request(starts, periods - covered, free)
        ):
            ratings = np.zeros(start_of.shape)
            if (cells.rating >= 0).any():
                ratings[:] = during[-1, :, : len(model.ratings)]
            # A cell with a PD of its own has no rating, and all its starts are alike.
            default = -1 - width * bool(nodes)
            ratings[cells.rating < 0, 0] = 1 - during[-1, cells.rating < 0, default]
            # With nothing fixed, cyclical LGDs keep the expected loss.
            later = np.einsum("cr,tcrn->tcn", ratings, mean(scenario_generator, None)[:, start_of])
            curves = np.vstack([curves, curves[-1] + later])
    elif covered < periods:
        onwards = replace(fixed_scenario, open_ended=True)
        if scenario_generator := _scenario_generator(model, _request(cells, periods, onwards)):
            # Keep the first PDs for the covered periods: with fewer shocks they are more accurate.
            whole = mean(scenario_generator, nodes)[..., -width:]
            curves = np.vstack([curves, curves[-1] + whole[covered:] - whole[covered - 1]])
    curves = curves if nodes else np.minimum(curves, 1)
    return LifetimePds(curves, covered, max(counts), tuple(warnings))


def _by_node(lgds: LgdCurves, outcomes: Floats) -> Floats:
    """The outcomes, followed by the cumulative PD plus each node's rise."""
    weighted = outcomes[..., -1:] + lgds.rises(outcomes).transpose(3, 1, 2, 0)
    return np.concatenate([outcomes, weighted], axis=-1)


def _request(
    cells: Cells, periods: int, fixed_scenario: FixedScenario, migration: bool = False
) -> ScenarioRequest:
    dates = tuple(range(1, periods + 1))
    return ScenarioRequest(cells, dates, migration, fixed_scenario, marginal=True)


def _scenario_generator(
    model: ScenarioModel, request: ScenarioRequest, unless: type[InvalidInput] = NeedsScenario
) -> ScenarioGenerator | None:
    """The model's scenario generator for `request`, or None if the model raises the error
    `unless`."""
    try:
        return model.scenario_generator(request)
    except unless:
        return None


def _periods_covered(model: ScenarioModel, asked: ScenarioRequest, periods: int) -> int:
    """How many of the first `periods` the fixed scenario covers.

    Only the model knows which of a scenario's variables it needs, so it is tried with each length.
    """
    fixed_scenario = asked.fixed_scenario
    if fixed_scenario.fixes_nothing:
        return periods
    known = min(asked.periods, periods)
    return known + bisect_left(
        range(known + 1, periods + 1),
        True,
        key=lambda length: (
            _scenario_generator(model, replace(asked, dates=(length,), marginal=True), InvalidInput)
            is None
        ),
    )


def _after(fixed_scenario: FixedScenario, months: int) -> FixedScenario:
    """The scenario that applies once a fixed one has ended, `months` later. Everything is random
    again, and only the start date, moved on by `months`, is kept.
    """
    return FixedScenario(as_of=fixed_scenario.as_of and months_later(fixed_scenario.as_of, months))


def _each_rating(cells: Cells, ratings: int) -> tuple[Cells, Ints]:
    """Groups of obligors for restarting a forecast from any rating.

    There is a group for every rating in each pair of `Cells.groups` and own PD. Also returns the
    index of the new group by (original group, rating).
    """
    sample, kind = distinct(combinations(cells.groups, np.nan_to_num(cells.own_pd, nan=-1)))
    starts = cells.take(np.repeat(sample, ratings))
    every = np.arange(len(starts)) % ratings
    starts = replace(starts, rating=np.where(starts.rating < 0, -1, every))
    return starts, kind.reshape(-1, 1) * ratings + np.arange(ratings)
