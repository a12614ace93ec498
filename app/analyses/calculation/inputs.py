"""A loss request's portfolio, model and scenario, found and checked against each other."""

from dataclasses import dataclass, replace
from typing import Any

from app.analyses.calculation.names import model_name
from app.analyses.calculation.request import LossOptions, LossRequest
from app.analyses.calculation.result import Provenance
from app.analyses.calculation.scenario import ResolvedScenario, resolve_scenario
from app.core.problems import InvalidInput
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.infra.settings import Settings
from app.infra.storage.store import Store
from app.release import versions
from app.resources.models.service import BuiltModel, resolve_model
from app.resources.portfolios.service import PortfolioHandle, resolve_portfolio
from app.risk.portfolio.valuation import LossKind
from app.risk.scenarios.interface import FixedScenario

MAX_PERIODS = 1200
SCENARIO_UNDER_A_YEAR = "The twelve-month expected credit loss needs a scenario of at least a year."


@dataclass(frozen=True)
class Inputs:
    """Cheap to make: no position has been read yet."""

    store: Store
    settings: Settings
    request: LossOptions
    portfolio: PortfolioHandle
    built: BuiltModel
    model_name: str
    periods: int
    scenario: ResolvedScenario

    @classmethod
    def of(cls, store: Store, settings: Settings, request: LossRequest) -> "Inputs":
        built = resolve_model(store, request.model)
        return cls.under(built, model_name(request.model, built), store, settings, request)

    @classmethod
    def under(
        cls, built: BuiltModel, name: str, store: Store, settings: Settings, request: LossOptions
    ) -> "Inputs":
        if request.paths > settings.max_paths:
            raise InvalidInput(f"The limit is {settings.max_paths:,} paths.", pointer="/paths")
        portfolio = resolve_portfolio(store, request.portfolio)
        periods = whole_periods(request.horizon, built.model.period, settings)
        scenario = resolve_scenario(
            store, built, request.scenario, request.as_of, request.variable_map
        )
        path = scenario.fixed_scenario.tendency or scenario.fixed_scenario.factor
        if request.wants_credit_loss and path is not None and len(path) * built.model.period < 0.99:
            raise InvalidInput(SCENARIO_UNDER_A_YEAR, pointer="/scenario")
        return cls(store, settings, request, portfolio, built, name, periods, scenario)

    @property
    def fixed_scenario(self) -> FixedScenario:
        return self.scenario.fixed_scenario

    @property
    def warnings(self) -> list[ResultWarning]:
        """The inputs' own warnings, which every result that uses them repeats."""
        request = self.request
        looks_further = self.periods > 1 or request.wants_credit_loss
        needs_migration = looks_further or request.loss == LossKind.MIGRATION
        of_model = model_warnings(self.built, needs_migration)
        return [*self.portfolio.repeated_warnings, *of_model, *self.scenario.warnings]

    @property
    def key(self) -> Any:
        """The cache key: all that determines the result. No content hash covers a name."""
        options = self.request.model_dump(exclude={"portfolio", "model", "models"})
        portfolio = [self.portfolio.content_hash, self.portfolio.name]
        return [portfolio, [self.built.content_hash, self.model_name], self.scenario.key, options]

    @property
    def provenance(self) -> Provenance:
        return Provenance(
            portfolio_hash=self.portfolio.content_hash,
            model_hash=self.built.content_hash,
            scenario_hash=self.scenario.content_hash,
            seed=self.request.seed or 0,
            versions=versions(),
        )


def model_warnings(built: BuiltModel, needs_migration: bool) -> list[ResultWarning]:
    """A model of default rates alone is right for one period's defaults, and for nothing more."""
    return [
        replace(warning, severity=Severity.HIGH)
        if needs_migration and warning.code == WarningCode.NO_MIGRATION
        else warning
        for warning in built.warnings
    ]


def whole_periods(horizon: float, period: float, settings: Settings) -> int:
    """The horizon in periods, allowing for a period such as 0.0833 that stands for a month."""
    longest = min(settings.max_horizon, MAX_PERIODS * period)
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
