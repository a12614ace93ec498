"""Paths of the factor model's systematic factors: jointly normal, and each a stationary AR(1).

A scenario may fix some factors. The others are then normal around their regression on those. All
factors have one autocorrelation, so what the regression leaves is an AR(1) of its own, which is
independent of the fixed path.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from app.core.problems import InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.models.factor.parameters import FactorParameters
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.factor_names import name_indices
from app.risk.scenarios.interface import FixedScenario, ScenarioRequest

NEGLIGIBLE_VARIANCE = 1e-9
_PLACE = ("scenario", "factor")
_MEDIAN = ResultWarning(
    WarningCode.MEDIAN_SCENARIO,
    "A factor of 0 is a median period, not an average one. Bad periods raise the mean, so at an"
    " asset correlation of 0.2 a median year has a third of BBB's mean loss. For a baseline, give"
    " no scenario, or `null` in a stress test.",
)


@dataclass(frozen=True)
class NormalFactors:
    """Some normal variables, which are combinations of the model's factors, period by period."""

    centre: Floats
    """Their means, shape (periods, variables)."""
    loadings: Floats
    """Turns independent standard normal AR(1) processes into the variables: (processes, variables).
    It has no rows if a scenario fixes all factors.
    """
    onward: Floats
    """The same for the processes that start from zero where the fixed scenario ends."""
    fixed_periods: int
    persistence: float
    """The correlation between one period's factors and the next's."""
    warnings: tuple[ResultWarning, ...]

    @classmethod
    def of(cls, model: FactorParameters, request: ScenarioRequest, weights: Floats) -> Self:
        """The variables whose `weights` on the model's factors are given by (variable, factor)."""
        fixed, periods, between = request.fixed_scenario, request.periods, model.between_factors
        whole, warnings = weights @ between @ weights.T, fixed.undated_warnings()
        centre, nothing = np.zeros((periods, len(weights))), np.zeros((0, len(weights)))
        if fixed.factor is None:
            return cls(centre, _principal(whole), nothing, periods, model.persistence, warnings)

        values = _fixed_values(model, fixed, periods)
        gain, explained = weights, whole
        if fixed.factor_names:
            gain, explained = _regression(model, fixed, values, weights)
        centre[: len(values)] = values @ gain.T
        fading = model.persistence ** np.arange(1, periods - len(values) + 1)
        centre[len(values) :] = np.outer(fading, centre[len(values) - 1])
        onward = _principal(explained) if len(fading) else nothing
        warnings += () if values.any() else (_MEDIAN,)
        rest = _principal(whole - explained)
        return cls(centre, rest, onward, len(values), model.persistence, warnings)

    def marginal(self, mixing: Floats | sparse.csr_array | None) -> Self:
        """Variables that each have the law of one row of `mixing` times these, or of one of these,
        but that share their shocks and so need the fewest.
        """
        centre, loadings, onward = (
            each if mixing is None else (mixing @ each.T).T
            for each in (self.centre, self.loadings, self.onward)
        )
        loadings, onward = (
            np.linalg.norm(each, axis=0, keepdims=True)[: len(each)] for each in (loadings, onward)
        )
        return replace(self, centre=centre, loadings=loadings, onward=onward)

    @property
    def dimension(self) -> int:
        periods = len(self.centre)
        return periods * len(self.loadings) + (periods - self.fixed_periods) * len(self.onward)

    def leading_to(self, weights: Floats, limit: int) -> Floats:
        """The likeliest shocks that raise each combination of the variables in each period, as unit
        vectors. `weights` is by (combination, variable). Beyond `limit`, the last periods go.
        """
        periods, processes = len(self.centre), weights @ self.loadings.T
        processes = processes[np.linalg.norm(processes, axis=1) > 1e-6][:limit]
        lags = np.arange(periods)[: limit // max(len(processes), 1), None] - np.arange(periods)
        timing = np.where(lags < 0, 0, self.persistence ** lags.clip(0))
        timing[:, 1:] *= math.sqrt(1 - self.persistence**2)
        shocks = np.kron(processes, timing)
        return shocks / np.linalg.norm(shocks, axis=1, keepdims=True)

    def values(self, shocks: Floats) -> Floats:
        """The variables for these standard normal shocks, as (scenarios, periods, variables)."""
        periods, count, loadings = len(self.centre), len(shocks), self.loadings
        main, later = np.split(shocks, [periods * len(loadings)], axis=1)
        processes = main.reshape(count, len(loadings), periods).T.copy()
        if later.size:
            later = later.reshape(count, len(self.onward), -1).T
            later = np.pad(later, ((self.fixed_periods, 0), (0, 0), (0, 0)))
            processes, loadings = np.hstack([processes, later]), np.vstack([loadings, self.onward])
        for period in range(1, periods if self.persistence else 0):
            processes[period] *= math.sqrt(1 - self.persistence**2)
            processes[period] += self.persistence * processes[period - 1]
        by_period = loadings.T @ processes
        if self.centre.any():
            by_period += self.centre[..., None]
        return by_period.transpose(2, 0, 1)


def _principal(covariance: Floats) -> Floats:
    """Loadings of the fewest independent shocks that give this covariance, the largest first."""
    variances, axes = np.linalg.eigh(covariance)
    kept = np.flatnonzero(variances > NEGLIGIBLE_VARIANCE)[::-1]
    loadings = (axes[:, kept] * np.sqrt(variances[kept])).T
    return np.where(loadings.sum(axis=1, keepdims=True) < 0, -loadings, loadings)


def _fixed_values(model: FactorParameters, fixed: FixedScenario, periods: int) -> Floats:
    """The scenario's values up to the horizon, by (period, fixed factor)."""
    assert fixed.factor is not None
    values = fixed.factor.reshape(len(fixed.factor), -1)[:periods]
    size = len(fixed.factor_names) or len(model.between_factors)
    if (len(values) < periods and not fixed.open_ended) or values.shape[1] not in (1, size):
        noun = "factors" if model.factor_names else "sectors"
        each = f", each one number or one for each of {size} {noun}"
        each *= size > 1 and not fixed.factor_names
        detail = f"The scenario needs a factor for each of the horizon's {periods} periods{each}."
        raise InvalidInput(detail, field=_PLACE)
    return np.broadcast_to(values, (len(values), size))


def _regression(
    model: FactorParameters, fixed: FixedScenario, values: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The variables' slopes on the factors that the scenario names, and the covariance that those
    explain. Refuses `values` that the factors' correlations rule out.
    """
    known = model.factor_names or model.sectors
    named = name_indices(fixed.factor_names, known)
    if unknown := [name for name, at in zip(fixed.factor_names, named, strict=True) if at < 0]:
        has = f"It has {listing(known, 40)}." if known else "Give its one factor as a list."
        raise InvalidInput(f"The model has no factor {listing(unknown)}. {has}", field=_PLACE)
    variances, axes = np.linalg.eigh(model.between_factors[np.ix_(named, named)])
    free = variances > NEGLIGIBLE_VARIANCE
    ruled_out = values @ axes[:, ~free] @ axes[:, ~free].T
    if tied := np.array(fixed.factor_names)[np.abs(ruled_out).max(axis=0) > 1e-4].tolist():
        detail = (
            f"The factors {listing(tied)} determine each other through their correlations, and"
            " cannot have these values together. Fix fewer of them."
        )
        raise InvalidInput(detail, field=_PLACE)
    whitening = axes[:, free] / np.sqrt(variances[free])
    exposure = weights @ model.between_factors[:, named] @ whitening
    return exposure @ whitening.T, exposure @ exposure.T
