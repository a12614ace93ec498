"""A loss request under a multivariate chain: where its series start, and what each grade costs."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from app.analyses.calculation.inputs import Inputs
from app.analyses.calculation.request import ByGrade
from app.analyses.losses.study import Study
from app.core.problems import InvalidInput, listing, located_at
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.measures.estimate import Method
from app.risk.models.multivariate_chain.chain import MultivariateChain
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.portfolio.cell_mapping import CellMapping, refuse_positions
from app.risk.portfolio.loss_table import DEFAULT
from app.risk.portfolio.valuation import LossKind, LossRule
from app.risk.ratings.scale import place_on_scale

_NEED_SCENARIOS = (
    "scenario",
    "importance_sampling",
    "target_precision",
    "contributions",
    "expected_credit_loss",
    "discount_rate",
)


class ChainStudy(Study):
    """Positions are placed and valued as for any model, and then summed by series."""

    def __init__(self, inputs: Inputs) -> None:
        self.fitted: MultivariateChain = inputs.built.model
        _check_request(inputs)
        super().__init__(inputs)
        self._included = np.ones(len(self.portfolio.positions), bool)
        self._included[self.placed.obligors.excluded] = False
        with located_at("/portfolio"):
            self._series = self._series_of_positions()
            self.chain = replace(self.fitted, state=self._start())
            self._refuse(
                self._column("maturity") < self.request.horizon,
                "maturity",
                "A multivariate chain values positions at the horizon, so none may mature before.",
            )
        self.losses = self._given_losses() if self.request.grade_losses else self._valued_losses()
        """Shape (series, grades)."""

    @property
    def uses_lgd(self) -> bool:
        return super().uses_lgd and self.fitted.has_default and not self.request.grade_losses

    @cached_property
    def warnings(self) -> list[ResultWarning]:
        warnings = [*self.inputs.warnings, *self.placed.warnings]
        if not len(self.placed.obligors.position):
            warnings.append(self._nothing_at_risk())
        if self.uses_lgd and self.loss_tables[0][-1].beta_lgd:
            detail = "A multivariate chain uses each position's mean LGD, and not `lgd_sd`."
            warnings.append(ResultWarning(WarningCode.LGD_SD_IGNORED, detail))
        if (self._column("count")[self._included] > 1).any():
            detail = "A series has one fate, so all of a position's `count` obligors move together."
            warnings.append(ResultWarning(WarningCode.COUNTS_MOVE_TOGETHER, detail))
        if self.request.as_of:
            detail = "A multivariate chain starts from its series' grades, whatever `as_of` says."
            warnings.append(ResultWarning(WarningCode.AS_OF_IGNORED, detail))
        return warnings

    def _mapping(self) -> CellMapping:
        return replace(super()._mapping(), has_default=self.fitted.has_default)

    def _rule(self) -> tuple[LossRule, float]:
        return (LossRule(), 1.0) if self.request.grade_losses else super()._rule()

    def _engine_input(self) -> None:
        """The engines have no part in it."""

    def _column(self, name: str) -> Floats:
        return self.portfolio.positions[name].to_numpy()

    def _refuse(self, broken: Flags, field: str, problem: str) -> None:
        refuse_positions(self.portfolio, np.flatnonzero(broken & self._included), field, problem)

    def _series_of_positions(self) -> Ints:
        series, positions = self.fitted.series, self.portfolio.positions
        names = positions.select(pl.coalesce("obligor", "id")).to_series()
        index = names.replace_strict(series, range(len(series)), default=-1).to_numpy()
        self._refuse(
            index < 0,
            "obligor" if positions["obligor"].count() else "id",
            f"Its `obligor`, or else its `id`, must be one of the series {listing(series)}.",
        )
        return index.astype(np.int64)

    def _start(self) -> Ints:
        """The positions' ratings. A series without a position starts where the model left it."""
        obligors, state = self.placed.obligors, self.fitted.state.copy()
        grade = np.full(len(self._series), len(self.fitted.ratings))
        grade[obligors.position] = obligors.cells.rating[obligors.cell[obligors.obligor]]
        problem = "The chain has no default grade, so none of its series can start in default."
        self._refuse(grade >= len(self.fitted.grades), "rating", problem)
        state[self._series[self._included]] = grade[self._included]
        problem = "The positions of one series must agree on its rating."
        self._refuse(state[self._series] != grade, "rating", problem)
        return state

    def _valued_losses(self) -> Floats:
        loss_table, ratings = self.loss_tables[0][-1], len(self.fitted.ratings)
        allocations = loss_table.allocations
        state = loss_table.events.state[loss_table.entry_event[allocations.entry]]
        losses = np.zeros((len(self.fitted.series), ratings + 1))
        np.add.at(
            losses,
            (self._series[allocations.position], np.where(state == DEFAULT, ratings, state)),
            allocations.amount * self._column("count")[allocations.position] * self.scale,
        )
        return losses[:, : len(self.fitted.grades)].copy()

    def _given_losses(self) -> Floats:
        series, live = self.fitted.series, self.placed.obligors.position
        held = (self._column("exposure") * self._column("count"))[live]
        exposures = np.bincount(self._series[live], held, len(series))
        given = self.request.grade_losses
        tables = given.items() if isinstance(given, dict) else ()
        by_series = {name: table for name, table in tables if not isinstance(table, float)}
        if not by_series:
            return np.outer(exposures, self._by_grade(given, "/grade_losses"))  # type: ignore[arg-type]
        needed = [series[index] for index in np.unique(self._series[live])]
        if not set(needed) <= set(by_series) <= set(series):
            raise InvalidInput(
                f"Give losses for each series with a position, {listing(needed)}, and only for"
                " series of the model.",
                pointer="/grade_losses",
            )
        losses = np.zeros((len(series), len(self.fitted.grades)))
        for name, table in by_series.items():
            losses[series.index(name)] = self._by_grade(table, f"/grade_losses/{name}")
        return exposures[:, None] * losses

    def _by_grade(self, given: ByGrade, pointer: str) -> Floats:
        grades, groups = self.fitted.grades, self.inputs.built.schema.rating_groups
        places: list[int | None] = list(range(len(given)))
        if isinstance(given, dict):
            places = list(place_on_scale(given, self.fitted.ratings, groups).indices)
            given = list(given.values())
        if len(places) != len(grades) or set(places) != set(range(len(grades))):
            detail = f"Give exactly one loss for each of the chain's grades, {listing(grades, 40)}."
            raise InvalidInput(detail, pointer=pointer)
        return np.array([given[places.index(grade)] for grade in range(len(grades))])


def _check_request(inputs: Inputs) -> None:
    request = inputs.request
    for field in _NEED_SCENARIOS:
        if getattr(request, field):
            raise InvalidInput(
                f"A multivariate chain has no scenarios of the economy, and takes no `{field}`.",
                pointer=f"/{field}",
            )
    if request.method not in (Method.AUTO, Method.EXACT, Method.MONTE_CARLO):
        raise InvalidInput(
            f"A multivariate chain takes `auto`, `exact` or `monte_carlo`, not `{request.method}`.",
            pointer="/method",
        )
    if request.loss != LossKind.MIGRATION and not inputs.built.model.has_default:
        raise InvalidInput(
            "This chain has no default grade, so it has no default losses. Ask for a `migration`"
            f" loss, or give `grade_losses` for {listing(inputs.built.model.grades, 40)}.",
            pointer="/loss",
        )
