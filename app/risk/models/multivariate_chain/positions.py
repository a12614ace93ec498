"""A portfolio's positions joined to the series of a multivariate chain."""

from collections.abc import Mapping
from typing import cast

import numpy as np
import polars as pl

from app.core.problems import InvalidInput, listing, within
from app.risk.models.multivariate_chain.chain import MultivariateChain
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.portfolio.cell_mapping import refuse_positions
from app.risk.portfolio.exposure import exposures_of, signs_of
from app.risk.portfolio.loss_table import DEFAULT
from app.risk.portfolio.revaluation import ByRating, in_scale_order
from app.risk.portfolio.specification import LossSpecification
from app.risk.portfolio.valued import ValuedPortfolio


class SeriesPositions:
    """Where each series of a chain starts, and what its positions lose in each grade.

    A position belongs to the series that its `obligor`, or else its `id`, names. Positions are
    valued as for any model, and their losses are then added up by series.
    """

    def __init__(
        self, chain: MultivariateChain, valued: ValuedPortfolio, specification: LossSpecification
    ) -> None:
        self._chain, self._valued, self._specification = chain, valued, specification
        self._included = np.ones(len(valued.portfolio.positions), bool)
        self._included[valued.obligors.excluded] = False
        with within("portfolio"):
            self._series = self._series_of_positions()
            # A stage 3 position puts its series in default only if no other says otherwise.
            performs = np.isin(self._series, self._series[valued.obligors.position])
            self._included &= ~(valued.portfolio.in_stage_3 & (performs | (not chain.has_default)))
            self.start = self._start()
            """Each series' grade at the start, as an index into the chain's grades."""
            self._refuse(
                self._column("maturity") < specification.horizon,
                "maturity",
                "A multivariate chain values positions at the horizon, so none may mature before.",
            )
            self._refuse_changing_exposures()
        given = specification.grade_losses
        self.losses = self._given_losses(given) if given else self._valued_losses()
        """The loss if a series ends in a grade, of shape (series, grades)."""

    @property
    def has_counts(self) -> bool:
        """Whether any position stands for several obligors."""
        return bool((self._column("count")[self._included] > 1).any())

    def _column(self, name: str) -> Floats:
        return self._valued.portfolio.positions[name].to_numpy()

    def _refuse(self, broken: Flags, field: str, problem: str) -> None:
        positions = np.flatnonzero(broken & self._included)
        refuse_positions(self._valued.portfolio, positions, field, problem)

    def _refuse_changing_exposures(self) -> None:
        exposures = exposures_of(self._valued.portfolio, np.arange(len(self._included)))
        problem = "A multivariate chain has no time of default, so exposures must stay as they are."
        self._refuse(exposures.amortises, "repayment", problem)
        self._refuse(np.diff(exposures.step_start) > 0, "schedule", problem)

    def _series_of_positions(self) -> Ints:
        series, positions = self._chain.series, self._valued.portfolio.positions
        names = positions.select(pl.coalesce("obligor", "id")).to_series()
        index = names.replace_strict(series, range(len(series)), default=-1).to_numpy()
        self._refuse(
            index < 0,
            "obligor" if positions["obligor"].count() else "id",
            f"Its `obligor`, or else its `id`, must be one of the series {listing(series)}.",
        )
        return index.astype(np.int64)

    def _start(self) -> Ints:
        """Each rating series' starting grade: the rating of its positions in the portfolio or, for
        a series without positions, the grade in the model's `state`.
        """
        obligors, state = self._valued.obligors, self._chain.state.copy()
        grade = np.full(len(self._series), len(self._chain.ratings))
        grade[obligors.position] = obligors.cells.rating[obligors.cell[obligors.obligor]]
        problem = "The chain has no default grade, so none of its series can start in default."
        self._refuse(grade >= len(self._chain.grades), "rating", problem)
        state[self._series[self._included]] = grade[self._included]
        problem = "The positions of one series must agree on its rating."
        self._refuse(state[self._series] != grade, "rating", problem)
        return state

    def _valued_losses(self) -> Floats:
        """Losses by (series, grade), from the positions' exposures, LGDs and values by rating."""
        table, ratings = self._valued.variants[0].loss_tables[-1], len(self._chain.ratings)
        allocations = table.allocations
        state = table.events.state[table.entry_event[allocations.entry]]
        losses = np.zeros((len(self._chain.series), ratings + 1))
        np.add.at(
            losses,
            (self._series[allocations.position], np.where(state == DEFAULT, ratings, state)),
            allocations.amount * self._column("count")[allocations.position] * self._valued.scale,
        )
        return losses[:, : len(self._chain.grades)].copy()

    def _given_losses(self, given: ByRating | Mapping[str, ByRating]) -> Floats:
        """Losses by (series, grade), from the user's losses per unit of exposure."""
        series, live = self._chain.series, self._valued.obligors.position
        portfolio = self._valued.portfolio
        held = exposures_of(portfolio, live).level * signs_of(portfolio, live)
        held *= self._column("count")[live]
        exposures = np.bincount(self._series[live], held, len(series))
        tables = given.items() if isinstance(given, Mapping) else ()
        by_series = {name: table for name, table in tables if not isinstance(table, int | float)}
        if not by_series:
            with within("grade_losses"):
                return np.outer(exposures, self._by_grade(cast(ByRating, given)))
        needed = [series[index] for index in np.unique(self._series[live])]
        if not set(needed) <= set(by_series) <= set(series):
            raise InvalidInput(
                f"Give losses for each series with a position, {listing(needed)}, and only for"
                " series of the model.",
                field="grade_losses",
            )
        losses = np.zeros((len(series), len(self._chain.grades)))
        for name, table in by_series.items():
            with within(("grade_losses", name)):
                losses[series.index(name)] = self._by_grade(table)
        return exposures[:, None] * losses

    def _by_grade(self, given: ByRating) -> Floats:
        grades, groups = self._chain.grades, self._specification.rating_groups
        if ordered := in_scale_order(given, self._chain.ratings, len(grades), groups):
            return np.array(ordered)
        raise InvalidInput(
            f"Give exactly one loss for each of the chain's grades, {listing(grades, 40)}."
        )
