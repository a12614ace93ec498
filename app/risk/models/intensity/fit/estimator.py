"""Maximum likelihood for the intensity model: estimates, selection of terms, and frailty tests."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, comb, ndtr, ndtri

from app.core.progress import Progress
from app.risk.models.intensity.fit.likelihood import (
    IntensityLikelihood,
    IntensityPoint,
    YearlyTerm,
    with_frailty,
    without_frailty,
)
from app.risk.models.intensity.frailty import ALPHA_BOUNDS
from app.risk.numerics.arrays import Flags, Floats

FIRST_ALPHA = 20.0
"""The starting value of each frailty group's gamma shape α."""
NO_GAIN = 1e-6
"""A rise in log-likelihood below this counts as none."""
NORMAL_95 = float(ndtri(0.975))
RUNAWAY_ERROR = 20.0
"""A standardised slope with a larger standard error is taken to be diverging to infinity."""


@dataclass(frozen=True)
class LikelihoodRatioTest:
    """A likelihood ratio test of the hypothesis that some frailty variances are zero."""

    statistic: float
    p_value: float

    @classmethod
    def of(cls, gain: float, variances: int) -> "LikelihoodRatioTest":
        """The test for a `gain` in log-likelihood from freeing this number of variances.

        Zero is on the boundary of a variance's range, so the statistic follows a mixture of
        chi-squares: Self and Liang (1987), "Asymptotic properties of maximum likelihood estimators
        and likelihood ratio tests under nonstandard conditions".
        """
        if gain < NO_GAIN:
            return cls(0.0, 1.0)
        degrees = np.arange(1, variances + 1)
        tail = comb(variances, degrees) @ chdtrc(degrees, 2 * gain) / 2**variances
        return cls(2 * gain, float(tail))


