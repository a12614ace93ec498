"""The loss calculation for models in which obligors are independent given a systematic scenario."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from app.core.problems import InvalidInput, within
from app.core.progress import Progress, portion
from app.core.warnings import ResultWarning
from app.risk.analytics.contribution_tables import BY_FACTOR
from app.risk.analytics.contributions import PositionContributions, position_contributions
from app.risk.analytics.ecl import expected_credit_losses
from app.risk.analytics.factor_shares import factor_shares
from app.risk.analytics.lgd_shifts import ShiftFinder
from app.risk.analytics.rating_mix import rating_mix
from app.risk.analytics.simulation_rounds import SimulationRounds
from app.risk.engines import choice
from app.risk.engines.cyclical_moments import cyclical_moments
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.importance_sampling import pilot_seconds
from app.risk.engines.moments import event_moments
from app.risk.engines.rare_losses import unseen_warnings
from app.risk.measures.distribution import Discrete
from app.risk.measures.estimate import LossEstimate, Method
from app.risk.measures.loss_measures import LossMeasures
from app.risk.models.interface import ScenarioModel
from app.risk.models.loss_law import (
    Budget,
    ExpectedCreditLoss,
    LossLaw,
    SimulationRound,
    VariantLoss,
)
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.cell_mapping import refuse_by_name
from app.risk.portfolio.horizon_loss import HorizonLoss, needed_dates, within_period_warnings
from app.risk.portfolio.specification import LossSpecification
from app.risk.portfolio.valuation import LossKind
from app.risk.portfolio.valued import PortfolioVariant, ValuedPortfolio
from app.risk.scenarios.cells import UnfitCells
from app.risk.scenarios.interface import ScenarioRequest


class EngineLaw(LossLaw):
    """Computes a portfolio's loss distribution by the requested method, for any model in which
    obligors are independent given a systematic scenario.

    All dates and versions of the portfolio use the same scenarios and random numbers.
    """

    def __init__(
        self,
        model: ScenarioModel,
        valued: ValuedPortfolio,
        specification: LossSpecification,
        budget: Budget,
    ) -> None:
        self._model, self._valued, self._specification = model, valued, specification
        self._budget, self._is_simulated = budget, specification.method == Method.MONTE_CARLO
        try:
            self._input = self._engine_input()
        except UnfitCells as error:
            obligors = valued.obligors
            unfit = obligors.position[np.isin(obligors.cell[obligors.obligor], error.cells)]
            with within("portfolio"):
                refuse_by_name(valued.portfolio, np.sort(unfit), error.position_field, error.detail)
        self._finder = ShiftFinder(model, self._input)
        if specification.has_cyclical_losses:
            self._check_cyclical()
        table, pooled_pds = valued.variants[0].loss_tables[-1], valued.obligors.pd_warning
        # `monte_carlo` draws each obligor at its own PD, but its contributions go by the cells.
        uses_cells = not self._is_simulated or specification.contributions
        self.warnings = [
            *within_period_warnings(table.change_years, model.period),
            *self._input.scenario_generator.warnings,
            *([pooled_pds] if pooled_pds and uses_cells else []),
        ]

    def _check_cyclical(self) -> None:
        method = self._specification.method
        if method in (Method.EXACT, Method.NORMAL, Method.CONDITIONAL_NORMAL):
            detail = (
                f"`{method}` needs LGDs that are the same in every scenario, so it cannot take"
                " `frye_jacobs`. Use `auto`, `conditional_multinomial` or `monte_carlo`."
            )
            raise InvalidInput(detail, field="method")
        self._finder.check()

    def check_for_job(self) -> None:
        specification, generator = self._specification, self._input.scenario_generator
        if specification.method == Method.NORMAL:
            return
        # A model that knows only its moments refuses here to give a scenario.
        generator.paths(np.zeros((1, generator.dimension)))
        if self._is_simulated and specification.paths > self._paths_allowed:
            raise InvalidInput(
                f"Obligors × paths × periods may be at most {self._budget.work:g}, which"
                f" allows {self._paths_allowed:,} paths here.",
                field="paths",
            )
        pilot = pilot_seconds(self._input) if specification.importance_sampling else 0.0
        if pilot > self._budget.pilot_seconds:
            raise InvalidInput(
                f"Finding the tilt would take about {pilot:.3g} s. Use fewer sectors, ratings or"
                " periods, or do without `importance_sampling`.",
                field="importance_sampling",
            )

    @property
    def first_round(self) -> SimulationRound | None:
        if not self._is_simulated:
            return None
        return self._simulation.round_for(self._specification.paths, self._simulation.max_paths)

    @property
    def planning_seconds(self) -> float:
        is_tilted = self._is_simulated and self._specification.importance_sampling
        seconds = self._finder.seconds if self._specification.has_cyclical_losses else 0.0
        return seconds + (pilot_seconds(self._input) if is_tilted else 0.0)

    def simulate(self, blocks: range, progress: Progress) -> Floats:
        return self._simulation.draw(blocks, progress)

    def estimates(self, parts: Sequence[Floats], progress: Progress) -> list[LossEstimate]:
        if self._is_simulated:
            return self._simulation.estimates(parts, portion(progress, 1, 1))
        return choice.estimate(
            self._specification.method, replace(self._complete_input, progress=progress)
        )

    def next_round(self, estimates: Sequence[LossEstimate], drawn: int) -> SimulationRound:
        precision = self._specification.target_precision
        if not precision:
            return super().next_round(estimates, drawn)
        measures = self._measures(estimates[-1], self._complete_input.horizon_losses[-1])
        return self._simulation.round_to_reach(precision, measures.relative_error or 0, drawn)

    def variant_losses(
        self, estimates: Sequence[LossEstimate], progress: Progress
    ) -> list[VariantLoss]:
        whole = replace(self._complete_input, progress=portion(progress, 0, 0))
        credit = expected_credit_losses(self._model, self._valued, self._specification, whole)
        losses, dates = [], len(estimates) // len(self._valued.variants)
        for index, variant in enumerate(self._valued.variants):
            own = slice(index * dates, (index + 1) * dates)
            engine_input = replace(whole, horizon_losses=whole.horizon_losses[own])
            losses.append(self._variant_loss(variant, engine_input, estimates[own], credit[index]))
        return losses

    def _engine_input(self) -> EngineInput:
        """What the loss engines need: the model's scenarios, and the losses to compute. The losses
        are listed for all dates of the first version of the portfolio, then for the next version.
        """
        model, specification, dates = self._model, self._specification, self._specification.dates
        horizons = [
            pair
            for variant in self._valued.variants
            for pair in zip(variant.loss_tables, dates, strict=True)
        ]
        every = tuple(range(1, specification.periods + 1))
        request = ScenarioRequest(
            cells=self._valued.obligors.cells,
            dates=every
            if specification.has_cyclical_losses
            else needed_dates(horizons, model.period),
            migration=specification.loss == LossKind.MIGRATION,
            fixed_scenario=specification.fixed_scenario,
        )
        states = len(model.ratings) + 1 if request.migration else 1
        return EngineInput(
            scenario_generator=model.scenario_generator(request),
            horizon_losses=[HorizonLoss.of(*at, model.period, request, states) for at in horizons],
            variants=len(self._valued.variants),
            levels=specification.confidence,
            with_contributions=bool(specification.contributions),
            paths=specification.paths,
            seed=specification.seed,
            budget=math.inf if self._is_simulated else self._budget.seconds,
        )

    @cached_property
    def _complete_input(self) -> EngineInput:
        """The engines' input with any LGDs that rise with defaults, which take time to find."""
        if not self._specification.has_cyclical_losses:
            return self._input
        losses = self._input.horizon_losses
        lgds = self._finder.lgds(losses[-1].loss_table.positions)
        left = max(self._input.budget - self._finder.seconds, 0)
        return replace(
            self._input, horizon_losses=[each.with_lgds(lgds) for each in losses], budget=left
        )

    @cached_property
    def _simulation(self) -> SimulationRounds:
        return SimulationRounds.of(self._complete_input, self._specification, self._paths_allowed)

    @property
    def _paths_allowed(self) -> int:
        """The most `monte_carlo` paths that the budget allows."""
        obligors, variants = len(self._valued.obligors.count), len(self._valued.variants)
        by_memory = self._budget.paths / len(self._input.horizon_losses)
        by_work = self._budget.work / (obligors * self._specification.periods * variants)
        return int(min(by_memory, by_work))

    def _measures(self, estimate: LossEstimate, loss: HorizonLoss) -> LossMeasures:
        scale, distribution = self._valued.scale, estimate.distribution
        scaled = distribution if scale == 1 else distribution.scaled(scale)
        return LossMeasures.of(scaled, self._specification.confidence, loss.bounds[1] * scale)

    def _variant_loss(
        self,
        variant: PortfolioVariant,
        engine_input: EngineInput,
        estimates: Sequence[LossEstimate],
        credit_loss: ExpectedCreditLoss | None,
    ) -> VariantLoss:
        valued, specification, last = self._valued, self._specification, estimates[-1]
        measures = list(map(self._measures, estimates, engine_input.horizon_losses))
        warnings = self._dated_warnings(engine_input, estimates, measures) + self._finder.warnings
        mix = amounts = errors = None
        if specification.loss == LossKind.MIGRATION:
            mix = rating_mix(variant.loss_tables[-1], specification.horizon, engine_input)
        if specification.contributions:
            shares = self._contributions(engine_input, last, measures[-1])
            amounts, errors, warnings = shares.amounts, shares.errors, warnings + shares.warnings
        accuracy = dict(last.accuracy)
        if "loss_step" in accuracy:
            accuracy["loss_step"] *= valued.scale
        estimate = LossEstimate(last.method, measures[-1].distribution, accuracy=accuracy)
        by_factor = None
        if self._model.factors and BY_FACTOR in specification.contributions:
            by_factor = factor_shares(self._model.factors, engine_input.scenario_generator, valued)
        return VariantLoss(
            estimate, measures, warnings, mix, credit_loss, amounts, errors, by_factor
        )

    def _dated_warnings(
        self,
        engine_input: EngineInput,
        estimates: Sequence[LossEstimate],
        measures: Sequence[LossMeasures],
    ) -> list[ResultWarning]:
        """The warnings about the loss at the horizon, plus any other kind of warning from an
        earlier date.

        Each such kind appears once, labelled with the first year in which it arose.
        """
        unseen = unseen_warnings(engine_input, [estimate.distribution for estimate in estimates])
        *earlier, warnings = (
            [*estimate.warnings, *missed, *each.warnings()]
            for estimate, missed, each in zip(estimates, unseen, measures, strict=True)
        )
        for year, own in zip(self._specification.years, earlier, strict=False):
            for warning in own:
                if all(warning.code != other.code for other in warnings):
                    warnings.append(replace(warning, detail=f"Year {year:g}: {warning.detail}"))
        return warnings

    def _contributions(
        self, engine_input: EngineInput, estimate: LossEstimate, measures: LossMeasures
    ) -> PositionContributions:
        assert estimate.euler_weights is not None
        weights, scale = estimate.euler_weights(), self._valued.scale
        at_horizon = replace(engine_input, horizon_losses=engine_input.horizon_losses[-1:])
        moments = (
            cyclical_moments(at_horizon)
            if at_horizon.is_cyclical
            else event_moments(at_horizon)[0][0]
        )
        positions = len(self._valued.portfolio.positions)
        return position_contributions(moments, positions, weights, measures, scale)


