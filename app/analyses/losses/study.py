"""A loss request turned into work for the engines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.analyses.calculation.inputs import Inputs
from app.core.problems import InvalidInput, listing, located_at
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.risk.engines.engine_input import EngineInput
from app.risk.models.interface import ScenarioModel
from app.risk.numerics.arrays import Flags
from app.risk.portfolio.cell_mapping import CellMapping
from app.risk.portfolio.coverage import Coverage
from app.risk.portfolio.horizon_loss import HorizonLoss, needed_dates, within_period_warnings
from app.risk.portfolio.loss_table import LossTable
from app.risk.portfolio.obligors import Obligors, place_obligors
from app.risk.portfolio.position_ratings import unrated_index
from app.risk.portfolio.positions import Portfolio
from app.risk.portfolio.valuation import LossKind, LossRule, build_loss_table, valuation_warnings
from app.risk.ratings.scale import place_on_scale
from app.risk.scenarios.interface import ScenarioRequest

GROUPINGS = ("position", "obligor", "rating", "sector")


@dataclass(frozen=True)
class Placed:
    """What is kept of a portfolio on one scale, so that later requests need no pass over it."""

    obligors: Obligors
    warnings: list[ResultWarning]
    coverage: Coverage


class Study:
    """Making one checks the request in full. A what-if has two holdings of the positions."""

    def __init__(self, inputs: Inputs, variants: Sequence[Flags | None] = (None,)) -> None:
        self.inputs, self.request, self.variants = inputs, inputs.request, variants
        self.model: ScenarioModel = inputs.built.model
        self.portfolio: Portfolio = inputs.portfolio.load()
        self._check_groupings()
        self.rule, self.scale = self._rule()
        self.dates = self._dates()
        mapping = self._mapping()
        unrated_index(mapping.unrated, mapping.scale)  # Its error is not the portfolio's.
        with located_at("/portfolio"):
            self._key = (inputs.portfolio.content_hash, mapping, self.rule)
            self.placed = inputs.store.remember((Placed, *self._key), self._place)
            self.loss_tables = [
                [self._loss_table(date, held) for date in self.dates] for held in variants
            ]
        self.engine_input = self._engine_input()

    @property
    def uses_lgd(self) -> bool:
        return self.request.loss != LossKind.COUNT or self.request.wants_credit_loss

    def coverage(self, held: Flags | None) -> Coverage:
        if held is None:
            return self.placed.coverage
        key = (Coverage, *self._key, np.packbits(held).tobytes())
        return self.inputs.store.remember(
            key, lambda: Coverage.of(self.portfolio, self.placed.obligors, held)
        )

    @cached_property
    def warnings(self) -> list[ResultWarning]:
        warnings = [*self.inputs.warnings, *self.placed.warnings]
        if self.engine_input is None:
            return [*warnings, self._nothing_at_risk()]
        ends = self.loss_tables[0][-1].events.end
        warnings += within_period_warnings(ends[np.isfinite(ends)], self.model.period)
        return [*warnings, *self.engine_input.scenario_generator.warnings]

    def years(self, date: int) -> float:
        return self.request.horizon * date / self.inputs.periods

    def _nothing_at_risk(self) -> ResultWarning:
        if not len(self.placed.obligors.excluded):
            detail = "Every position is in default or has matured, so there is nothing to lose."
            return ResultWarning(WarningCode.NOTHING_AT_RISK, detail)
        detail = (
            "Without the unrated positions nothing is left at risk, so every figure is 0. Set"
            " `unrated` to a rating to count them."
        )
        return ResultWarning(WarningCode.NOTHING_AT_RISK, detail, Severity.HIGH)

    def _dates(self) -> list[int]:
        """The periods at whose end the measures are wanted."""
        periods = self.inputs.periods
        years = np.floor(self.request.horizon * np.arange(periods) / periods + 1e-6)
        year_ends = 1 + np.flatnonzero(np.diff(years) * self.request.term_structure)
        return [*year_ends.tolist(), periods]

    def _mapping(self) -> CellMapping:
        model, groups = self.model, self.inputs.built.schema.rating_groups or {}
        return CellMapping(
            ratings=model.ratings,
            sectors=model.sectors,
            obligor_covariates=model.obligor_covariates,
            takes_own_pd=model.takes_own_pd,
            rating_groups=tuple((name, tuple(labels)) for name, labels in groups.items()),
            rating_map=tuple(self.request.rating_map.items()),
            sector_map=tuple(self.request.sector_map.items()),
            pd_source=self.request.pd_source,
            unrated=self.request.unrated,
        )

    def _place(self) -> Placed:
        importance = self.rule.default_losses(self.portfolio)
        obligors = place_obligors(self.portfolio, self._key[1], importance, self.variants[0])
        warnings = [*obligors.warnings, *valuation_warnings(self.portfolio, obligors, self.rule)]
        return Placed(obligors, warnings, Coverage.of(self.portfolio, obligors, None))

    def _rule(self) -> tuple[LossRule, float]:
        """The rule, and a factor on its losses: one book serves any LGD that all share."""
        request, positions = self.request, self.portfolio.positions
        lgd = 1.0 if request.lgd is None or not positions["lgd"].has_nulls() else request.lgd
        if request.grade_losses:
            detail = "`grade_losses` is for a multivariate chain. Use `rating_values` or `spreads`."
            raise InvalidInput(detail, pointer="/grade_losses")
        if request.loss == LossKind.COUNT:
            return LossRule(LossKind.COUNT), 1.0
        if request.loss == LossKind.DEFAULT:
            shared = lgd > 0 and not (positions["lgd"].count() or positions["lgd_sd"].count())
            return (LossRule(), lgd) if shared else (LossRule(lgd=lgd), 1.0)
        values, spreads = self._by_rating("rating_values"), self._by_rating("spreads")
        return LossRule(LossKind.MIGRATION, lgd, values, spreads), 1.0

    def _by_rating(self, field: str) -> tuple[float, ...] | None:
        given, ratings = getattr(self.request, field), self.model.ratings
        if given is None:
            return None
        places: Sequence[int | None] = range(len(given))
        if isinstance(given, dict):
            places, given = place_on_scale(given, ratings).indices, list(given.values())
        if len(places) != len(ratings) or set(places) != set(range(len(ratings))):
            raise InvalidInput(
                f"Give exactly one for each of the model's ratings, {listing(ratings, 40)}, and"
                " none for default, where a unit is worth 1 − LGD.",
                pointer=f"/{field}",
            )
        return tuple(given[places.index(rating)] for rating in range(len(ratings)))

    def _loss_table(self, date: int, held: Flags | None) -> LossTable:
        # Without maturities, one book serves every horizon.
        horizon = self.years(date) if self.portfolio.positions["maturity"].count() else 0.0

        changing = None if held is None else np.not_equal(*np.array(self.variants))

        def build() -> LossTable:
            obligors = self.placed.obligors
            return build_loss_table(self.portfolio, obligors, self.rule, horizon, held, changing)

        variant = None if held is None else np.packbits(np.array([held, changing])).tobytes()
        return self.inputs.store.remember((LossTable, *self._key, horizon, variant), build)

    def _engine_input(self) -> EngineInput | None:
        """None where nothing is at risk. Targets run over the dates of holding after holding."""
        request, model = self.request, self.model
        if not isinstance(model, ScenarioModel):
            raise InvalidInput("This route takes no multivariate chain.", pointer="/model")
        horizons = [
            pair
            for loss_tables in self.loss_tables
            for pair in zip(loss_tables, self.dates, strict=True)
        ]
        if not len(horizons[-1][0].amount):
            return None
        asked = ScenarioRequest(
            cells=self.placed.obligors.cells,
            dates=needed_dates(horizons, model.period),
            migration=request.loss == LossKind.MIGRATION,
            fixed_scenario=self.inputs.fixed_scenario,
        )
        states = (len(model.ratings) + 1) ** asked.migration
        return EngineInput(
            scenario_generator=model.scenario_generator(asked),
            horizon_losses=[
                HorizonLoss.of(*pair, model.period, asked, states) for pair in horizons
            ],
            variants=len(self.variants),
            levels=request.confidence,
            with_contributions=bool(request.contributions),
            paths=request.paths,
            seed=request.seed or 0,
        )

    def _check_groupings(self) -> None:
        known = (*GROUPINGS, *self.portfolio.tags)
        for index, name in enumerate(self.request.contributions or ()):
            if name not in known:
                raise InvalidInput(
                    f"The portfolio has no tag {name[:60]!r}. Choose from {listing(known, 40)}.",
                    pointer=f"/contributions/{index}",
                )
