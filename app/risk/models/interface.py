"""What the rest of the code may ask of a model."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from app.risk.scenarios.interface import Cells, ScenarioGenerator, ScenarioRequest


class Model(ABC):
    """The checked, immutable parameters of a model of any kind."""

    takes_own_pd: ClassVar[bool] = False

    ratings: tuple[str, ...]
    """The non-default ratings, best first."""
    sectors: tuple[str, ...]
    """Empty where the model treats all sectors alike."""
    period: float
    """In years."""

    @property
    def obligor_covariates(self) -> tuple[str, ...]:
        """Portfolio tags (or `sector`) that the model reads as obligor covariates."""
        return ()

    def require_scenarios(self) -> "ScenarioModel":
        assert isinstance(self, ScenarioModel)
        return self


class ScenarioModel(Model):
    """A model whose obligors are independent once the systematic scenario is known."""

    @abstractmethod
    def scenario_generator(self, request: ScenarioRequest) -> ScenarioGenerator:
        """Raises InvalidInput for a fixed scenario that the model cannot take."""

    def every_cell(self) -> Cells:
        """One cell per sector and rating, sector after sector, with no obligor covariate given."""
        ratings = len(self.ratings)
        index = np.arange(max(len(self.sectors), 1) * ratings)
        unknown = tuple((None,) * len(index) for _ in self.obligor_covariates)
        return Cells(index % ratings, index // ratings, np.full(len(index), np.nan), unknown)
