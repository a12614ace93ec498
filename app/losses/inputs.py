"""A loss request's portfolio, model and scenario, found and checked against each other."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from app.losses.requests import LossOptions, LossRequest, Scenario
from app.losses.results import Provenance
from app.macro_series.service import MACRO_SERIES, series_in
from app.models.service import BuiltModel, resolve_model
from app.portfolios.service import PortfolioHandle, resolve_portfolio
from app.problems import InvalidInput
from app.release import versions
from app.risk.economy import Conditions
from app.settings import Settings
from app.storage.store import Store

MOST_PERIODS = 1200
SCENARIO_UNDER_A_YEAR = "The twelve-month expected credit loss needs a scenario of at least a year."


@dataclass(frozen=True)
class Inputs:
    """Cheap to make: no position has been read yet."""

    store: Store
    settings: Settings
    request: LossOptions
    portfolio: PortfolioHandle
    built: BuiltModel
    periods: int
    conditions: Conditions
    scenario_hash: str | None

    @classmethod
    def of(cls, store: Store, settings: Settings, request: LossRequest) -> "Inputs":
        return cls.under(resolve_model(store, request.model), store, settings, request)

    @classmethod
    def under(
        cls, built: BuiltModel, store: Store, settings: Settings, request: LossOptions
    ) -> "Inputs":
        if request.paths > settings.max_paths:
            raise InvalidInput(f"The limit is {settings.max_paths:,} paths.", pointer="/paths")
        portfolio = resolve_portfolio(store, request.portfolio)
        periods = whole_periods(request.horizon, built.model.period, settings)
        conditions, scenario_hash = resolve_scenario(store, request.scenario, request.as_of)
        path = conditions.tendency or conditions.factor
        if request.wants_credit_loss and path is not None and len(path) * built.model.period < 0.99:
            raise InvalidInput(SCENARIO_UNDER_A_YEAR, pointer="/scenario")
        return cls(store, settings, request, portfolio, built, periods, conditions, scenario_hash)

    @property
    def key(self) -> Any:
        """Settles the answer."""
        options = self.request.model_dump(exclude={"portfolio", "model", "models"})
        return [self.portfolio.content_hash, self.built.content_hash, self.scenario_hash, options]

    @property
    def provenance(self) -> Provenance:
        return Provenance(
            portfolio_hash=self.portfolio.content_hash,
            model_hash=self.built.content_hash,
            scenario_hash=self.scenario_hash,
            seed=self.request.seed or 0,
            versions=versions(),
        )


def whole_periods(horizon: float, period: float, settings: Settings) -> int:
    """The horizon in periods, allowing for a period such as 0.0833 that stands for a month."""
    longest = min(settings.max_horizon, MOST_PERIODS * period)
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


def resolve_scenario(
    store: Store, scenario: Scenario | None, as_of: date | None, pointer: str = "/scenario"
) -> tuple[Conditions, str | None]:
    """What the scenario holds fixed, and the hash of its series if it is a stored one."""
    conditions = Conditions(as_of=as_of)
    if scenario is None:
        return conditions, None
    if isinstance(scenario, str):
        stored = store.get(MACRO_SERIES, scenario, pointer=pointer)
        return replace(conditions, macro=series_in(store, stored)), stored.content_hash
    if scenario.tendency:
        return replace(conditions, tendency=tuple(scenario.tendency)), None
    return replace(conditions, factor=np.array(scenario.factor, dtype=float)), None