class RisklessLaw(LossLaw):
    """The loss of a portfolio in which no position is at risk. It is zero, and needs no engine."""

    def __init__(
        self, model: ScenarioModel, valued: ValuedPortfolio, specification: LossSpecification
    ) -> None:
        self._model, self._valued, self._specification = model, valued, specification
        self.warnings = [valued.nothing_at_risk()]

    def estimates(self, parts: Sequence[Floats], progress: Progress) -> list[LossEstimate]:
        zero = LossEstimate(Method.EXACT, Discrete.of(np.zeros(1), np.ones(1)))
        return [zero] * len(self._specification.dates) * len(self._valued.variants)

    def variant_losses(
        self, estimates: Sequence[LossEstimate], progress: Progress
    ) -> list[VariantLoss]:
        specification = self._specification
        measures = LossMeasures.of(estimates[-1].distribution, specification.confidence)
        zeros = np.zeros(len(self._valued.portfolio.positions))
        shares = dict.fromkeys(measures.additive_figures(), zeros)
        loss = VariantLoss(
            estimates[-1],
            [measures] * len(specification.dates),
            contributions=shares if specification.contributions else None,
        )
        credit = expected_credit_losses(self._model, self._valued, specification)
        return [replace(loss, credit_loss=each) for each in credit]
