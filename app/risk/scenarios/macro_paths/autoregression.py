"""A first-order vector autoregression (VAR), y' = c + A y + e, at the macro series' own frequency.

There is one component per variable or spread that the covariates use. One that enters only through
its changes is modelled in differences, and one whose growth rate is used in logarithms. A trending
index therefore does no harm unless a covariate uses its level.

It is fitted by least squares, as in Lütkepohl (2005), "New introduction to multiple time series
analysis".
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Floats
from app.risk.scenarios.macro_series import Covariate, CovariateTransform, MacroSeries

OBSERVATIONS_PER_COEFFICIENT = 10
"""The vector autoregression is fitted to the same months as the credit model if they give this many
observations for each coefficient of an equation. Otherwise it uses the whole macro series.
"""


@dataclass(frozen=True)
class Component:
    """One series of the vector autoregression: a macro variable or a spread between two, perhaps in
    logarithms and perhaps differenced."""

    variables: tuple[str, ...]
    logarithm: bool
    differenced: bool

    @property
    def name(self) -> str:
        return " - ".join(self.variables)

    @property
    def label(self) -> str:
        return "change in " * self.differenced + "log " * self.logarithm + self.name

    def levels(self, series: MacroSeries) -> Floats:
        """The variable or the spread at each observation, untransformed."""
        first, *others = (series.column(name) for name in self.variables)
        return first - others[0] if others else first

    def scaled(self, series: MacroSeries) -> Floats:
        """The levels, or their logarithms if `logarithm` is set. A level that is not positive then
        gives NaN."""
        levels = self.levels(series)
        return np.log(np.where(levels > 0, levels, np.nan)) if self.logarithm else levels

    def states(self, series: MacroSeries) -> Floats:
        """The values that the autoregression models: the levels or logarithms, or their
        differences."""
        scaled = self.scaled(series)
        return np.diff(scaled, prepend=np.nan) if self.differenced else scaled


def components_of(covariates: Sequence[Covariate]) -> tuple[Component, ...]:
    """The autoregression's components: one for each variable or spread that the covariates use."""
    transforms: dict[tuple[str, ...], set[CovariateTransform]] = {}
    for covariate in covariates:
        transforms.setdefault(covariate.variables, set()).add(covariate.transform)
    return tuple(
        Component(
            variables, CovariateTransform.GROWTH in used, CovariateTransform.LEVEL not in used
        )
        for variables, used in transforms.items()
    )


def observed_states(components: Sequence[Component], series: MacroSeries) -> Floats:
    """The components' history as the autoregression models it: shape (observations, components),
    with NaN where a value is missing."""
    return np.column_stack([component.states(series) for component in components])


@dataclass(frozen=True)
class Autoregression:
    """A first-order vector autoregression: next = intercept + coefficients @ current + a normal
    innovation."""

    intercept: Floats
    """The constant of each equation: shape (components,)."""
    coefficients: Floats
    """The slopes on the previous values: shape (components, components), a row for each
    equation."""
    covariance: Floats
    """The covariance matrix of the innovations. It may be singular."""

    @classmethod
    def fit(cls, states: Floats, preferred: slice) -> "Autoregression":
        """Fit by least squares to the `preferred` rows of `states`, or to all where those are too
        few.

        If all are too few to estimate slopes, the observations are modelled as independent.
        """
        size = states.shape[1]
        pairs = _complete_pairs(states[preferred])
        if len(pairs) < OBSERVATIONS_PER_COEFFICIENT * (size + 1):
            pairs = _complete_pairs(states)
        if len(pairs) <= size + 1:
            return cls._without_memory(states)
        before, after = pairs[:, :size], pairs[:, size:]
        # Standardised, so that a variable in the millions does not swamp a rate.
        scale = np.where(before.std(axis=0) > 0, before.std(axis=0), 1.0)
        design = (before - before.mean(axis=0)) / scale
        slopes = np.linalg.lstsq(design, after - after.mean(axis=0), rcond=1e-8)[0]
        coefficients = slopes.T / scale
        intercept = after.mean(axis=0) - coefficients @ before.mean(axis=0)
        residuals = after - intercept - before @ coefficients.T
        return cls(intercept, coefficients, residuals.T @ residuals / (len(pairs) - size - 1))

    @classmethod
    def _without_memory(cls, states: Floats) -> "Autoregression":
        complete = states[np.isfinite(states).all(axis=1)]
        if len(complete) < 2:
            raise InvalidInput(
                "The macro variables are observed together on fewer than two dates, so their "
                "future cannot be modelled."
            )
        covariance = np.atleast_2d(np.cov(complete, rowvar=False))
        return cls(complete.mean(axis=0), np.zeros_like(covariance), covariance)

    @property
    def spectral_radius(self) -> float:
        """The largest modulus of the coefficients' eigenvalues. Below 1 the process is
        stationary."""
        return float(np.abs(np.linalg.eigvals(self.coefficients)).max())

    @property
    def warnings(self) -> tuple[ResultWarning, ...]:
        """A warning if the process is explosive, or if all its slopes are zero."""
        if self.spectral_radius >= 1:
            detail = (
                f"The macro VAR is explosive (spectral radius {self.spectral_radius:.4f}), so "
                "paths drawn from it drift ever further from the data. Give a trending variable "
                "the transform 'difference' or 'growth', or hold the economy fixed by a scenario."
            )
            return (ResultWarning(WarningCode.EXPLOSIVE_VAR, detail),)
        if not self.coefficients.any():
            detail = (
                "The macro VAR has no memory, as when its series is too short to estimate one: "
                "without a scenario, each observation is drawn independently of the last."
            )
            return (ResultWarning(WarningCode.VAR_WITHOUT_MEMORY, detail),)
        return ()

    def simulate(self, state: Floats, shocks: Floats, known: Floats) -> Floats:
        """Simulate forward from `state` with standard normal `shocks`. These and the result have
        shape (paths, steps, components).

        `known` holds observed values for the first few steps, which replace the drawn ones, and NaN
        elsewhere.
        """
        innovations = np.moveaxis(shocks, 1, 0) @ self._root() + self.intercept
        for step, current in enumerate(innovations):
            current += state @ self.coefficients.T
            if step < len(known):
                np.copyto(current, known[step], where=np.isfinite(known[step]))
            state = current
        return np.moveaxis(innovations, 0, 1)

    def _root(self) -> Floats:
        """A matrix R such that RᵀR is the covariance. It is found from the correlation matrix, so
        that variables of very different sizes lose no precision."""
        deviations = np.sqrt(np.diag(self.covariance))
        divisor = np.where(deviations > 0, deviations, 1.0)
        sizes, directions = np.linalg.eigh(self.covariance / np.outer(divisor, divisor))
        root: Floats = (directions * np.sqrt(np.maximum(sizes, 0))) @ directions.T * deviations
        return root


def _complete_pairs(states: Floats) -> Floats:
    """Each observation beside the next, for the pairs in which no value is missing."""
    pairs = np.hstack([states[:-1], states[1:]])
    return pairs[np.isfinite(pairs).all(axis=1)]
