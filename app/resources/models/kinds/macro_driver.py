"""The JSON schema of a model's `macro` field: its macro covariates, their history and their VAR."""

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
    """The observed history of the macro variables from which a model's covariates are computed."""

    start: date
    """The first day of the month, quarter, half-year or year of the first observation."""
    months_per_step: Literal[1, 3, 6, 12]
    """The months from one observation to the next."""
    values: dict[str, Observations] = Field(min_length=1)
    """Each variable's observations in time order, all of one length, with null for a missing
    one."""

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
    """A first-order vector autoregression (VAR) at the frequency of the macro history: next y =
    intercept + coefficients · y + a normal innovation."""

    components: list[str]
    """The names of the series in the vector autoregression: one for each macro variable or spread,
    in the order of the covariates. A series is modelled in differences if the covariates use only
    its changes, and in logarithms if they use its growth.
    """
    intercept: list[MacroNumber]
    """The constant of each component's equation."""
    coefficients: list[list[MacroNumber]]
    """A square matrix whose row i holds the effect of each component on the next value of component
    i."""
    covariance: list[list[MacroNumber]]
    """The covariance matrix of the innovations, with a row and a column per component."""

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
    """A model's macro covariates, and the data from which their future paths are drawn."""

    covariates: list[CovariateField] = Field(min_length=1, max_length=MAX_COVARIATES)
    """The covariates: each a macro variable's name, or an object that adds a spread, transform or
    lag."""
    history: MacroHistorySchema | None = None
    """The variables' observed history, which supplies lagged values and the start of drawn paths.
    Without it, every request needs a macro scenario."""
    window_end: date | None = None
    """The last day of the data that the model was fitted on, after which a forecast starts. By
    default the last day of `history`."""
    ranges: list[list[MacroNumber]] | None = None
    """Each covariate's `[lowest, highest]` value in the fitted data. A scenario far outside this
    range gets a warning."""
    autoregression: AutoregressionSchema | None = None
    """The VAR that draws macro paths for a request without a macro scenario. By default it is
    fitted to `history`."""

    @classmethod
    def of(cls, driver: MacroDriver) -> Self:
        """The JSON form of a fitted model's macro covariates, with their history and VAR."""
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
        """`values` as an array. Raises InvalidInput at `pointer` unless there is one per
        covariate."""
        if len(values) != len(self.covariates):
            detail = (
                f"Expected one for each of {len(self.covariates)} covariates, not {len(values)}."
            )
            raise InvalidInput(detail, pointer=pointer)
        return np.array(values)

    def build(self) -> MacroDriver:
        """The checked covariates, history and VAR. An error's pointer is relative to this
        object."""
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
