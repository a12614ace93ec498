"""Risk measures of a loss distribution, with confidence intervals where it was sampled.

For a level a, VaR is the lower a-quantile. Expected shortfall adds E[(L − VaR)⁺] / (1 − a) to it, a
form that stays coherent where the CDF jumps at VaR: see Acerbi and Tasche (2002), "On the coherence
of expected shortfall". Economic capital is VaR less the expected loss.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np
from scipy.special import betaincinv, stdtrit

from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.measures.distribution import Discrete, Distribution, Sample, TailDraws
from app.risk.numerics.arrays import Floats

Interval = tuple[float, float]

MAX_CHART_POINTS = 2048
MIN_TAIL_PATHS = 20
"""With fewer simulated paths than this beyond VaR, the result carries a warning."""
_UPPER = 0.975
"""The probability at the upper end of a two-sided 95% confidence interval."""


@dataclass(frozen=True)
class TailRisk:
    """VaR, expected shortfall and economic capital at one confidence level."""

    confidence: float
    var: float
    expected_shortfall: float
    economic_capital: float
    var_interval: Interval | None = None
    """The 95% confidence interval of `var`; None unless the distribution was sampled."""
    expected_shortfall_interval: Interval | None = None

    @property
    def relative_error(self) -> float:
        """The relative sampling error: the larger of VaR's and the shortfall's.

        Each is the half-width of its confidence interval over its value. It is 0 without intervals.
        """
        pairs = (
            (self.var, self.var_interval),
            (self.expected_shortfall, self.expected_shortfall_interval),
        )
        return max(
            (
                (bounds[1] - bounds[0]) / 2 / (abs(value) or max(map(abs, bounds)))
                for value, bounds in pairs
                if bounds and bounds[1] > bounds[0]
            ),
            default=0.0,
        )


def tail_risk(distribution: Distribution, level: float, ceiling: float | None = None) -> TailRisk:
    """VaR, expected shortfall and economic capital at a confidence level, with any intervals.

    `ceiling` is the largest possible loss, where the intervals end if too few paths reach the tail.
    It defaults to the distribution's own largest loss.
    """
    var = distribution.quantile(level)
    shortfall = var + distribution.excess(var) / (1 - level)
    draws = distribution.tail_draws(var)
    if draws is None:
        return TailRisk(level, var, shortfall, var - distribution.mean)
    ceiling = max(distribution.curve()[0][-1] if ceiling is None else ceiling, shortfall)
    lowest, highest = _var_interval(distribution, level, draws, ceiling)
    var_bounds = min(lowest, var), max(highest, var)
    below, above = mean_margins(draws.excess)
    if _has_independent_paths(distribution) and np.count_nonzero(draws.excess) < 5:
        # Too few paths passed VaR to show the spread. Up to three more may lie anywhere above.
        above += 3 / len(draws.excess) * (ceiling - var)
    low = max(shortfall - below / (1 - level), var_bounds[0])
    high = min(max(shortfall + above / (1 - level), var_bounds[1]), ceiling)
    return TailRisk(level, var, shortfall, var - distribution.mean, var_bounds, (low, high))


def moment_intervals(distribution: Distribution) -> dict[str, Interval]:
    """By name, the 95% intervals of `mean` and `standard_deviation`, for those that were
    simulated."""
    if not isinstance(distribution, Sample):
        return {}
    intervals = sampled_moment_intervals(distribution)
    return {name: each for name, each in intervals.items() if name not in distribution.known}


def sampled_moment_intervals(sample: Sample) -> dict[str, Interval]:
    """By name, the 95% intervals of the paths' own `mean` and `standard_deviation`.

    Unlike `moment_intervals`, it gives them even where the sample carries exact moments.
    """

    def around(values: Floats) -> tuple[float, Interval]:
        mean = float(np.average(values, weights=sample.ratios))
        below, above = mean_margins(sample.draws_of(values - mean) / sample.ratios.mean())
        return mean, (mean - below, mean + above)

    mean, of_mean = around(sample.path_losses)
    _, (low, high) = around((sample.path_losses - mean) ** 2)
    return {"mean": of_mean, "standard_deviation": (math.sqrt(max(low, 0)), math.sqrt(high))}


def thin_tail_warnings(
    distribution: Distribution, risks: Sequence[TailRisk]
) -> list[ResultWarning]:
    """A warning for each confidence level beyond which too few simulated paths lie."""
    if not isinstance(distribution, Sample):
        return []
    warnings = []
    for risk in risks:
        ratio = distribution.ratios[distribution.path_losses >= risk.var].mean()
        reached = len(distribution.ratios) * (1 - risk.confidence) / ratio
        if reached < MIN_TAIL_PATHS - 1e-6:
            detail = (
                f"Only about {reached:.2g} paths lie beyond the {risk.confidence:.6g} level, so its"
                " VaR and shortfall are unreliable and likely too low. Use at least"
                f" {round(100 / (1 - risk.confidence)):,} paths, or importance sampling."
            )
            warnings.append(ResultWarning(WarningCode.TOO_FEW_PATHS, detail))
    return warnings


def gap_warnings(distribution: Distribution, risks: Sequence[TailRisk]) -> list[ResultWarning]:
    """A warning for each VaR, if not simulated, that lies at a gap between possible losses: a tiny
    change of the confidence level would move it by over 1%.
    """
    if not isinstance(distribution, Discrete):
        return []
    warnings = []
    for risk in risks:
        nudge = 1e-5 * (1 - risk.confidence)
        low, high = (distribution.quantile(risk.confidence + way) for way in (-nudge, nudge))
        if risk.var_interval is None and high - low > 0.01 * max(abs(low), abs(high)):
            detail = (
                f"The {risk.confidence:.6g} level falls on a gap in the distribution, as when it"
                " equals one less a large name's PD. The slightest change moves its VaR between"
                f" {low:.6g} and {high:.6g}. The shortfall is not affected."
            )
            warnings.append(ResultWarning(WarningCode.VAR_AT_GAP, detail))
    return warnings


def chart_points(distribution: Distribution, marks: Sequence[float] = ()) -> tuple[Floats, Floats]:
    """Increasing losses and the CDF at each, few enough to be charted.

    A long curve is thinned to points spaced evenly in loss, in probability and in the logarithm of
    the tail. The losses in `marks`, such as the VaRs, are kept.
    """
    losses, tail = distribution.curve()
    if len(losses) > MAX_CHART_POINTS:
        smallest = max(tail[-2], 1e-10)
        tails = np.concatenate([np.linspace(1, 0, 400), np.geomspace(0.1, smallest, 600)])
        end = losses[min(int(np.searchsorted(-tail, -1e-7)), len(losses) - 1)]
        places = np.concatenate([np.linspace(losses[0], end, 1000), marks[:40], losses[-1:]])
        chosen = np.concatenate([np.searchsorted(-tail, -tails), np.searchsorted(losses, places)])
        chosen = np.unique(np.minimum(chosen, len(losses) - 1))
        losses, tail = losses[chosen], tail[chosen]
    return losses, 1 - tail


def _has_independent_paths(distribution: Distribution) -> TypeGuard[Sample]:
    return isinstance(distribution, Sample) and distribution.replicate is None


def _var_interval(
    distribution: Distribution, level: float, draws: TailDraws, ceiling: float
) -> Interval:
    """The 95% interval of VaR: the quantiles at the levels that the CDF's sampling error allows."""
    count = len(draws.excess)
    tail = 1 - level
    if _has_independent_paths(distribution):
        # Order statistics, for as many plain paths as would give the same variance.
        reached = draws.survival[0]
        ratio = (reached @ reached) / reached.sum()
        paths = count * level / max(ratio - tail, 1e-3 * ratio)
        beyond = paths * tail
        smallest = betaincinv(beyond, paths - beyond + 1, 1 - _UPPER)
        largest = betaincinv(beyond + 1, paths - beyond, _UPPER)
        unseen = smallest * paths < 1
    else:
        spread = draws.survival.std(axis=1, ddof=1) / math.sqrt(count)
        # At an atom the mass at or beyond VaR may far exceed the tail, and so would its error.
        spread *= np.sqrt(tail / np.maximum(draws.survival.mean(axis=1), tail))
        margin = stdtrit(count - 1, _UPPER) * spread.max()
        smallest, largest, unseen = tail - margin, tail + margin, margin >= tail
    low = distribution.quantile(max(1 - largest, 1e-9))
    return low, ceiling if unseen else distribution.quantile(1 - smallest)


def mean_margins(draws: Floats) -> Interval:
    """The 95% confidence interval of a mean of independent draws, as margins below and above it.

    Tail excesses are very skewed, so Student's t gets an Edgeworth correction: see Hall (1992),
    "The bootstrap and Edgeworth expansion". Few of them carry the variance, so its degrees of
    freedom follow from the kurtosis: see Satterthwaite (1946), "An approximate distribution of
    estimates of variance components".
    """
    count = len(draws)
    centred = draws - draws.mean()
    squares = centred * centred
    variance = float(squares.sum()) / max(count - 1, 1)
    if variance == 0:
        return 0.0, 0.0
    kurtosis = float((squares / variance) @ (squares / variance)) / count
    score = float(stdtrit(min(count - 1, 2 * count / max(kurtosis - 1, 1)), _UPPER))
    skewness = float((squares / variance) @ centred) / count / math.sqrt(variance)
    lean = skewness * (2 * score**2 + 1) / (6 * math.sqrt(count))
    error = math.sqrt(variance / count)
    return error * score * math.exp(-lean / score), error * score * math.exp(lean / score)
