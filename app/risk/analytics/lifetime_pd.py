"""Cumulative PDs over the positions' lifetimes, which may outlast a request's fixed scenario.

The scenario holds for as long as it runs. After a macro scenario, the model's vector autoregression
goes on from the scenario's last values, and so do factors with an autocorrelation. After any other
fixed path, obligors start anew from the ratings that they have then, which is exact if periods are
independent.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from app.core.problems import InvalidInput
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.risk.analytics.lgd_shifts import ShiftFinder
from app.risk.analytics.persistent_pds import persistent_pds
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.moments import moment_scenarios
from app.risk.engines.scenario_sets import REPLICATES
from app.risk.models.interface import ScenarioModel
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats
from app.risk.numerics.months import months_later
from app.risk.portfolio.frye_jacobs import LgdCurves, LgdNodes
from app.risk.scenarios.cells import Cells
from app.risk.scenarios.interface import FixedScenario, ScenarioGenerator, ScenarioRequest
from app.risk.scenarios.macro_paths.driver import NeedsScenario

MATERIAL_ERROR = 0.01
"""The warning that PDs were sampled is more severe if they may be off by this fraction."""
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
    asked, means = engine_input.scenario_generator.request, _Means(model, engine_input)
    fixed_scenario, width = asked.fixed_scenario, len(nodes.lgd) if nodes else 1
    covered = _periods_covered(model, asked, periods)
    restarts = covered < periods and fixed_scenario.macro is None and not model.factor_persistence
    during = means.of(
        model.scenario_generator(_request(cells, covered, fixed_scenario, restarts)), nodes
    )
    curves = during[..., -width:]
    if restarts:
        starts, start_of, _ = cells.each_rating(len(model.ratings) or 1)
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
            later = np.einsum("cr,tcrn->tcn", ratings, means.of(scenario_generator)[:, start_of])
            curves = np.vstack([curves, curves[-1] + later])
    elif covered < periods:
        onwards = replace(fixed_scenario, open_ended=True)
        if scenario_generator := _scenario_generator(model, _request(cells, periods, onwards)):
            # Keep the first PDs for the covered periods: with fewer shocks they are more accurate.
            whole = means.of(scenario_generator, nodes)[..., -width:]
            curves = np.vstack([curves, curves[-1] + whole[covered:] - whole[covered - 1]])
    return LifetimePds(curves if nodes else np.minimum(curves, 1), covered, means.warnings)


class _Means:
    """Averages a model's outcomes over its scenarios. Read `warnings` last."""

    def __init__(self, model: ScenarioModel, engine_input: EngineInput) -> None:
        self._model, self._input = model, engine_input
        self._finder = ShiftFinder(model, engine_input)
        self._warnings: list[ResultWarning] = []
        self._sampled, self._error = 0, 0.0

    @property
    def warnings(self) -> tuple[ResultWarning, ...]:
        detail = (
            f"The expected credit loss is a mean over {self._sampled:,} sampled scenarios. Its PDs"
            f" are good to about ±{self._error:.1%}."
        )
        severity = Severity.MEDIUM if self._error > MATERIAL_ERROR else Severity.LOW
        sampled = [ResultWarning(WarningCode.SCENARIOS_SAMPLED, detail, severity)] * bool(
            self._sampled
        )
        return (*self._warnings, *self._finder.warnings, *sampled)

    def of(self, generator: ScenarioGenerator, nodes: LgdNodes | None = None) -> Floats:
        """The mean outcomes by (date, cell, state). With `nodes`, the states end in a curve for
        each. Raises TooMuchWork beyond the budget.
        """
        request = generator.request
        self._warnings += [
            each for each in generator.warnings if each.code not in _ABOUT_THE_HORIZON
        ]
        mean = generator.mean()
        if mean is not None and not nodes:
            return mean
        if mean is None and self._model.factor_persistence and request.fixed_scenario.fixes_nothing:
            lgds = (self._finder, nodes) if nodes else None
            mean = persistent_pds(self._model, self._input, request.cells, request.periods, lgds)
            if mean is not None:
                return mean
        return self._averaged(generator, self._finder.curves(generator, nodes) if nodes else None)

    def _averaged(self, generator: ScenarioGenerator, lgds: LgdCurves | None) -> Floats:
        engine_input = replace(self._input, scenario_generator=generator, horizon_losses=())
        size, scenarios = (
            len(generator.request.cells) * generator.request.periods,
            moment_scenarios(engine_input),
        )
        seconds = engine_input.seconds_per_scenario + costs.AVERAGING_SECONDS * size
        if lgds:
            seconds += lgds.seconds_per_scenario(size)
        engine_input.afford(scenarios.count * seconds)
        total, last = np.zeros(()), np.zeros((REPLICATES, len(generator.request.cells)))
        for weights, replicate, paths in scenarios.slices(
            engine_input, engine_input.progress, seconds
        ):
            outcomes = generator.outcomes(paths)
            sums = np.tensordot(weights, outcomes, 1)
            if lgds:
                rises = np.moveaxis(lgds.rises(outcomes, paths) @ weights, 0, -1)
                sums = np.concatenate([sums, sums[..., -1:] + rises], axis=-1)
            total = total + sums
            last[replicate[0]] += sums[-1, :, -1]
        if scenarios.sampled:
            errors = 2 * last.std(axis=0, ddof=1) / (last.mean(axis=0) + 1e-300) / REPLICATES**0.5
            self._sampled, self._error = (
                max(self._sampled, scenarios.count),
                max(self._error, np.median(errors)),
            )
        return total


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
