"""The interface between credit models and the engines that compute loss distributions.

Obligors move independently once the systematic scenario is known. A model therefore only maps a
scenario to *outcomes*: the default or rating probabilities of each *cell* of like obligors.
Scenarios are driven by independent standard normal *shocks*, so the engines can stratify or
importance-sample them without knowing the model.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.quadrature import normal_grid
from app.risk.scenarios.cells import Cells
from app.risk.scenarios.macro_series import MacroSeries
from app.risk.scenarios.obligor_terms import (
    DefaultTerms,
    Origins,
    OwnPdOutcomes,
    RatingTerms,
    RunMaker,
    ScoreMaker,
)


@dataclass(frozen=True)
class FixedScenario:
    """The part of the systematic scenario that a request holds fixed, as in a stress test.

    What is None stays random.
    """

    factor: Floats | None = None
    """The factor model's systematic factor in each period, in standard deviations; positive is bad.
    Shape (periods or more,) or (periods or more, factors)."""
    factor_names: tuple[str, ...] = ()
    """The factors that `factor` fixes, if it names them. The others stay random, given these."""
    tendency: tuple[str, ...] | None = None
    """The coupled Markov chain model's hidden good or bad conditions, as one string for each
    period. A string has a digit for each rating, or for each rating in each sector. 1 favours
    staying or upgrading, and 0 favours downgrading.
    """
    macro: MacroSeries | None = None
    """The path of the macroeconomic variables, for a model with macro covariates."""
    as_of: date | None = None
    """The date on which the forecast starts, for a model that depends on the calendar."""
    open_ended: bool = False
    """Whether `macro` or `factor` may end before the horizon, to be continued by random paths."""

    @property
    def fixes_nothing(self) -> bool:
        return self.factor is None and self.tendency is None and self.macro is None

    def accept_only(self, kind: str, *accepted: str) -> None:
        """Raise InvalidInput if a part is fixed that a model of this `kind` would ignore.

        `accepted` names the parts that it takes, among `factor`, `tendency` and `macro`.
        """
        for name in ("factor", "tendency", "macro"):
            if getattr(self, name) is not None and name not in accepted:
                takes = " or ".join(accepted) or "no"
                raise InvalidInput(
                    f"This {kind} model takes a {takes} scenario, not a {name} one.",
                    field="scenario",
                )

    def undated_warnings(self) -> tuple[ResultWarning, ...]:
        """A warning that `as_of` is ignored, if it was given. Models without a calendar use it."""
        detail = "This model gives the same answer on any date, whatever `as_of` says."
        return (ResultWarning(WarningCode.AS_OF_IGNORED, detail),) if self.as_of else ()


@dataclass(frozen=True)
class ScenarioRequest:
    """Which probabilities a model is to compute in each scenario: for which obligor groups and
    dates.
    """

    cells: Cells
    dates: tuple[int, ...]
    """The dates at which probabilities are wanted, as increasing numbers of the model's periods,
    each at least 1. The last is the horizon."""
    migration: bool = False
    """Whether the probability of every rating is wanted, and not only that of default."""
    fixed_scenario: FixedScenario = field(default_factory=FixedScenario)
    per_period: bool = False
    """Whether each date's probabilities are of moves since the date before it, and not since the
    start. It works only for obligors that go by a rating, and only for means over the scenarios.
    """
    marginal: bool = False
    """Whether only each cell's own law matters, and not how cells move together. A model may then
    use fewer shocks.
    """

    @property
    def periods(self) -> int:
        """The horizon, in the model's periods."""
        return self.dates[-1]


@dataclass(frozen=True)
class Enumeration:
    """A finite list of scenarios with their probabilities, which replaces random sampling."""

    paths: NDArray[Any]
    """The scenarios, along the first axis, as `ScenarioGenerator.outcomes` takes them."""
    weights: Floats
    dropped_mass: float = 0.0
    """The total probability of the scenarios that were left out as negligible."""
    spacing: float | None = None
    """The step between quadrature nodes, in standard deviations; None for discrete scenarios."""


