"""A model's expected transition matrices period by period, and the correlations that it implies."""

from dataclasses import dataclass

import numpy as np

from app.core.progress import Progress, unobserved
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.analytics.forecast.averages import Averager, correlations
from app.risk.engines.engine_input import EngineInput
from app.risk.history.estimators.correlations import Event, moves_of
from app.risk.models.interface import ScenarioModel
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints
from app.risk.scenarios.cells import Cells, OwnDependence
from app.risk.scenarios.interface import FixedScenario, ScenarioRequest


@dataclass
class Forecaster:
    """Computes a model's expected transition matrices and event correlations over `periods`.

    Read `warnings` last: it gathers those of the calls made so far.
    """

    model: ScenarioModel
    periods: int
    fixed_scenario: FixedScenario
    sectors: Ints
    """The indices of the model's sectors to forecast; [0] where the model has none."""
    budget: float
    """The most estimated seconds that each call may take. Beyond it, the call raises
    TooMuchWork."""
    progress: Progress = unobserved
    dependence: OwnDependence | None = None
    """For a model with named factors: the loadings of an obligor for each of `sectors`."""

    def __post_init__(self) -> None:
        self._model_warnings: list[ResultWarning] = []
        self._sampled: list[int] = []

    @property
    def warnings(self) -> list[ResultWarning]:
        warnings = list(dict.fromkeys(self._model_warnings))
        if counts := [count for count in self._sampled if count]:
            detail = (
                f"The matrices, curves and correlations are means over {min(counts):,} or more"
                " sampled scenarios, so they are not exact."
            )
            warnings.append(ResultWarning(WarningCode.FORECAST_SAMPLED, detail))
        return warnings

    def matrices(self, cumulative: bool) -> Floats:
        """The expected transition matrices, shape (sectors, periods, M, M + 1), for M ratings.

        Cumulative ones run from the start to each period's end; the others cover each period alone.
        Where bad periods cluster, the first are not the products of the second.
        """
        if not self.model.ratings:
            return np.zeros((len(self.sectors), self.periods, 0, 1))
        every = tuple(range(1, self.periods + 1))
        averager = self._averager(every, per_period=not cumulative, marginal=True)
        mean = averager.mean()
        self._sampled.append(averager.sampled)
        ratings = len(self.model.ratings)
        return mean.reshape(self.periods, -1, ratings, ratings + 1).swapaxes(0, 1).clip(0, 1)

    def event_correlations(self) -> dict[Event, Floats]:
        """The correlations between two obligors' defaults, downgrades and upgrades by the horizon.

        Each has shape (cells, cells), where the cells are the ratings, sector after sector.
        """
        names, ratings = tuple(Event), len(self.model.ratings)
        cells = len(self.sectors) * ratings
        moves = np.array(
            [np.tile(moves_of(name, ratings), (len(self.sectors), 1)) for name in names]
        )
        events = (np.eye(cells)[:, :, None] * moves[:, None]).reshape(len(names) * cells, -1)
        averager = self._averager((self.periods,), per_period=False, marginal=False)
        (first,), (joint,) = averager.moments(events)
        self._sampled.append(averager.sampled)
        blocks = correlations(first, joint).reshape((len(names), cells) * 2)
        return {name: blocks[index, :, index] for index, name in enumerate(names)}

    def _averager(self, dates: tuple[int, ...], per_period: bool, marginal: bool) -> Averager:
        ratings = len(self.model.ratings)
        count = len(self.sectors) * ratings
        cells = Cells(
            np.arange(count) % ratings,
            np.repeat(self.sectors, ratings),
            np.full(count, np.nan),
            ((None,) * count,) * len(self.model.obligor_covariates),
            self.dependence and self.dependence.take(np.arange(count) // ratings),
        )
        scenario_generator = self.model.scenario_generator(
            ScenarioRequest(cells, dates, True, self.fixed_scenario, per_period, marginal)
        )
        self._model_warnings += scenario_generator.warnings
        engine_input = EngineInput(scenario_generator, budget=self.budget, progress=self.progress)
        return Averager(engine_input, costs.FORECAST_AVERAGE_SECONDS)
