"""The multivariate chain as the rest of the code sees it: what it can do, and what it cannot."""

from collections.abc import Sequence

from app.core.problems import InvalidInput, listing
from app.risk.measures.estimate import Method
from app.risk.models.interface import Feature, OwnLawModel, SeriesLaws
from app.risk.models.loss_law import Budget, LossLaw
from app.risk.models.multivariate_chain.chain import MultivariateChain
from app.risk.models.multivariate_chain.loss_law import ChainLaw
from app.risk.portfolio.specification import LossSpecification
from app.risk.portfolio.valuation import LossKind
from app.risk.portfolio.valued import ValuedPortfolio
from app.risk.scenarios.interface import FixedScenario


class ChainModel(OwnLawModel):
    """A multivariate chain, in which each position of a portfolio follows one rating series."""

    def __init__(self, chain: MultivariateChain) -> None:
        self.chain = chain
        self.ratings, self.sectors, self.period = chain.ratings, (), chain.period

    @property
    def has_default(self) -> bool:
        return self.chain.has_default

    def refusal(self, feature: Feature) -> str | None:
        match feature:
            case Feature.GRADE_LOSSES:
                return None
            case Feature.WHAT_IF:
                return "This model's series depend on each other, so none can be added or removed."
            case Feature.STRESS_TEST:
                return "This model has no common economy for a scenario to hold fixed."
        return f"A multivariate chain has no scenarios of the economy, and takes no `{feature}`."

    def check(self, specification: LossSpecification) -> None:
        method = specification.method
        if method not in (Method.AUTO, Method.EXACT, Method.MONTE_CARLO):
            raise InvalidInput(
                f"A multivariate chain takes `auto`, `exact` or `monte_carlo`, not `{method}`.",
                field="method",
            )
        if specification.loss != LossKind.MIGRATION and not self.has_default:
            raise InvalidInput(
                "This chain has no default grade, so it has no default losses. Ask for a"
                f" `migration` loss, or give `grade_losses` for {listing(self.chain.grades, 40)}.",
                field="loss",
            )

    def loss_law(
        self, portfolio: ValuedPortfolio, specification: LossSpecification, budget: Budget
    ) -> LossLaw:
        return ChainLaw(self.chain, portfolio, specification, budget)

    def series_laws(
        self,
        periods: int,
        fixed_scenario: FixedScenario,
        sectors: Sequence[str] | None,
        max_entries: int,
    ) -> SeriesLaws:
        chain, fixed = self.chain, fixed_scenario
        given = {
            "scenario": any(
                each is not None for each in (fixed.factor, fixed.tendency, fixed.macro)
            ),
            "as_of": fixed.as_of is not None,
            "sectors": sectors is not None,
        }
        for name in filter(given.get, given):
            detail = f"A multivariate chain starts from its `state`, and takes no `{name}`."
            raise InvalidInput(detail, field=name)
        if periods * len(chain.series) * len(chain.grades) > max_entries:
            raise InvalidInput("This forecast is too large. Shorten the horizon.", field="horizon")
        laws, stationary = chain.forecast(periods), chain.stationary()
        return SeriesLaws(chain.series, chain.grades, chain.state, laws, stationary)
