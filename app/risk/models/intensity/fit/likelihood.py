"""The intensity model's log-likelihood, with exact first and second derivatives.

It is the sum of the log intensities at the observed transitions (events), which is linear in the
parameters, plus one term for each frailty group. That term depends only on the group's gamma shape
α and on E, its expected events in each calendar year at a frailty of 1. Without frailty it is −ΣE.

The parameter vector holds the log baseline of each transition seen, then each coefficient group's
slopes on standardised covariates, then each frailty group's log α.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.risk.models.intensity.fit.spell_summary import RiskSet, SpellSummary, centres_and_scales
from app.risk.models.intensity.frailty import ALPHA_BOUNDS, FrailtyPosterior
from app.risk.models.intensity.transitions import group_indices
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.numerics.newton import NewtonPoint, NewtonSettings, maximise

YearlyTerm = Callable[[Floats, Floats, float], tuple[float, Floats, Floats]]
"""One frailty group's term of the log-likelihood. It takes the group's yearly events, its yearly
expected events E and its gamma shape α, and gives a value, gradient and Hessian in (E, log α)."""

MAX_EXPECTED = 1e15
"""Parameters under which a year expects more events than this get a log-likelihood of −∞."""
NEGLIGIBLE_RISE = 1e-7
NEWTON = NewtonSettings(
    tolerance=NEGLIGIBLE_RISE,
    max_steps=40,
    longest_step=2.0,  # Parameters are logarithms, or slopes on standardised covariates.
    accepts=lambda trial, current: trial >= current - NEGLIGIBLE_RISE,
    take_last_step=True,
)


@dataclass(frozen=True)
class IntensityPoint(NewtonPoint):
    """The intensity model's log-likelihood and its derivatives at some parameters."""

    converged: bool = False
    """Whether a maximisation ended here by converging."""

    def covariance(self, free: Flags) -> Floats:
        """The inverse observed information of the `free` parameters, and zero for the rest.

        Eigenvalues are replaced by their absolute values, so that a Newton step leads uphill even
        where the likelihood is not concave.
        """
        curvatures, axes = np.linalg.eigh(-self.hessian[np.ix_(free, free)])
        covariance = np.zeros_like(self.hessian)
        covariance[np.ix_(free, free)] = axes / np.maximum(np.abs(curvatures), 1e-10) @ axes.T
        return covariance

    def newton_step(self, free: Flags) -> Floats:
        return self.covariance(free) @ self.gradient


def without_frailty(events: Floats, expected: Floats, alpha: float) -> tuple[float, Floats, Floats]:
    """The log-likelihood term (a `YearlyTerm`) of a group without frailty: −Σ expected events."""
    return known_frailty(np.ones(len(events)))(events, expected, alpha)


def known_frailty(frailty: Floats) -> YearlyTerm:
    """The log-likelihood term of a group whose yearly frailty is given: −Σ frailty × expected."""
    gradient, hessian = np.append(-frailty, 0), np.zeros((len(frailty) + 1,) * 2)
    return lambda events, expected, alpha: (-float(frailty @ expected), gradient, hessian)


def with_frailty(events: Floats, expected: Floats, alpha: float) -> tuple[float, Floats, Floats]:
    """The log-likelihood term (a `YearlyTerm`) of a group with its frailty integrated out."""
    posterior = FrailtyPosterior(events, expected, alpha)
    return posterior.log_likelihood, *posterior.derivatives()


@dataclass(frozen=True)
class _TransitionBlock:
    """The transitions from one rating that are in one coefficient group.

    They share the time at risk and the slopes, so the sums over obligors are computed once for all.
    """

    risk_set: RiskSet
    transitions: Ints
    slopes: slice


@dataclass(frozen=True)
class _Moments:
    """Intermediate results of the likelihood for transitions that share a starting rating and
    slopes: the factors whose product is their intensity, and sums of that product over the time at
    risk.
    """

    baselines: Floats
    pattern_factors: Floats
    """exp(slopes · obligor covariates), for each distinct row of those covariates."""
    month_factors: Floats
    """exp(slopes · macro covariates), for each month."""
    monthly: Floats
    """For each month, the sum over obligors of years at risk × exp(slopes · z) × (1, z), where z
    holds all covariates. Times a baseline intensity, it gives the expected transitions and their
    derivatives by the slopes. Shape (months, 1 + terms).
    """
    yearly: Floats
    """The time at risk weighted by the covariates' effect on intensity, and its derivatives by the
    slopes, for each calendar year. It is `monthly` summed by year.
    """


