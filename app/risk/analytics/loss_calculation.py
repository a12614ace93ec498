"""One loss calculation: a portfolio, a model and a specification in, and every figure out.

This is the service's way into the mathematics of losses. It takes plain values and returns plain
values, so that nothing is left to compute when the answer is formatted.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from app.core.problems import InvalidInput, OverBudget, within
from app.core.progress import Progress, portion
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.analytics.assumptions import assumption_warnings, own_pd_warnings
from app.risk.analytics.contribution_tables import grouped_contributions, noise_warnings
from app.risk.analytics.ecl import check_discount_rates
from app.risk.analytics.engine_law import EngineLaw, RisklessLaw
from app.risk.analytics.forecast.transitions import (
    TransitionForecast,
    check_forecast_size,
    expected_transitions,
)
from app.risk.analytics.tranche_losses import with_tranches
from app.risk.measures.estimate import LossEstimate, Method
from app.risk.measures.loss_measures import LossMeasures
from app.risk.models.interface import Model, OwnLawModel
from app.risk.models.loss_law import Budget, ExpectedCreditLoss, LossLaw, RatingMix, VariantLoss
from app.risk.numerics.arrays import Floats
from app.risk.numerics.costs import TooMuchWork
from app.risk.portfolio.cell_mapping import FallbackKind
from app.risk.portfolio.coverage import Coverage, FallbackAmount
from app.risk.portfolio.specification import LossSpecification
from app.risk.portfolio.terms import check_annuities
from app.risk.portfolio.valued import PortfolioVariant, ValuedPortfolio
from app.risk.ratings.scale import RatingScale

AUTO_PRECISION = 0.01
"""`auto` warns if a 95% interval is wider than ± this fraction of its figure."""


@dataclass(frozen=True, kw_only=True)
class LossFigures:
    """Everything that a loss calculation finds for one variant of a portfolio."""

    method: Method
    """The method that was used, which is never `auto`."""
    measures: list[LossMeasures]
    """The risk measures at each reporting date. The last date is the horizon."""
    curve: tuple[Floats, Floats]
    """Points for a chart of the horizon's distribution: losses, and the CDF at each."""
    accuracy: dict[str, Any]
    """What was approximated and by how much, under the names of a result's `accuracy`."""
    coverage: Coverage
    fallbacks: list[FallbackAmount]
    """All the values that were assumed for positions that do not give their own."""
    rating_scale: RatingScale | None
    """Whether the portfolio's ratings are an agency's or a bank's own, where the user has said."""
    warnings: list[ResultWarning]
    rating_mix: RatingMix | None
    credit_loss: ExpectedCreditLoss | None
    contributions: dict[str, pl.DataFrame]
    """The whole table of contributions for each grouping that was asked for."""
    transitions: TransitionForecast | None


