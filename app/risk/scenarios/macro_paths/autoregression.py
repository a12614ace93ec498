"""A first-order vector autoregression, y' = c + A y + e, at the macro series' own frequency.

There is one component per variable or spread behind the covariates. One that enters only through
its changes is modelled in differences, and one whose growth is taken in logarithms. A trending
index therefore does no harm unless a covariate asks for its level.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Floats
from app.risk.scenarios.macro_series import Covariate, MacroSeries

OBSERVATIONS_PER_COEFFICIENT = 10


@dataclass(frozen=True)
class Component:
    """A variable or a spread, and the form in which the VAR sees it."""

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
        first, *others = (series.column(name) for name in self.variables)
        return first - others[0] if others else first

    def scaled(self, series: MacroSeries) -> Floats:
        """The levels or their logarithms, NaN where there is none."""
        levels = self.levels(series)
        return np.log(np.where(levels > 0, levels, np.nan)) if self.logarithm else levels

    def states(self, series: MacroSeries) -> Floats:
        scaled = self.scaled(series)
        return np.diff(scaled, prepend=np.nan) if self.differenced else scaled


def components_of(covariates: Sequence[Covariate]) -> tuple[Component, ...]:
    transforms: dict[tuple[str, ...], set[str]] = {}
    for covariate in covariates:
        transforms.setdefault(covariate.variables, set()).add(covariate.transform)
    return tuple(
        Component(variables, "growth" in used, "level" not in used)
        for variables, used in transforms.items()
    )


def observed_states(components: Sequence[Component], series: MacroSeries) -> Floats:
    """Shape (observations, components), with NaN where one is missing."""
    return np.column_stack([component.states(series) for component in components])


@dataclass(frozen=True)
class Autoregression:
    intercept: Floats
    """Shape (components,)."""
    coefficients: Floats
    """Shape (components, components): a row for each equation."""
    covariance: Floats
    """Of the innovations; it may be singular."""

    @classmethod
    def fit(cls, states: Floats, preferred: slice) -> "Autoregression":
        """Least squares on the `preferred` observations, or on all where those are too few."""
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
        """Below 1, shocks die out."""
        return float(np.abs(np.linalg.eigvals(self.coefficients)).max())

    @property
    def warnings(self) -> tuple[ResultWarning, ...]:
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
        """The states after `state`, shaped like `shocks`: (paths, steps, components).

        `known` holds the first few steps' observed values, and NaN for those to be drawn.
        """
        innovations = np.moveaxis(shocks, 1, 0) @ self._root() + self.intercept
        for step, current in enumerate(innovations):
            current += state @ self.coefficients.T
            if step < len(known):
                np.copyto(current, known[step], where=np.isfinite(known[step]))
            state = current
        return np.moveaxis(innovations, 0, 1)

    def _root(self) -> Floats:
        """R with RᵀR the covariance, by way of the correlations, whose scale is even."""
        deviations = np.sqrt(np.diag(self.covariance))
        divisor = np.where(deviations > 0, deviations, 1.0)
        sizes, directions = np.linalg.eigh(self.covariance / np.outer(divisor, divisor))
        root: Floats = (directions * np.sqrt(np.maximum(sizes, 0))) @ directions.T * deviations
        return root


def _complete_pairs(states: Floats) -> Floats:
    pairs = np.hstack([states[:-1], states[1:]])
    return pairs[np.isfinite(pairs).all(axis=1)]