class IntensityEstimator:
    """A maximum likelihood fit of the intensity model, which its methods refine in place.

    `point` is the current maximum, and `plain` the one without frailty. `free` marks the parameters
    being estimated; a slope that is not free is held at zero.
    """

    def __init__(self, likelihood: IntensityLikelihood, progress: Progress) -> None:
        """Fit the model without frailty, on those terms that the data identify."""
        self.likelihood, self.progress, self._maximisations = likelihood, progress, 0
        self.free = np.zeros(likelihood.size, dtype=bool)
        self.free[likelihood.baselines] = self.free[likelihood.slopes] = True
        self.terms: list[YearlyTerm] = [without_frailty] * len(likelihood.alphas)
        self._hold_collinear()
        self.point = self._maximum(likelihood.start())
        # A slope diverges if its term perfectly separates the transitions from the stays.
        while self._hold_worst(self.standard_errors()[likelihood.slopes], RUNAWAY_ERROR):
            self.point = self._maximum(likelihood.start())
        self.plain = self.point
        self.unidentified = ~self.free[likelihood.slopes]

    def add_frailty(self) -> None:
        """Refit with frailty, estimating the gamma shape α of each frailty group that has
        events."""
        alphas = self.likelihood.alphas
        self.terms = [with_frailty] * len(alphas)
        self.free[alphas] = self.likelihood.events[:-1].any(axis=1)
        start = self.point.parameters.copy()
        start[alphas] = np.log(np.where(self.free[alphas], FIRST_ALPHA, ALPHA_BOUNDS[1]))
        self.point = self._maximum(start)

    def remove_insignificant(self, level: float) -> None:
        """Backward elimination: drop each coefficient group's least significant term and refit,
        until no Wald p-value is above `level`."""
        slopes = self.likelihood.slopes
        while self._hold_worst(self.p_values(), level):
            start = self.point.parameters.copy()
            start[slopes] *= self.free[slopes]
            self.point = self._maximum(start)

    def hold_absent_frailty(self) -> None:
        """Switch off the frailty of each group that fits as well without it, by holding its gamma
        shape α at the upper bound. The α found before was at best a local maximum."""
        for group, place in enumerate(self.likelihood.alphas):
            plain = self._without_frailty([group])
            if plain.value > self.point.value - NO_GAIN:
                self.free[place], plain.parameters[place] = False, self.likelihood.bounds[1][place]
                self.point = self._maximum(plain.parameters)

    def standard_errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance()))

    def covariance(self) -> Floats:
        """The estimates' covariance matrix, zero for parameters that are held or on a bound."""
        return self.point.covariance(self.free & self.inside_bounds())

    def inside_bounds(self) -> Flags:
        low, high = self.likelihood.bounds
        return (low < self.point.parameters) & (self.point.parameters < high)

    def p_values(self) -> Floats:
        """The slopes' two-sided Wald p-values by (coefficient group, term); 0 for a slope that is
        fixed at zero instead of estimated.
        """
        slopes = self.likelihood.slopes
        errors = np.where(self.free[slopes], self.standard_errors()[slopes], 1)
        return self.free[slopes] * 2 * ndtr(-np.abs(self.point.parameters[slopes]) / errors)

    def test_frailty(self, groups: list[int]) -> LikelihoodRatioTest:
        """Test the current fit against the model in which these frailty groups have no frailty."""
        return LikelihoodRatioTest.of(
            self.point.value - self._without_frailty(groups).value, len(groups)
        )

    def alpha_interval(self, group: int) -> tuple[float | None, float | None]:
        """The 95% profile likelihood interval of a frailty group's gamma shape α.

        An end that would lie beyond `ALPHA_BOUNDS` is None.
        """
        return self._profile_end(group, -1), self._profile_end(group, 1)

    def _profile_end(self, group: int, direction: int) -> float | None:
        """The lower (`direction` −1) or upper (1) end of α's profile likelihood interval, or None.

        It solves √deviance = 1.96 in log α, where that is nearly linear, by Newton steps that fall
        back on bisection. Each evaluation maximises the likelihood over the other parameters.
        """
        place = self.likelihood.alphas[group]
        limit = self.likelihood.bounds[direction > 0][place]
        free = self.free.copy()
        free[place] = False
        point, inside, outside = self.point, self.point.parameters[place], None
        move = min(NORMAL_95 * self.standard_errors()[place], 2.0) or 2.0
        for _ in range(30):
            if inside == limit:
                return None
            start = point.parameters.copy()
            start[place] += direction * move
            start = np.clip(start, *self.likelihood.bounds)
            if outside is not None and (start[place] - inside) * (outside - start[place]) <= 0:
                start[place] = (inside + outside) / 2
            point = self._maximum(start, free)
            root = math.sqrt(max(2 * (self.point.value - point.value), 0))
            if abs(root - NORMAL_95) < 1e-3:
                break
            inside, outside = (
                (start[place], outside) if root < NORMAL_95 else (inside, start[place])
            )
            steepness = -direction * point.gradient[place] / max(root, 1e-3)
            move = min((NORMAL_95 - root) / max(steepness, 1e-3), 3.0)
        return math.exp(point.parameters[place])

    def _without_frailty(self, groups: list[int]) -> IntensityPoint:
        terms = [without_frailty if at in groups else term for at, term in enumerate(self.terms)]
        free = self.free.copy()
        free[self.likelihood.alphas[groups]] = False
        return self._maximum(self.point.parameters.copy(), free, terms)

    def _maximum(
        self, start: Floats, free: Flags | None = None, terms: list[YearlyTerm] | None = None
    ) -> IntensityPoint:
        # How many maximisations there will be is not known beforehand.
        self._maximisations += 1
        self.progress(self._maximisations / (self._maximisations + 10))
        free = self.free if free is None else free
        return self.likelihood.maximum(start, free, terms or self.terms)

    def _hold_collinear(self) -> None:
        """Hold at zero each term that is collinear with earlier ones, as found by Gaussian
        elimination on the information matrix."""
        information = -self.likelihood.at(self.likelihood.start(), self.terms).hessian
        negligible = 1e-9 * np.maximum(np.diag(information), 1)
        for place in np.flatnonzero(self.free):
            column = information[place].copy()
            if column[place] < negligible[place]:
                self.free[place] = False
            else:
                information -= np.outer(column, column / column[place])

    def _hold_worst(self, badness: Floats, limit: float) -> bool:
        """In each group of transitions, stop estimating the slope with the largest `badness`, such
        as a p-value, if that is above `limit`. Returns whether any slope was dropped.
        """
        worst = [
            slopes[row.argmax()]
            for slopes, row in zip(self.likelihood.slopes, badness, strict=True)
            if (row > limit).any()
        ]
        self.free[worst] = False
        return bool(worst)
