"""What a model owes the engines.

Obligors move independently once the systematic scenario is known. A model therefore only maps a
scenario to the fate of each cell of like obligors. Scenarios are driven by independent standard
normal shocks, so the engines can stratify or tilt them without knowing the model.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.quadrature import normal_grid
from app.risk.scenarios.macro_series import MacroSeries


@dataclass(frozen=True)
class Cells:
    """Groups of obligors that share their probabilities in every scenario."""

    rating: Ints
    """Index into the model's ratings; -1 where the cell has its own PD."""
    sector: Ints
    """Index into the model's sectors; 0 where it has none."""
    own_pd: Floats
    """One-year PD; NaN where the rating decides."""
    obligor_covariates: tuple[tuple[str | None, ...], ...] = ()
    """For each of the model's `obligor_covariates`, each cell's value as the file has it."""

    def __len__(self) -> int:
        return len(self.rating)


@dataclass(frozen=True)
class FixedScenario:
    """The part of the economy that a request holds fixed."""

    factor: Floats | None = None
    """Shape (periods or more,) or (periods or more, sectors). Positive is bad."""
    tendency: tuple[str, ...] | None = None
    """One key of the tendency law per period."""
    macro: MacroSeries | None = None
    as_of: date | None = None
    open_ended: bool = False
    """Whether drawn paths take over where the macro scenario ends."""

    def accept_only(self, kind: str, *accepted: str) -> None:
        """Refuse a scenario that a model of this kind would otherwise ignore."""
        for name in ("factor", "tendency", "macro"):
            if getattr(self, name) is not None and name not in accepted:
                takes = " or ".join(accepted) or "no"
                raise InvalidInput(
                    f"This {kind} model takes a {takes} scenario, not a {name} one.",
                    field="scenario",
                )

    def undated_warnings(self) -> tuple[ResultWarning, ...]:
        """For a model that has no calendar."""
        detail = "This model gives the same answer on any date, whatever `as_of` says."
        return (ResultWarning(WarningCode.AS_OF_IGNORED, detail),) if self.as_of else ()


@dataclass(frozen=True)
class ScenarioRequest:
    """What is asked of a model. The last date is the horizon."""

    cells: Cells
    dates: tuple[int, ...]
    """Increasing numbers of periods, each at least 1, after which outcomes are wanted."""
    migration: bool = False
    """Whether the whole rating distribution is wanted, or only default."""
    fixed_scenario: FixedScenario = field(default_factory=FixedScenario)
    per_period: bool = False
    """Whether each date's outcomes count from the date before it, and not from the start. Only
    rated cells and their mean outcomes may be asked for in this way."""

    @property
    def periods(self) -> int:
        return self.dates[-1]


@dataclass(frozen=True)
class Enumeration:
    """Every scenario that matters, with its probability."""

    paths: NDArray[Any]
    weights: Floats
    dropped_mass: float = 0.0
    spacing: float | None = None
    """The step between quadrature nodes; None where the scenarios are discrete."""


class ScenarioGenerator(ABC):
    """A model's scenarios for one question.

    Outcomes have shape (scenarios, dates, cells, states). With `migration` the states are the
    ratings and then default; without, default alone. Default is cumulative.
    """

    request: ScenarioRequest
    dimension: int
    """The number of shocks behind one scenario; 0 if nothing systematic is left random."""
    smooth: bool = True
    """Whether outcomes vary smoothly with the shocks, so that these may be rotated freely."""
    warnings: tuple[ResultWarning, ...] = ()
    seconds_per_scenario: float = costs.DEFAULT_SCENARIO_SECONDS
    """A rough, fixed estimate of the cost of `outcomes`, by which work is budgeted."""

    def paths(self, shocks: Floats) -> NDArray[Any]:
        """Turn shocks of shape (scenarios, dimension) into what `outcomes` takes.

        Importance sampling shifts the shocks' mean, so losses should be monotone in each.
        """
        return shocks

    @abstractmethod
    def outcomes(self, paths: NDArray[Any]) -> Floats:
        """Each cell's fate along each path."""

    def enumerate(self, limit: int, spacing: float) -> Enumeration | None:
        """At most `limit` scenarios that stand for all, or None if that takes more."""
        grid = normal_grid(self.dimension, spacing, limit)
        if grid is None:
            return None
        nodes, weights, dropped_mass = grid
        return Enumeration(
            self.paths(nodes), weights, dropped_mass, spacing if self.dimension else None
        )

    def mean(self) -> Floats | None:
        """The expected outcomes, shape (dates, cells, states), where a closed form exists."""
        return None

    def second_moments(self) -> Floats | None:
        """E[x xᵀ] of the flattened outcomes x, where a closed form exists."""
        return None


def chain_matrices(matrices_at: Callable[[int], Floats], request: ScenarioRequest) -> Floats:
    """Multiply conditional transition matrices along each path into outcomes.

    `matrices_at(t)` has shape (scenarios, sectors, M, M + 1) for the period t, counted from 0.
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
