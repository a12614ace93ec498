"""A loss request's portfolio, model and scenario, looked up and checked against each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from app.analyses.calculation.names import model_name
from app.analyses.calculation.request import LossOptions
from app.analyses.calculation.scenario import ResolvedScenario, resolve_scenario
from app.core.problems import InvalidInput
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.infra.settings import Settings
from app.infra.storage.store import Store
from app.resources.models.kinds.base import ModelSchema
from app.resources.models.service import BuiltModel, resolve_model
from app.resources.portfolios.service import PortfolioHandle, resolve_portfolio
from app.risk.measures.estimate import Method
from app.risk.measures.tranches import Tranche
from app.risk.numerics.arrays import Flags
from app.risk.portfolio.currencies import CurrencyRules
from app.risk.portfolio.specification import SCENARIO_UNDER_A_YEAR, LossSpecification
from app.risk.portfolio.terms import TermRules
from app.risk.portfolio.valuation import LossKind

MAX_PERIODS = 1200


@dataclass(frozen=True)
class NamedModel:
    """A request's model, and what the result calls it."""

    built: BuiltModel
    name: str


@dataclass(frozen=True)
class LossInputs:
    """What one loss calculation needs. Making it reads no position, so a cache hit stays cheap."""

    request: LossOptions
    portfolio: PortfolioHandle
    model: NamedModel
    scenario: ResolvedScenario
    specification: LossSpecification
    variants: Callable[[], Sequence[Flags | None]] = lambda: [None]
    """Returns a mask of positions for each version of the portfolio to evaluate, such as before and
    after a what-if. A mask of None selects all positions.
    """

    @property
    def warnings(self) -> list[ResultWarning]:
        """The inputs' own warnings, which every result that uses them repeats."""
        looks_further = self.specification.periods > 1 or self.request.wants_credit_loss
        needs_migration = looks_further or self.request.loss == LossKind.MIGRATION
        of_model = model_warnings(self.model.built, needs_migration)
        return [*self.portfolio.repeated_warnings, *of_model, *self.scenario.warnings]

    @property
    def key(self) -> Any:
        """The inputs' part of a cache key: their content hashes and their names."""
        portfolio = [self.portfolio.content_hash, self.portfolio.name]
        return [portfolio, [self.model.built.content_hash, self.model.name], self.scenario.key]


class InputResolver:
    """Looks up the ids in one request's loss calculations, and applies the service's limits."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self._portfolios: dict[int, PortfolioHandle] = {}

    def model(self, given: str | ModelSchema, pointer: str = "/model") -> NamedModel:
        """The model with this id, or built from this JSON. Errors are placed at `pointer`."""
        built = resolve_model(self._store, given, pointer)
        return NamedModel(built, model_name(given, built))

    def inputs(self, request: LossOptions, model: NamedModel) -> LossInputs:
        """The inputs of a loss request under one model."""
        settings, period = self._settings, model.built.model.period
        if request.paths > settings.max_paths:
            raise InvalidInput(f"The limit is {settings.max_paths:,} paths.", pointer="/paths")
        portfolio = self._portfolio(request)
        periods = whole_periods(request.horizon, period, settings)
        scenario = resolve_scenario(
            self._store, model.built, request.scenario, request.as_of, request.variable_map
        )
        path = scenario.fixed_scenario.tendency or scenario.fixed_scenario.factor
        if request.wants_credit_loss and path is not None and len(path) * period < 0.99:
            raise InvalidInput(SCENARIO_UNDER_A_YEAR, pointer="/scenario")
        specification = LossSpecification(
            horizon=request.horizon,
            periods=periods,
            fixed_scenario=scenario.fixed_scenario,
            loss=request.loss,
            lgd=request.lgd,
            lgd_model=request.lgd_model,
            rating_values=request.rating_values,
            spreads=request.spreads,
            grade_losses=request.grade_losses,
            rating_groups=model.built.schema.rating_groups,
            rating_map=request.rating_map,
            sector_map=request.sector_map,
            pd_source=request.pd_source,
            unrated=request.unrated,
            terms=term_rules(request, portfolio.currency),
            method=request.method or Method.AUTO,
            paths=request.paths,
            seed=request.seed or 0,
            importance_sampling=request.importance_sampling,
            target_precision=request.target_precision,
            max_paths=request.max_paths,
            confidence=request.confidence,
            term_structure=request.term_structure,
            tranches=[Tranche(each.attachment, each.detachment) for each in request.tranches or ()],
            contributions=request.contributions or (),
            discount_rate=(request.discount_rate or 0.0) if request.wants_credit_loss else None,
            max_lifetime=longest_horizon(period, settings),
        )
        return LossInputs(request, portfolio, model, scenario, specification)

    def _portfolio(self, request: LossOptions) -> PortfolioHandle:
        """The request's portfolio, looked up by id or taken from the request. It is remembered, so
        that several loss calculations hash its content only once.
        """
        key = id(request.portfolio)
        if key not in self._portfolios:
            self._portfolios[key] = resolve_portfolio(self._store, request.portfolio)
        return self._portfolios[key]


def term_rules(request: LossOptions, stated: str | None) -> TermRules:
    """What a request says about loan terms. `stated` is the currency that the upload gave."""
    given, reporting = request.exchange_rates, request.currency and request.currency.upper()
    rates = (
        tuple((key.upper(), rate) for key, rate in given.items())
        if isinstance(given, dict)
        else given
    )
    if stated == "$" and reporting and reporting.endswith("D"):
        stated = reporting  # The sign stands for any dollar: USD, CAD, AUD and so on.
    return TermRules(CurrencyRules(reporting, rates, stated), request.ccf, request.repayment)


def longest_horizon(period: float, settings: Settings) -> float:
    """How many years ahead a model with periods of this length may be asked to look."""
    return min(settings.max_horizon, MAX_PERIODS * period)


def model_warnings(built: BuiltModel, needs_migration: bool) -> list[ResultWarning]:
    """The model's stored warnings, to be repeated in a result.

    A model made from default rates alone has no rating migration. The warning that says so becomes
    `high` if the request depends on changes of rating (`needs_migration`).
    """
    return [
        replace(warning, severity=Severity.HIGH)
        if needs_migration and warning.code == WarningCode.NO_MIGRATION
        else warning
        for warning in built.warnings
    ]


def whole_periods(horizon: float, period: float, settings: Settings) -> int:
    """The horizon in periods, allowing for a period such as 0.0833 that stands for a month."""
    longest = longest_horizon(period, settings)
    if horizon > longest * (1 + 1e-9):
        raise InvalidInput(f"The limit is a horizon of {longest:g} years.", pointer="/horizon")
    periods = round(horizon / period)
    slack = min(5e-4 * periods, 0.1) if period < 1 else 1e-9
    if periods < 1 or abs(horizon / period - periods) > slack:
        raise InvalidInput(
            f"A horizon of {horizon:g} years is not a whole number of the model's"
            f" {period:g}-year periods.",
            pointer="/horizon",
        )
    return periods
