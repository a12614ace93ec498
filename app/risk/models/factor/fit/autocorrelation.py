"""Estimating the factor's autocorrelation by its profile likelihood.

At each value of φ, the correlation over one period, the thresholds and the asset correlation are
fitted anew under the exact likelihood. The lag correlation of estimated factors would not do: their
sampling noise pulls it towards zero. The search runs over x = artanh φ, in which the profile is
nearly a parabola.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import chdtri, ndtr

from app.core.progress import Progress, portion
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.history.observations import TransitionCounts
from app.risk.models.probit.maximise import ProbitOptimum, maximise_with_factor
from app.risk.models.probit.persistent import PersistentLikelihood
from app.risk.numerics.arrays import Floats

LARGEST = 0.99
"""The upper bound on a fitted autocorrelation over one year."""
WIDEST_INTERVAL = 0.3
"""An estimate whose 95% interval is wider than this gets a warning."""
INTERVAL_DROP = float(chdtri(1, 0.05)) / 2
"""By how much the profile log-likelihood lies below its maximum at the ends of the 95% interval."""
SCAN_STEP, SCAN_DROP = 0.4, 8.0
"""The profile is first scanned upwards in these steps of x, until it has fallen by this much."""
END_MARGIN, FLAT = 2e-3, 1e-7
"""An end of the range is the peak unless the profile has risen by over `FLAT` this far inside."""
DIFFERENCE_STEP = 0.05
"""The step in x from which the profile's curvature is found."""


@dataclass(frozen=True)
class Autocorrelation:
    """The factor's estimated autocorrelation. It is over one year, except for `per_period`."""

    estimate: float
    per_period: float
    period: float
    """The length of a period, in years."""
    error: float
    """The standard error; NaN on a bound."""
    interval: tuple[float, float]
    """The 95% profile-likelihood interval, within 0 and `LARGEST`."""
    likelihood_ratio: float
    """Twice the gain in log-likelihood over independent periods."""
    bias: float
    """About how much too low an estimate from so few periods is on average. It is not corrected."""

    @property
    def p_value(self) -> float:
        """Of the likelihood-ratio test of independent periods. Zero is on the boundary, so under it
        the statistic is 0 half of the time, and otherwise χ² with one degree of freedom."""
        return float(ndtr(-math.sqrt(self.likelihood_ratio))) if self.likelihood_ratio else 1.0

    def warnings(self) -> list[ResultWarning]:
        """A warning if the estimate lies on a bound, has a wide interval, or is extrapolated from
        periods shorter than a year.
        """
        low, high = self.interval
        if not self.estimate:
            finding = (
                "The history shows no lasting cycle, or one that alternates, which the model cannot"
                " hold. The autocorrelation is set to 0"
            )
        elif self.estimate >= LARGEST:
            finding = (
                "The factor drifts instead of returning to its mean, so the autocorrelation is held"
                f" at its bound of {LARGEST}"
            )
        elif high - low > WIDEST_INTERVAL:
            finding = f"The history cannot pin down the autocorrelation. It is {self.estimate:.2f}"
        elif self.period < 1:
            finding = f"The autocorrelation over one year is {self.estimate:.2f}"
        else:
            return []
        detail = f"{finding}, with a 95% interval of {low:.2f} to {high:.2f}."
        if self.bias >= 0.005:
            detail += (
                f" Estimates from so few periods are too low by about {self.bias:.2f}. If the cycle"
                " lasts, the interval and the asset correlation tend to be too low as well."
            )
        if self.period < 1:
            detail += (
                f" It is extrapolated from {self.per_period:.2f} between neighbouring periods, so"
                " short-lived swings can hide a slow cycle, which the interval does not allow for."
                " Compare a fit to yearly periods."
            )
        detail += " Losses over several periods depend on it: try the interval's upper end too."
        return [ResultWarning(WarningCode.AUTOCORRELATION_UNCERTAIN, detail)]


@dataclass(frozen=True)
class PersistentOptimum:
    """The joint maximum of the likelihood over the autocorrelation and the probit's parameters."""

    autocorrelation: Autocorrelation
    probit: ProbitOptimum
    covariance: Floats
    """Of the probit's parameters, with the autocorrelation's uncertainty included."""