class LossCalculation:
    """A validated calculation of a portfolio's loss, to be run here or shared among workers.

    `run` does all of it in this process. To share a simulation, have workers call `law.simulate`
    for the blocks of paths in `law.first_round`, and pass the results to `estimates`. Add blocks
    while `law.next_round` asks for more, and then call `figures`.
    """

    def __init__(
        self,
        model: Model,
        valued: ValuedPortfolio,
        specification: LossSpecification,
        budget: Budget,
    ) -> None:
        self._model, self._valued, self._specification = model, valued, specification
        self._budget = budget
        if specification.transitions:
            with _refusing_large_forecasts():
                check_forecast_size(model, specification.periods)
        with within("portfolio"):
            check_annuities(valued.portfolio, valued.obligors.position)
            check_discount_rates(valued, specification)
        self.law = _loss_law(model, valued, specification, budget)

    def run(self, progress: Progress) -> list[LossFigures]:
        """Compute everything here, and give the figures of each portfolio variant."""
        main, rest = portion(progress, 0, 0.95), portion(progress, 0.95, 1)
        if not (planned := self.law.first_round):
            return self.figures(self.estimates([], main), rest)
        parts: list[Floats] = []
        drawn = 0
        while drawn < planned.end:
            share = portion(main, drawn / planned.expected_end, planned.end / planned.expected_end)
            parts.append(self.law.simulate(range(drawn, planned.end), share))
            estimates, drawn = self.estimates(parts, portion(share, 1, 1)), planned.end
            planned = self.law.next_round(estimates, drawn)
        return self.figures(estimates, rest)

    def estimates(self, parts: Sequence[Floats], progress: Progress) -> list[LossEstimate]:
        """Compute the loss distributions. `parts` has the batches of paths that a `monte_carlo`
        simulation drew, and is otherwise empty. Raises OverBudget if the work would take too long.
        """
        with self._refusing_slow_methods():
            return self.law.estimates(parts, progress)

    def figures(self, estimates: Sequence[LossEstimate], progress: Progress) -> list[LossFigures]:
        """The figures of each portfolio variant, from the final `estimates`.

        They are the risk measures and, where requested, tranches, contributions, expected credit
        loss, rating mix and transition matrices. Raises OverBudget if those would take too long.
        """
        specification, transitions = self._specification, None
        if specification.transitions:
            with _refusing_large_forecasts():
                transitions = expected_transitions(
                    self._model,
                    specification.periods,
                    specification.fixed_scenario,
                    self._valued,
                    self._budget.seconds,
                    portion(progress, 0, 0),
                )
        with self._refusing_slow_methods():
            losses = self.law.variant_losses(estimates, progress)
        figures, dates = [], len(specification.dates)
        for index, (variant, loss) in enumerate(zip(self._valued.variants, losses, strict=True)):
            own = estimates[index * dates : (index + 1) * dates]
            measures, doubts = with_tranches(
                loss.measures, own, self._valued, variant, specification
            )
            whole = replace(loss, measures=measures, warnings=[*loss.warnings, *doubts])
            figures.append(self._figures(variant, whole, transitions))
        return figures

    def _figures(
        self, variant: PortfolioVariant, loss: VariantLoss, transitions: TransitionForecast | None
    ) -> LossFigures:
        specification, valued, coverage = self._specification, self._valued, variant.coverage
        credit_loss, without_lgd = loss.credit_loss, coverage.without_lgd
        fallbacks = list(coverage.fallbacks)
        if credit_loss:
            fallbacks += credit_loss.fallbacks
            without_lgd += coverage.defaulted_without_lgd
        if specification.uses_lgd and self.law.uses_lgd and without_lgd.positions:
            lgd = FallbackAmount(FallbackKind.LGD, specification.assumed_lgd, without_lgd)
            fallbacks.insert(0, lgd)
        method, error = loss.estimate.method, loss.measures[-1].relative_error
        accuracy = loss.estimate.accuracy | {"relative_error": error}
        if specification.target_precision and error is not None:
            accuracy["target_precision_met"] = error <= specification.target_precision
        tables = {}
        if loss.contributions:
            groupings, levels = specification.contributions, specification.confidence
            tables = grouped_contributions(loss, valued, variant, groupings, levels)
        return LossFigures(
            method=method,
            measures=loss.measures,
            curve=loss.measures[-1].curve(),
            accuracy=accuracy,
            coverage=coverage,
            fallbacks=fallbacks,
            rating_scale=valued.portfolio.rating_scale,
            warnings=[
                *valued.placed.warnings,
                *variant.loss_tables[-1].warnings,
                *self.law.warnings,
                *assumption_warnings(specification, coverage, fallbacks, credit_loss),
                *own_pd_warnings(specification, coverage, credit_loss),
                *loss.warnings,
                *noise_warnings(tables, specification.confidence, method),
                *(credit_loss.warnings if credit_loss else ()),
                *self._precision_warnings(method, error),
            ],
            rating_mix=loss.rating_mix,
            credit_loss=credit_loss,
            contributions=tables,
            transitions=transitions,
        )

    def _precision_warnings(self, method: Method, error: float | None) -> list[ResultWarning]:
        """Warn if the intervals are wider than the target precision, or than `auto` aims for."""
        is_auto = self._specification.method == Method.AUTO
        wanted = self._specification.target_precision or (AUTO_PRECISION if is_auto else None)
        if not (wanted and error and error > wanted):
            return []
        advice = (
            "Raise `max_paths`, or use `importance_sampling`."
            if method == Method.MONTE_CARLO
            else "For a tighter answer, run `monte_carlo` with a `target_precision` as a job."
        )
        detail = f"The widest 95% interval is ±{error:.2%}, more than ±{wanted:.2%}. {advice}"
        return [ResultWarning(WarningCode.PRECISION_MISSED, detail)]

    @contextmanager
    def _refusing_slow_methods(self) -> Iterator[None]:
        try:
            yield
        except TooMuchWork as error:
            seconds, method = error.seconds, self._specification.method
            if not math.isfinite(seconds):
                detail = f"`{method}` would need too much memory here, also as a job. Use another."
                raise InvalidInput(detail, field="method") from None
            cost = f"about {seconds:.3g} s"
            budget = f"{self._budget.seconds:.3g} s"
            detail = f"`{method}` would need {cost} here, and the budget is {budget}."
            raise OverBudget(detail, field="method") from None


def _loss_law(
    model: Model, valued: ValuedPortfolio, specification: LossSpecification, budget: Budget
) -> LossLaw:
    if isinstance(model, OwnLawModel):
        return model.loss_law(valued, specification, budget)
    if not len(valued.variants[-1].loss_tables[-1].amount):
        return RisklessLaw(model.require_scenarios(), valued, specification)
    return EngineLaw(model.require_scenarios(), valued, specification, budget)


@contextmanager
def _refusing_large_forecasts() -> Iterator[None]:
    try:
        yield
    except TooMuchWork:
        detail = (
            "The matrices of so many periods, sectors and ratings are too much for this answer."
        )
        raise OverBudget(detail, field="horizon") from None