class ScenarioGenerator(ABC):
    """A model's systematic scenarios, and the probabilities that a `ScenarioRequest` wants in them.

    Those probabilities, the *outcomes*, have shape (scenarios, dates, cells, states). With
    `migration` the states are the ratings and then default; without, default alone. The probability
    of default is cumulative.
    """

    request: ScenarioRequest
    dimension: int
    """The number of standard normal shocks behind one scenario; 0 if no systematic part is
    random."""
    smooth: bool = True
    """Whether the probabilities vary smoothly with the normal shocks, so that an engine may rotate
    the shocks or probe their slopes."""
    warnings: tuple[ResultWarning, ...] = ()
    seconds_per_scenario: float = costs.DEFAULT_SCENARIO_SECONDS
    """The estimated time to compute one scenario's probabilities, by which work is budgeted."""

    def paths(self, shocks: Floats) -> NDArray[Any]:
        """Turn standard normal variables, shape (scenarios, dimension), into the model's own
        description of each scenario, such as its factor values. `outcomes` takes the result.

        Importance sampling shifts the variables' means, so losses should be monotone in each.
        """
        return shocks

    @abstractmethod
    def outcomes(self, paths: NDArray[Any]) -> Floats:
        """The probabilities of each group of like obligors in each scenario of `paths`, which come
        from the method of that name.

        The shape is (scenarios, dates, cells, states). The states are the ratings and then default
        if `request.migration`, and otherwise default alone. Default is cumulative unless
        `request.per_period`.
        """

    def enumerate(self, limit: int, spacing: float) -> Enumeration | None:
        """At most `limit` weighted scenarios that represent all, or None if that takes more.

        Continuous shocks are put on a quadrature grid whose step is `spacing`.
        """
        grid = normal_grid(self.dimension, spacing, limit)
        if grid is None:
            return None
        nodes, weights, dropped_mass = grid
        return Enumeration(
            self.paths(nodes), weights, dropped_mass, spacing if self.dimension else None
        )

    def mean(self) -> Floats | None:
        """The default or rating probabilities averaged over all scenarios, shape (dates, obligor
        groups, states). None if the model has no closed form for them.
        """
        return None

    def second_moments(self) -> Floats | None:
        """E[x xᵀ] over all scenarios, where x is one scenario's default or rating probabilities,
        flattened. None if the model has no closed form for it.
        """
        return None

    def origins(self, paths: NDArray[Any]) -> Origins:
        """Those of the cells before `first_probit_cell`, over several periods. Only a model with a
        `factor_persistence` needs it.
        """
        raise NotImplementedError

    def adverse_shocks(self) -> Floats:
        """Unit vectors of shocks, as rows, each of which hits some part of the portfolio hardest.

        Importance sampling looks along them for tails that its main direction misses.
        """
        return np.zeros((0, self.dimension))

    def gaussian_terms(self) -> DefaultTerms | None:
        """The terms of the cells' PDs in the first period, if their factors are standard normal and
        the scale is 1.
        """
        return None

    def factor_shares(self) -> sparse.csr_array:
        """Each named factor's share of the variance of each cell's systematic risk, by (cell,
        factor). Only a model with named factors needs it.
        """
        raise NotImplementedError

    def for_simulation(self) -> "ScenarioGenerator":
        """A generator of the same scenarios that may be faster, and less precise by far less than
        a simulation's noise: a PD's relative error must stay below 10⁻⁴.
        """
        return self

    @property
    def first_probit_cell(self) -> int:
        """The index from which on all cells have `DefaultTerms` and do not migrate. Only a model
        that has such cells needs the three methods that follow.
        """
        return len(self.request.cells)

    def own_pd_outcomes(self, cell: Ints, pd: Floats, bucket: Ints) -> OwnPdOutcomes:
        """What a simulation needs to draw obligors at PDs of their own, without a cell for each.

        The obligors are sorted by `bucket`, and those of one bucket are in one of `Cells.groups`.
        """
        raise NotImplementedError

    def probit_scores(self, cell: Ints, pd: Floats) -> ScoreMaker:
        """What a simulation needs to draw obligors that each have a PD of their own in a scenario.

        They are sorted by `Cells.groups`. `pd` is negative where the cell's rating decides.
        """
        raise NotImplementedError

    def rating_terms(self, cell: Ints) -> tuple[RatingTerms, RunMaker]:
        """What a simulation needs to walk obligors of these rated cells through the periods, if
        they have `Cells.dependence`. They are sorted by `Cells.groups`.
        """
        raise NotImplementedError

    def for_cells(self, chosen: Ints) -> "ScenarioGenerator":
        """A generator of the same scenarios whose outcomes are those of the cells with these
        increasing indices. Only a model that takes own PDs is asked for fewer than all.
        """
        return self


def chain_matrices(matrices_at: Callable[[int], Floats], request: ScenarioRequest) -> Floats:
    """Multiply each scenario's one-period transition matrices into the requested probabilities.

    `matrices_at(t)` has shape (scenarios, sectors, M, M + 1) for the period t, counted from 0, and
    M non-default ratings. The result has shape (scenarios, dates, cells, states).
    """
    cells = request.cells
    outcomes = []
    for period in range(1, request.periods + 1):
        if period == 1 or (request.per_period and period - 1 in request.dates):
            product = matrices_at(period - 1)
        else:
            defaulted = product[..., -1]
            product = product[..., :-1] @ matrices_at(period - 1)
            product[..., -1] += defaulted
        if period in request.dates:
            states = product if request.migration else product[..., -1:]
            outcomes.append(states[:, cells.sector, cells.rating])
    return np.stack(outcomes, axis=1)
