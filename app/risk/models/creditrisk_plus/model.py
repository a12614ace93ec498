"""CreditRisk+ as the rest of the code sees it: what it can do, and what it cannot."""

from typing import ClassVar

from app.core.problems import InvalidInput
from app.risk.measures.estimate import Method
from app.risk.models.creditrisk_plus.loss_law import CreditRiskPlusLaw
from app.risk.models.creditrisk_plus.parameters import Parameters
from app.risk.models.interface import Feature, OwnLawModel
from app.risk.models.loss_law import Budget, LossLaw
from app.risk.portfolio.specification import LossSpecification
from app.risk.portfolio.valuation import LossKind
from app.risk.portfolio.valued import ValuedPortfolio

_NO_SCENARIO = "CreditRisk+ averages over its sectors' factors, and cannot hold a scenario fixed."
_NO_CREDIT_LOSS = (
    "CreditRisk+ gives no expected credit loss. A `factor` model with the same PDs gives it."
)
_REFUSALS = {
    Feature.SCENARIO: _NO_SCENARIO,
    Feature.STRESS_TEST: _NO_SCENARIO,
    Feature.EXPECTED_CREDIT_LOSS: _NO_CREDIT_LOSS,
    Feature.DISCOUNT_RATE: _NO_CREDIT_LOSS,
    Feature.LGD_MODEL: "In CreditRisk+ LGDs are independent of defaults. Leave out `lgd_model`.",
}
# An exact answer meets any wish for precision, so a comparison may ask that of its other models.
_FEATURES = (
    Feature.CONTRIBUTIONS,
    Feature.WHAT_IF,
    Feature.IMPORTANCE_SAMPLING,
    Feature.TARGET_PRECISION,
)


class CreditRiskPlusModel(OwnLawModel):
    """CreditRisk+. Its sectors are named factors, on which positions have `loadings`."""

    takes_own_pd: ClassVar[bool] = True

    def __init__(self, parameters: Parameters, ratings: tuple[str, ...]) -> None:
        self.parameters = parameters
        self.ratings, self.sectors, self.period = ratings, (), parameters.period

    @property
    def factors(self) -> tuple[str, ...]:
        return self.parameters.sectors

    @property
    def factor_tags(self) -> tuple[tuple[str, float], ...]:
        return self.parameters.tags

    def refusal(self, feature: Feature) -> str | None:
        if feature in _FEATURES:
            return None
        return _REFUSALS.get(feature, f"CreditRisk+ takes no `{feature}`.")

    def check(self, specification: LossSpecification) -> None:
        # `monte_carlo` is a job's default. It gets the exact answer, whose `method` says so.
        if specification.method not in (Method.AUTO, Method.EXACT, Method.MONTE_CARLO):
            detail = f"CreditRisk+ is computed by `exact`, not by `{specification.method}`."
            raise InvalidInput(detail, field="method")
        if specification.loss == LossKind.MIGRATION:
            detail = "CreditRisk+ has only defaults. Ask for a `default` or a `count` loss."
            raise InvalidInput(detail, field="loss")

    def loss_law(
        self, portfolio: ValuedPortfolio, specification: LossSpecification, budget: Budget
    ) -> LossLaw:
        return CreditRiskPlusLaw(self.parameters, portfolio, specification, budget)
