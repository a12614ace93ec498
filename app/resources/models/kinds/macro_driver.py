"""The `macro` field of the models that have macro covariates."""

from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from app.core.problems import InvalidInput, listing, located_at
from app.infra.web.schema import Schema
from app.resources.macro_series.schemas import CovariateField, CovariateSchema, to_covariate
from app.risk.numerics.arrays import Floats
from app.risk.numerics.months import first_day, last_day
from app.risk.ratings.transition_matrix import checked_table
from app.risk.scenarios.macro_paths import MacroDriver
from app.risk.scenarios.macro_paths.autoregression import Autoregression, components_of
from app.risk.scenarios.macro_paths.driver import fit_autoregression, nearest_month
from app.risk.scenarios.macro_series import Covariate, MacroSeries, variables_of

MAX_COVARIATES = 20

MacroNumber = Annotated[float, Field(ge=-1e50, le=1e50)]
Observations = Annotated[list[MacroNumber | None], Field(min_length=2)]


class MacroHistorySchema(Schema):
    """The covariates' variables as they were observed."""

    start: date
    """The first day of the first observation's span."""
    months_per_step: Literal[1, 3, 6, 12]
    values: dict[str, Observations] = Field(min_length=1)
    """By variable, with null where an observation is missing."""

    @classmethod
    def of(cls, series: MacroSeries) -> Self:
        values = {
            name: [None if np.isnan(value) else value for value in column.tolist()]
            for name, column in series.columns.items()
        }
        start = first_day(series.first_month)
        return cls.model_validate(
            {"start": start, "months_per_step": series.months_per_step, "values": values}
        )

    def build(self) -> MacroSeries:
        if len({len(column) for column in self.values.values()}) > 1:
            raise InvalidInput("Every variable needs as many values.", pointer="/values")
        columns = {name: np.array(column, dtype=float) for name, column in self.values.items()}
        return MacroSeries(nearest_month(self.start), self.months_per_step, columns)


class AutoregressionSchema(Schema):
    """A VAR(1) at the history's frequency: y' = intercept + coefficients · y + innovation."""

    components: list[str]
    """What y holds: one entry per variable or spread, in the order of the covariates. One that
    enters only by its changes is differenced, and one whose growth is taken is in logarithms."""
    intercept: list[MacroNumber]
    coefficients: list[list[MacroNumber]]
    """A row for each equation."""
    covariance: list[list[MacroNumber]]
    """Of the innovations."""

    def build(self, covariates: tuple[Covariate, ...]) -> Autoregression:
        labels = [component.label for component in components_of(covariates)]
        if self.components != labels:
            raise InvalidInput(
                f"These covariates make the components {listing(labels)}.", pointer="/components"
            )
        if len(self.intercept) != len(labels):
            raise InvalidInput("Give one intercept per component.", pointer="/intercept")
        shape, layout = (len(labels), len(labels)), "a row and a column per component"
        with located_at("/coefficients"):
            coefficients = checked_table(self.coefficients, shape, layout)
        with located_at("/covariance"):
            covariance = checked_table(self.covariance, shape, layout)
        sizes = np.linalg.eigvalsh(covariance)
        symmetric = np.allclose(covariance, covariance.T, atol=0)
        if not symmetric or sizes[0] < -1e-8 * sizes[-1] or np.diag(covariance).min() < 0:
            raise InvalidInput(
                "A covariance matrix is symmetric and positive semidefinite.", pointer="/covariance"
            )
        return Autoregression(np.array(self.intercept), coefficients, covariance)


class MacroDriverSchema(Schema):
    """A model's macro covariates, and the data from which their future follows."""

    covariates: list[CovariateField] = Field(min_length=1, max_length=MAX_COVARIATES)
    history: MacroHistorySchema | None = None
    """Lags reach back into it. Without one, every request needs a macro scenario."""
    window_end: date | None = None
    """The fitted window's last day, after which a forecast starts. By default the history's."""
    ranges: list[list[MacroNumber]] | None = None
    """Each covariate's lowest and highest fitted value. A scenario far outside gets a warning."""
    autoregression: AutoregressionSchema | None = None
    """Draws the paths where a request has no scenario. By default it is fitted to the history."""

    @classmethod
    def of(cls, driver: MacroDriver) -> Self:
        assert driver.history and driver.autoregression and driver.ranges is not None
        return cls(
            covariates=[CovariateSchema.of(covariate) for covariate in driver.covariates],
            history=MacroHistorySchema.of(driver.history),
            window_end=last_day(driver.window_end - 1),
            ranges=driver.ranges.tolist(),
            autoregression=AutoregressionSchema(
                components=[component.label for component in components_of(driver.covariates)],
                intercept=driver.autoregression.intercept.tolist(),
                coefficients=driver.autoregression.coefficients.tolist(),
                covariance=driver.autoregression.covariance.tolist(),
            ),
        )

    def per_covariate(self, values: list[float], pointer: str) -> Floats:
        if len(values) != len(self.covariates):
            detail = (
                f"Expected one for each of {len(self.covariates)} covariates, not {len(values)}."
            )
            raise InvalidInput(detail, pointer=pointer)
        return np.array(values)

    def build(self) -> MacroDriver:
        """Faults are placed relative to this object."""
        covariates = tuple(map(to_covariate, self.covariates))
        ranges = None
        if self.ranges is not None:
            layout = "each covariate's lowest and highest value"
            with located_at("/ranges"):
                ranges = np.sort(checked_table(self.ranges, (len(covariates), 2), layout))
        if self.history is None:
            if self.autoregression is not None:
                raise InvalidInput("A VAR needs a history to set out from.", pointer="/history")
            return MacroDriver(covariates, ranges=ranges)
        with located_at("/history"):
            history = self.history.build().only(variables_of(covariates))
        end = nearest_month(self.window_end) if self.window_end else history.end_month
        with located_at("/autoregression" if self.autoregression else "/history"):
            autoregression = (
                self.autoregression.build(covariates)
                if self.autoregression
                else fit_autoregression(covariates, history, range(history.first_month, end))
            )
        return MacroDriver(covariates, history, end, autoregression, ranges)