class IntensityLikelihood:
    """The intensity model's log-likelihood for one rating history.

    `baselines`, `slopes` (by coefficient group and term) and `alphas` hold the indices of those
    parameters in the parameter vector.
    """

    def __init__(
        self,
        summary: SpellSummary,
        macro: Floats,
        coefficient_groups: Sequence[Flags],
        frailty_groups: Sequence[Flags],
    ) -> None:
        """`macro` holds the macro covariates, shape (months, covariates). Each group is a mask of
        transitions, shape (ratings, ratings + 1)."""
        self.summary = summary
        centres, scales = centres_and_scales(macro, summary.years_at_risk.sum(axis=0))
        self._macro = (macro - centres) / scales
        self.centres = np.append(summary.centres, centres)
        self.scales = np.append(summary.scales, scales)
        self.origin, self.destination = np.nonzero(summary.counts)
        self._year = summary.months // 12 - summary.months[0] // 12
        self._year_starts = np.flatnonzero(np.diff(self._year, prepend=-1))

        # Transitions outside every group form an extra group, whose parameters are never free.
        self.coefficient_group = group_indices(coefficient_groups, self.origin, self.destination)
        self._frailty_group = group_indices(frailty_groups, self.origin, self.destination)
        shape = len(coefficient_groups) + 1, len(self.centres)
        self.baselines = np.arange(len(self.origin))
        self._slopes = len(self.baselines) + np.arange(math.prod(shape)).reshape(shape)
        self.slopes = self._slopes[:-1]
        self._alphas = len(self.baselines) + self._slopes.size + np.arange(len(frailty_groups) + 1)
        self.alphas = self._alphas[:-1]
        self.size = self._alphas[-1] + 1
        self.bounds = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        self.bounds[0][self.alphas], self.bounds[1][self.alphas] = np.log(ALPHA_BOUNDS)
        self._blocks = [
            self._block(int(group), int(origin))
            for group, origin in sorted({*zip(self.coefficient_group, self.origin, strict=True)})
        ]
        self._at_events, self.events = self._sum_events()
        self._latest: dict[bytes, list[_Moments]] = {}

    def start(self) -> Floats:
        """Starting parameters: each baseline is its events over its time at risk; the rest are
        0."""
        years = self.summary.years_at_risk.sum(axis=1)[self.origin]
        parameters = np.zeros(self.size)
        parameters[self.baselines] = np.log(self._at_events[self.baselines] / years)
        return parameters

    def expected(self, parameters: Floats) -> Floats:
        """The transitions expected at a frailty of 1, by frailty group and calendar year.

        An extra last row holds the transitions that are in no frailty group.
        """
        return self._expected(self._all_moments(parameters))

    def expected_defaults(self, parameters: Floats, frailty: Floats) -> Floats:
        """The expected number of defaults in each month, given `frailty` by (month, group)."""
        multipliers = np.hstack([frailty, np.ones((len(frailty), 1))])[:, self._frailty_group]
        multipliers *= self.destination == len(self.summary.ratings)
        defaults = np.zeros(len(frailty))
        for block, sums in zip(self._blocks, self._all_moments(parameters), strict=True):
            defaults += sums.monthly[:, 0] * (multipliers[:, block.transitions] @ sums.baselines)
        return defaults.clip(0)

    def maximum(
        self, start: Floats, free: Flags, terms: Sequence[YearlyTerm], steps: int = NEWTON.max_steps
    ) -> IntensityPoint:
        """Maximise over the `free` parameters from `start`, in at most `steps` Newton steps."""
        result = maximise(
            lambda parameters: self.at(parameters, terms),
            start,
            replace(NEWTON, max_steps=steps),
            free=free,
            bounds=self.bounds,
            solve_step=IntensityPoint.newton_step,
        )
        return replace(result.point, converged=result.converged)

    def at(self, parameters: Floats, terms: Sequence[YearlyTerm]) -> IntensityPoint:
        """The log-likelihood and its derivatives at `parameters`.

        `terms` says how each frailty group enters, such as `with_frailty` or `without_frailty`.
        """
        gradient, hessian = self._at_events.copy(), np.zeros((self.size, self.size))
        with np.errstate(over="ignore", invalid="ignore"):
            moments = self._all_moments(parameters)
            expected = self._expected(moments)
        if not (expected < MAX_EXPECTED).all():
            return IntensityPoint(parameters, -math.inf, gradient, hessian)
        value = float(self._at_events @ parameters)
        by_expected = np.empty_like(expected)
        jacobians = self._jacobians(moments)
        for group, term in enumerate([*terms, without_frailty]):
            alpha = math.exp(parameters[self._alphas[group]])
            height, slope, curvature = term(self.events[group], expected[group], alpha)
            value += height
            gradient += slope @ jacobians[group]
            hessian += jacobians[group].T @ curvature @ jacobians[group]
            by_expected[group] = slope[:-1]
        for block, sums in zip(self._blocks, moments, strict=True):
            self._add_curvature(hessian, block, sums, by_expected)
        return IntensityPoint(parameters, value, gradient, hessian)

    def _block(self, group: int, origin: int) -> _TransitionBlock:
        members = (self.coefficient_group == group) & (self.origin == origin)
        first = len(self.baselines) + group * len(self.centres)
        slopes = slice(first, first + len(self.centres))
        return _TransitionBlock(self.summary.risk_sets[origin], np.flatnonzero(members), slopes)

    def _sum_events(self) -> tuple[Floats, Floats]:
        """The two summaries of the observed transitions that the likelihood needs.

        The first is a vector whose dot product with the parameters is the sum of the transitions'
        log intensities, without frailty. The second counts them by (frailty group, calendar year).
        """
        summary = self.summary
        numbered = np.zeros_like(summary.counts)
        numbered[self.origin, self.destination] = self.baselines
        transition = numbered[summary.event_origin, summary.event_destination]
        covariates = np.hstack([summary.event_covariates, self._macro[summary.event_month]])
        linear = np.zeros(self.size)
        np.add.at(linear, transition, 1)
        np.add.at(linear, self._slopes[self.coefficient_group[transition]], covariates)
        events = np.zeros((len(self._alphas), len(self._year_starts)))
        np.add.at(events, (self._frailty_group[transition], self._year[summary.event_month]), 1)
        return linear, events

    def _all_moments(self, parameters: Floats) -> list[_Moments]:
        """The covariate-weighted sums of time at risk at `parameters`, for each set of transitions
        that share a starting rating and slopes. The latest result is cached, since a maximisation
        often starts where another ended.
        """
        key = parameters[: self._alphas[0]].tobytes()
        if key not in self._latest:
            self._latest = {key: [self._moments(block, parameters) for block in self._blocks]}
        return self._latest[key]

    def _moments(self, block: _TransitionBlock, parameters: Floats) -> _Moments:
        patterns, slopes = block.risk_set.patterns, parameters[block.slopes]
        own = patterns.shape[1] - 1
        pattern_factors = np.exp(patterns[:, 1:] @ slopes[:own])
        month_factors = np.exp(self._macro @ slopes[own:])
        sums = month_factors[:, None] * block.risk_set.by_month(pattern_factors[:, None] * patterns)
        monthly = np.hstack([sums, sums[:, :1] * self._macro])
        yearly = np.add.reduceat(monthly, self._year_starts)
        baselines = np.exp(parameters[block.transitions])
        return _Moments(baselines, pattern_factors, month_factors, monthly, yearly)

    def _expected(self, moments: Sequence[_Moments]) -> Floats:
        by_transition = np.empty((len(self.baselines), len(self._year_starts)))
        for block, sums in zip(self._blocks, moments, strict=True):
            by_transition[block.transitions] = sums.baselines[:, None] * sums.yearly[:, 0]
        members = self._frailty_group == np.arange(len(self._alphas))[:, None]
        return np.maximum(members @ by_transition, 0)

    def _jacobians(self, moments: Sequence[_Moments]) -> Floats:
        """For each frailty group, the derivatives of its yearly expected events and its log α with
        respect to the parameters. Shape (frailty groups + 1, years + 1, parameters)."""
        jacobians = np.zeros((len(self._alphas), len(self._year_starts) + 1, self.size))
        jacobians[np.arange(len(self._alphas)), -1, self._alphas] = 1
        for block, sums in zip(self._blocks, moments, strict=True):
            for transition, baseline in zip(block.transitions, sums.baselines, strict=True):
                jacobian = jacobians[self._frailty_group[transition], :-1]
                jacobian[:, transition] = baseline * sums.yearly[:, 0]
                jacobian[:, block.slopes] += baseline * sums.yearly[:, 1:]
        return jacobians

    def _add_curvature(
        self, hessian: Floats, block: _TransitionBlock, sums: _Moments, by_expected: Floats
    ) -> None:
        """Add to `hessian` the chain rule's term from the second derivatives of the expected
        transition counts, for one `block` of transitions that share a starting rating and slopes.

        `by_expected` holds the log-likelihood's derivatives with respect to those expected counts.
        """
        weights = sums.baselines[:, None] * by_expected[self._frailty_group[block.transitions]]
        with_baselines = weights @ sums.yearly
        hessian[block.transitions, block.transitions] += with_baselines[:, 0]
        hessian[block.transitions, block.slopes] += with_baselines[:, 1:]
        hessian[block.slopes, block.transitions] += with_baselines[:, 1:].T

        monthly = weights.sum(axis=0)[self._year]
        patterns = block.risk_set.patterns[:, 1:]
        own = patterns.shape[1]
        with_macro = (self._macro.T * monthly) @ sums.monthly[:, 1:]
        among_slopes = hessian[block.slopes, block.slopes]
        among_slopes[own:] += with_macro
        if own:
            held = sums.pattern_factors * block.risk_set.by_pattern(monthly * sums.month_factors)
            among_slopes[:own, :own] += (patterns.T * held) @ patterns
            among_slopes[:own, own:] += with_macro[:, :own].T