def period_times(history: TransitionCounts) -> Floats:
    """When each period starts, counted in periods. Periods without dates go by their numbers, if
    those are whole and rise, and are otherwise taken to follow each other."""
    if history.months is not None:
        return history.months / history.period_months
    with suppress(ValueError, OverflowError):
        numbers = np.array([int(label) for label in history.labels], dtype=np.int64)
        if len(numbers) > 1 and (np.diff(numbers) > 0).all():
            return (numbers - numbers[0]) / np.gcd.reduce(np.diff(numbers))
    return np.arange(len(history.counts), dtype=float)


class _Profile:
    """The likelihood's maximum over the probit's parameters, as a function of x = artanh φ."""

    def __init__(self, history: TransitionCounts, start: ProbitOptimum, progress: Progress) -> None:
        self._counts, self._times = history.counts.sum(axis=1), period_times(history)
        self._start, self._progress = start, progress
        self.known: dict[float, ProbitOptimum] = {}

    def optimum(self, x: float) -> ProbitOptimum:
        if x not in self.known:
            likelihood = PersistentLikelihood(self._counts, self._times, math.tanh(x))
            done = 1 - 0.93 ** len(self.known)
            progress = portion(self._progress, done, done)
            self.known[x] = maximise_with_factor(likelihood, self._start, progress)
        return self.known[x]

    def __call__(self, x: float) -> float:
        return self.optimum(x).point.value

    def peak(self, top: float) -> float:
        """Where the profile is highest from 0 to `top`. A flat profile gives 0."""
        for x in np.linspace(0, top, math.ceil(top / SCAN_STEP) + 1).tolist():
            if self(x) < max(map(self, self.known)) - SCAN_DROP:
                break
        scanned = max(self.known, key=self)
        if scanned in (0, top) and self(abs(scanned - END_MARGIN)) <= self(scanned) + FLAT:
            return scanned
        bounds = max(scanned - SCAN_STEP, 0), min(scanned + SCAN_STEP, top)
        minimize_scalar(lambda x: -self(x), bounds=bounds, options={"xatol": 2e-4})
        return max(self.known, key=self)

    def interval(self, peak: float) -> tuple[float, float]:
        """The lowest and the highest x that a likelihood-ratio test at 5% does not reject."""
        level, points = self(peak) - INTERVAL_DROP, sorted(self.known)
        inside = [index for index, x in enumerate(points) if self(x) >= level]

        def crossing(last: int, way: int) -> float:
            if not 0 <= last + way < len(points):
                return points[last]
            bracket = points[last], points[last + way]
            return float(brentq(lambda x: self(x) - level, *bracket, xtol=1e-3))

        return crossing(inside[0], -1), crossing(inside[-1], 1)


def maximise_with_autocorrelation(
    history: TransitionCounts, without_factor: ProbitOptimum, progress: Progress
) -> PersistentOptimum:
    """Fit the autocorrelation together with the thresholds and the factor's loading, starting from
    the optimum `without_factor`."""
    profile, period = _Profile(history, without_factor, progress), history.period
    top = math.atanh(LARGEST**period)

    def yearly(x: float) -> float:
        return LARGEST if x >= top else float(math.tanh(x) ** (1 / period))

    peak = profile.peak(top)
    low, high = profile.interval(peak)
    optimum, persistence, error = profile.optimum(peak), math.tanh(peak), math.nan
    covariance = optimum.covariance()
    if 0 < peak < top:
        step = min(DIFFERENCE_STEP, peak)
        before, after = (profile.optimum(peak + way * step) for way in (-1, 1))
        information = (2 * profile(peak) - before.point.value - after.point.value) / step**2
        if information > 0:
            drift = (after.parameters - before.parameters) / (2 * step)
            covariance = covariance + np.outer(drift, drift) / information
            slope = yearly(peak) / (period * persistence) * (1 - persistence**2)
            error = slope / math.sqrt(information)
    # The first-order bias of an AR(1) coefficient whose series has an estimated mean.
    unbiased = persistence + (1 + 3 * persistence) / len(history.counts)
    autocorrelation = Autocorrelation(
        estimate=yearly(peak),
        per_period=persistence,
        period=period,
        error=error,
        interval=(yearly(low), yearly(high)),
        likelihood_ratio=2 * (profile(peak) - profile(0.0)),
        bias=min(min(unbiased, 1) ** (1 / period), LARGEST) - yearly(peak),
    )
    return PersistentOptimum(autocorrelation, optimum, covariance)


def variance_inflation(times: Floats, persistence: float) -> float:
    """The variance of the mean of an AR(1) at these `times`, over that of independent periods."""
    return float((persistence ** np.abs(times[:, None] - times)).sum() / len(times))
