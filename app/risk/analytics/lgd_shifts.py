"""Finding the shift k of `frye_jacobs`, by which an LGD rises with the conditional PD.

Under a Gaussian factor k = (Φ⁻¹(PD) − Φ⁻¹(PD × LGD)) / √(1 − ρ). Otherwise it is the k that keeps
the expected loss, of each rating if the model's periods are alike, and else of each cell in each
period. Either way it comes from the model without its fixed
scenario, so a stress raises LGDs.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr, ndtri

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.importance_sampling import Tilt
from app.risk.engines.scenario_sets import Scenarios, enumerated, stratified
from app.risk.models.interface import ScenarioModel
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints, distinct, kernel
from app.risk.portfolio.frye_jacobs import (
    HIGHEST_SCORE,
    LOWEST_SCORE,
    CyclicalLgds,
    LgdCurves,
    LgdNodes,
    period_scores,
)
from app.risk.portfolio.valuation import ValuedPositions
from app.risk.scenarios.cells import Cells
from app.risk.scenarios.interface import FixedScenario, ScenarioGenerator, ScenarioRequest
from app.risk.scenarios.macro_paths.driver import NeedsScenario

MAX_SHIFTS = 50_000_000
"""The most positions × periods, or × ratings, which bounds the memory of their shifts."""
MAX_CLOSED_FORM = 2.0
"""A larger shift would show that the scores have an upper limit, so it is found numerically."""
_SCORES = np.linspace(LOWEST_SCORE, HIGHEST_SCORE, 326)
_SHIFTS = np.geomspace(1e-3, 16, 320)
_LGDS = ndtr(_SCORES[:, None] - _SHIFTS) / ndtr(_SCORES[:, None])
"""The LGD by (score, shift). Between these points it is interpolated, with an error of 10⁻⁴."""
_NO_LOSS = 40.0
_ROWS_AT_ONCE = 16_384
_LIMITED = ResultWarning(
    WarningCode.LGD_RISE_LIMITED,
    "Some obligors are all but certain to default in bad periods, as under a very high asset"
    " correlation. Their LGDs stop rising there, which keeps the expected loss but understates the"
    " far tail of `frye_jacobs`.",
)


@dataclass
class ShiftFinder:
    """Finds the shifts of positions in the cells of a calculation.

    Read `warnings` last: it gathers those of the calls made so far.
    """

    model: ScenarioModel
    engine_input: EngineInput
    """The calculation's own. Its budget and its start date count."""
    warnings: list[ResultWarning] = field(default_factory=list)

    def check(self) -> None:
        """Raise InvalidInput if the model cannot run without a fixed scenario."""
        self._generator(self.engine_input.scenario_generator.request.cells.take(np.arange(1)), 1)

    @property
    def seconds(self) -> float:
        """The estimated time of `lgds`."""
        request = self.engine_input.scenario_generator.request
        generator = self._generator(request.cells, 1 if self._is_alike else request.periods)
        if self._is_alike and generator.gaussian_terms():
            return 0.0
        return costs.lgd_shifts_seconds(_seconds_per_scenario(generator))

    def lgds(self, positions: ValuedPositions) -> CyclicalLgds:
        """The positions' LGDs in each period up to the calculation's horizon."""
        obligors, lgd = positions.obligors, positions.severities.lgd
        cell, generator = obligors.cell[obligors.obligor], self.engine_input.scenario_generator
        nodes = LgdNodes.of(cell, lgd, len(obligors.cells))
        curves, shifts, pd = self._with_nodes(generator, nodes, cell, lgd)
        if obligors.pd_ratio is not None:
            # The cell has a mean of nearly equal PDs, and each obligor is drawn at its own.
            own, pooled = (
                _distance(pd * obligors.pd_ratio[obligors.obligor], lgd),
                _distance(pd, lgd),
            )
            shifts *= np.divide(own, pooled, np.ones_like(own), where=(pooled > 0) & (pd < 0.99))
        return CyclicalLgds(curves, np.ascontiguousarray(shifts.T, np.float32))

    def curves(self, generator: ScenarioGenerator, nodes: LgdNodes) -> LgdCurves:
        """The LGDs at the nodes of any generator's cells, in each of its periods."""
        return self._with_nodes(generator, nodes, np.zeros(0, np.int64), np.zeros(0))[0]

    @property
    def _is_alike(self) -> bool:
        return self.model.factor_persistence is not None

    def _with_nodes(
        self, generator: ScenarioGenerator, nodes: LgdNodes, cell: Ints, lgd: Floats
    ) -> tuple[LgdCurves, Floats, Floats]:
        """The nodes' curves, and the positions' shifts and mean PDs, both by (column, position)."""
        cells, periods, count = generator.request.cells, generator.request.periods, len(cell)
        cell = np.append(cell, np.tile(np.arange(len(cells)), len(nodes.lgd)))
        by_period, lgd = periods > 1 and not self._is_alike, np.append(lgd, nodes.lgd)
        by_rating = periods > 1 and self._is_alike and generator.first_probit_cell > 0
        columns = len(self.model.ratings) if by_rating else periods if by_period else 1
        if count * columns > MAX_SHIFTS:
            detail = f"Here `frye_jacobs` takes {MAX_SHIFTS // columns:,} positions at most."
            raise InvalidInput(detail, field="lgd_model")
        if by_rating:
            starts, start_of, _ = cells.each_rating(columns)
            found = self._shifts(starts, 1, start_of[cell].T.ravel(), np.tile(lgd, columns))
        else:
            found = self._shifts(cells, columns, cell, lgd)
        shifts, pd = found.reshape(2, columns, -1)
        at_nodes = np.ascontiguousarray(shifts[:, count:]).reshape(columns, *nodes.lgd.shape)
        origins = generator.for_simulation().origins if by_rating else None
        return (
            LgdCurves(nodes, at_nodes, periods, by_period, origins),
            shifts[:, :count],
            pd[:, :count],
        )

    def _shifts(self, cells: Cells, periods: int, cell: Ints, lgd: Floats) -> Floats:
        """The shift and the mean PD of each pair of a cell and an LGD: (2, periods, pairs)."""
        found = np.full((2, periods, len(cell)), np.nan)
        if terms := self._generator(cells, 1).gaussian_terms():
            stretch = np.hypot(1, terms.slope)
            found[1, 0] = pd = ndtr(-terms.threshold / stretch)[cell]
            shift = stretch[cell] * _distance(pd, lgd)
            is_closed = (shift <= MAX_CLOSED_FORM) & (pd < 0.99) | (pd == 0)
            found[0, 0, is_closed] = shift[is_closed]
        found[0][:, lgd == 0], found[1][:, lgd == 0] = _NO_LOSS, 1
        # The first period alone has few enough shocks for quadrature.
        self._solve(cells, cell, lgd, found[:, :1])
        self._solve(cells, cell, lgd, found)
        return found

    def _solve(self, cells: Cells, cell: Ints, lgd: Floats, found: Floats) -> None:
        """Fill the gaps in the result of `_shifts` with the shifts that keep the expected loss."""
        periods, open_pairs = found.shape[1], np.flatnonzero(np.isnan(found[0]).any(axis=0))
        leader, local = distinct(cell[open_pairs])
        step = max(_ROWS_AT_ONCE // periods, 1)
        for first in range(0, len(leader), step):
            chosen = cells.take(cell[open_pairs[leader[first : first + step]]])
            generator = self._generator(chosen, periods)
            masses, pd = self._score_masses(generator, len(chosen) / len(leader))
            here = (local >= first) & (local < first + step)
            pairs, row = open_pairs[here], local[here] - first
            shifts = _inverted(masses @ _LGDS, row, lgd[pairs], np.log(_SHIFTS))
            lost = masses[:, row, -1] * ndtr(shifts - HIGHEST_SCORE) * (pd[:, row] < 0.99)
            if (
                generator.smooth
                and (lost > 0.01 * lgd[pairs]).any()
                and _LIMITED not in self.warnings
            ):
                self.warnings.append(_LIMITED)
            known = found[:, :, pairs]
            found[:, :, pairs] = np.where(np.isnan(known[0]), [shifts, pd[:, row]], known)

    def _score_masses(self, generator: ScenarioGenerator, share: float) -> tuple[Floats, Floats]:
        """The law of the score of a period's conditional PD, given a default in that period, by
        (period, cell, point of `_SCORES`); and the mean PD given survival, by (period, cell).

        The generator's cells are this `share` of all that need it.
        """
        engine_input = EngineInput(generator, budget=self.engine_input.budget * share)
        shape = generator.request.periods, len(generator.request.cells)
        masses = np.zeros((*shape, len(_SCORES)))
        for weights, outcomes in self._walk(engine_input, share):
            _add_masses(np.ascontiguousarray(np.moveaxis(outcomes[..., 0], 0, -1)), weights, masses)
        pd = masses.sum(axis=2)
        # A cell that never defaults still needs some shift, since a stress may make it default.
        masses[pd == 0, len(_SCORES) // 4] = 1
        masses /= masses.sum(axis=2, keepdims=True)
        return masses, pd / np.maximum(1 - np.cumsum(pd, axis=0) + pd, 1e-12)

    def _walk(self, engine_input: EngineInput, share: float) -> Iterator[tuple[Floats, Floats]]:
        generator = engine_input.scenario_generator
        seconds = _seconds_per_scenario(generator)
        count = 1 << int(math.log2(costs.lgd_shifts_seconds(seconds / share) * share / seconds + 1))
        # Most defaults fall in bad scenarios, and losses rise with each shock.
        shift = np.full(generator.dimension, 2 / math.sqrt(generator.dimension or 1))
        scenarios: Scenarios = enumerated(engine_input, max(count, 4096)) or stratified(
            engine_input, count, Tilt(shift * generator.smooth)
        )
        engine_input.afford(scenarios.count * seconds)
        for weights, _, outcomes in scenarios.walk(engine_input):
            self.engine_input.progress(0)
            yield weights, outcomes

    def _generator(self, cells: Cells, periods: int) -> ScenarioGenerator:
        """The model's scenarios with nothing fixed, from the calculation's date if it can."""
        as_of = self.engine_input.scenario_generator.request.fixed_scenario.as_of
        request = ScenarioRequest(cells, tuple(range(1, periods + 1)), marginal=True)
        if as_of:
            with suppress(InvalidInput):
                dated = replace(request, fixed_scenario=FixedScenario(as_of=as_of))
                return self.model.scenario_generator(dated)
        try:
            return self.model.scenario_generator(request)
        except NeedsScenario:
            detail = (
                "`frye_jacobs` measures a scenario against the model's usual defaults, and this"
                " model has no macro history from which to draw those. Give it `macro.history`."
            )
            raise InvalidInput(detail, field="lgd_model") from None


def _seconds_per_scenario(generator: ScenarioGenerator) -> float:
    outcomes = len(generator.request.cells) * generator.request.periods
    return costs.engine_scenario_seconds(
        generator.seconds_per_scenario, 2 * outcomes, 0, generator.dimension
    )


def _distance(pd: Floats, lgd: Floats) -> Floats:
    """Φ⁻¹(PD) − Φ⁻¹(PD × LGD), kept finite."""
    pd = pd.clip(1e-12, 1 - 1e-9)
    return np.asarray(ndtri(pd) - ndtri(pd * np.maximum(lgd, 1e-100)))


@kernel
def _add_masses(curves: Floats, weights: Floats, masses: Floats) -> None:
    """Split each scenario's probability of default between the two points nearest to its score."""
    dates, cells, scenarios = curves.shape
    scores, chances, last = np.empty(scenarios), np.empty(scenarios), masses.shape[2] - 1
    for date in range(dates):
        for cell in range(cells):
            period_scores(curves, date, cell, scores, chances)
            for at in range(scenarios):
                place = (scores[at] - LOWEST_SCORE) * (last / (HIGHEST_SCORE - LOWEST_SCORE))
                point, mass = min(int(place), last - 1), weights[at] * chances[at]
                masses[date, cell, point] += mass * (point + 1 - place)
                masses[date, cell, point + 1] += mass * (place - point)


@kernel
def _inverted(lgds: Floats, row: Ints, wanted: Floats, log_shifts: Floats) -> Floats:
    """By (period, pair), the shift at which the pair's `row` of `lgds` (period, row, shift) has the
    `wanted` LGD. ln k is nearly linear in ln(−ln LGD).
    """
    shifts = np.empty((len(lgds), len(row)))
    for period in range(len(lgds)):
        for pair in range(len(row)):
            falling, target = lgds[period, row[pair]], -math.log(wanted[pair])
            point = max(len(falling) - 1 - np.searchsorted(falling[::-1], wanted[pair]), 0)
            point = min(point, len(falling) - 2)
            low = math.log(max(-math.log(falling[point]), 1e-300))
            high = math.log(max(-math.log(max(falling[point + 1], 1e-300)), 2e-300))
            step = (log_shifts[1] - log_shifts[0]) * (math.log(target) - low) / (high - low)
            shifts[period, pair] = math.exp(log_shifts[point] + step) if target > 0 else 0.0
    return shifts
