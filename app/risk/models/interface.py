"""What the rest of the code may ask of a model.

A new kind of model subclasses `ScenarioModel` if its obligors are independent given a systematic
scenario. Every loss engine and analysis then works with it. Any other kind subclasses
`OwnLawModel`, and computes its own loss distribution.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import auto
from typing import ClassVar

import numpy as np

from app.core.choices import Choice
from app.core.problems import InvalidInput
from app.risk.models.loss_law import Budget, LossLaw
from app.risk.numerics.arrays import Floats, Ints
from app.risk.portfolio.cell_mapping import CellMapping
from app.risk.portfolio.specification import LossSpecification
from app.risk.portfolio.valued import ValuedPortfolio
from app.risk.scenarios.interface import Cells, FixedScenario, ScenarioGenerator, ScenarioRequest


class Feature(Choice):
    """A capability that a request may need, and that not every model has.

    Most members are named after an option of a loss request. Setting that option, to anything but
    its default, needs the capability. `WHAT_IF` and `STRESS_TEST` are needed by those analyses.
    """

    SCENARIO = auto()
    IMPORTANCE_SAMPLING = auto()
    TARGET_PRECISION = auto()
    CONTRIBUTIONS = auto()
    EXPECTED_CREDIT_LOSS = auto()
    DISCOUNT_RATE = auto()
    GRADE_LOSSES = auto()
    LGD_MODEL = auto()
    WHAT_IF = auto()
    STRESS_TEST = auto()


class Model(ABC):
    """The checked, immutable parameters of a model of any kind."""

    takes_own_pd: ClassVar[bool] = False
    """Whether a position may bring a PD of its own in place of a rating."""
    takes_own_correlation: ClassVar[bool] = False
    """Whether an obligor's `asset_correlation` and `loadings` define its latent variable."""

    ratings: tuple[str, ...]
    """The non-default ratings, best first. Empty where the model goes by own PDs alone."""
    sectors: tuple[str, ...]
    """The sectors' names. Empty where the model treats all sectors alike."""
    period: float
    """The length of one step of the model, in years."""

    @property
    def obligor_covariates(self) -> tuple[str, ...]:
        """The names of the portfolio's columns (tags, or `sector`) that the model reads as
        covariates of an obligor's default and migration probabilities.
        """
        return ()

    @property
    def factors(self) -> tuple[str, ...]:
        """The names of the factors on which positions may have `loadings`."""
        return ()

    @property
    def factor_tags(self) -> tuple[tuple[str, float], ...]:
        """Pairs of a tag and the weight of the factor that a position's value of it names."""
        return ()

    @property
    def has_default(self) -> bool:
        """Whether default is among the states that an obligor can reach."""
        return True

    @abstractmethod
    def refusal(self, feature: Feature) -> str | None:
        """Why the model cannot do this, in words for the user, or None if it can."""

    def require(self, feature: Feature, field: str) -> None:
        """Raise InvalidInput about the named input, unless the model has the feature."""
        if reason := self.refusal(feature):
            raise InvalidInput(reason, field=field)

    def check(self, specification: LossSpecification) -> None:  # noqa: B027  (an optional hook)
        """Raise InvalidInput for a method or a kind of loss that the model cannot take."""

    def require_scenarios(self) -> "ScenarioModel":
        """The model itself, for work that needs scenarios. Raises InvalidInput if it has none."""
        raise InvalidInput("This model has no scenarios.", field="model")

    def cell_mapping(self, specification: LossSpecification) -> CellMapping:
        """The rules by which a portfolio's positions get this model's ratings and sectors."""
        groups = specification.rating_groups or {}
        return CellMapping(
            ratings=self.ratings,
            sectors=self.sectors,
            obligor_covariates=self.obligor_covariates,
            takes_own_pd=self.takes_own_pd,
            takes_own_correlation=self.takes_own_correlation,
            factors=self.factors,
            factor_tags=self.factor_tags,
            has_default=self.has_default,
            rating_groups=tuple((name, tuple(labels)) for name, labels in groups.items()),
            rating_map=tuple(specification.rating_map.items()),
            sector_map=tuple(specification.sector_map.items()),
            pd_source=specification.pd_source,
            unrated=specification.unrated,
        )


class ScenarioModel(Model):
    """A model whose obligors are independent once the systematic scenario is known."""

    @abstractmethod
    def scenario_generator(self, request: ScenarioRequest) -> ScenarioGenerator:
        """An object that generates systematic scenarios, and in each one the default and migration
        probabilities for the request's groups of obligors and dates.

        Refuses a stress scenario that fixes a variable that this model does not have.
        """

    def refusal(self, feature: Feature) -> str | None:
        if feature == Feature.GRADE_LOSSES:
            return "`grade_losses` is for a multivariate chain. Use `rating_values` or `spreads`."
        return None

    def require_scenarios(self) -> "ScenarioModel":
        return self

    @property
    def factor_persistence(self) -> float | None:
        """The correlation between one period's factors and the next's, if all periods are alike: an
        obligor's moves then depend only on its rating and on a standard normal factor, which is a
        marginal scenario's first shock. None for any other model.
        """
        return None

    def every_cell(self) -> Cells:
        """One group of obligors (a cell) for every sector and rating of the model, with the first
        sector's ratings first. Their obligor covariates are left unknown.
        """
        ratings = len(self.ratings)
        index = np.arange(max(len(self.sectors), 1) * ratings)
        unknown = tuple((None,) * len(index) for _ in self.obligor_covariates)
        return Cells(index % ratings, index // ratings, np.full(len(index), np.nan), unknown)


@dataclass(frozen=True)
class SeriesLaws:
    """A forecast of the grade probabilities of a few named rating series, each one obligor's
    ratings over time. A multivariate chain gives this kind of forecast.
    """

    series: tuple[str, ...]
    grades: tuple[str, ...]
    """The grades that a series can be in, best first, with default last if the model has it."""
    start: Ints
    """Each series' present grade, as an index into `grades`."""
    laws: Floats
    """The probability of each grade after each period: shape (periods, series, grades)."""
    stationary: Floats | None
    """Each series' long-run probability of each grade, shape (series, grades). None if it depends
    on the starting grades.
    """


class OwnLawModel(Model):
    """A model that gives no scenarios to the engines, and computes its own loss distribution."""

    @abstractmethod
    def loss_law(
        self, portfolio: ValuedPortfolio, specification: LossSpecification, budget: Budget
    ) -> LossLaw:
        """An object that computes this portfolio's loss distribution under the model.

        It must handle a portfolio with nothing at risk. Unless the model refuses `Feature.WHAT_IF`,
        it must also handle several variants of the portfolio, such as before and after a trade.
        """

    def series_laws(
        self,
        periods: int,
        fixed_scenario: FixedScenario,
        sectors: Sequence[str] | None,
        max_entries: int,
    ) -> SeriesLaws:
        """Forecast each rating series' grade probabilities for `periods` periods, in at most
        `max_entries` numbers. Raises InvalidInput unless a subclass provides the forecast.
        """
        raise InvalidInput("This model gives no forecast of ratings.", field="model")
