"""How well intensity fits recover the model behind simulated histories of 3,000 firms, 23 years."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.risk.models.intensity.fit.problem import (
    IntensityFitMethod,
    IntensityFitOptions,
    IntensityFitProblem,
)
from app.risk.models.intensity.fit.run import IntensityFit, fit_intensity
from app.risk.models.intensity.frailty import laplace, log_joint
from app.risk.models.intensity.transitions import BY_DIRECTION, TransitionSet
from app.risk.numerics.arrays import Floats
from app.risk.scenarios.macro_series import Covariate
from app.runtime import use_one_blas_thread
from benchmarks.harness import print_table
from tests.support.intensity import frailty_history

HISTORIES, BY_SEM = 100, 10
ALPHA, SLOPE = 23.6, -0.3


def fit(seed: int, alphas: tuple[float, float] | None, by_sem: bool = False) -> IntensityFit:
    spells, series = frailty_history(seed, 3000, slopes=((SLOPE, 0.2),), alphas=alphas)
    options = IntensityFitOptions(
        macro=series,
        covariates=[Covariate("x0")],
        coefficient_groups=BY_DIRECTION,
        frailty_groups={"downgrade": TransitionSet.DOWNGRADES},
    )
    return fit_intensity(
        IntensityFitProblem.of(
            spells, replace(options, method=IntensityFitMethod.SEM) if by_sem else options
        )
    )


def random_walk_acceptance(fitted: IntensityFit) -> float:
    """The mean acceptance rate that the Metropolis proposal of Delloye, Fermanian and Sbai would
    have on this fit. It moves each year's frailty uniformly by up to 0.1."""
    group, rng = fitted.model.frailty_groups[0], np.random.default_rng(1)
    assert group.record
    data = np.array(group.record.events), np.array(group.record.expected), group.alpha
    mode, precision = laplace(*data)
    here = np.exp(rng.multivariate_normal(mode, np.linalg.inv(precision), 100_000))
    there = np.maximum(here + rng.uniform(-0.1, 0.1, here.shape), 1e-300)

    def log_density(frailty: Floats) -> Floats:
        return log_joint(np.log(frailty), *data) - np.log(frailty).sum(axis=1)

    return float(np.exp(np.minimum(log_density(there) - log_density(here), 0)).mean())


def rows() -> Iterator[tuple[str, str, str]]:
    fits = [fit(seed, (ALPHA, 52)) for seed in range(HISTORIES)]
    groups = [each.frailty["downgrade"] for each in fits]
    low, median, high = np.quantile([group.alpha / ALPHA for group in groups], [0.025, 0.5, 0.975])
    ratios = f"{median:.2f} ({low:.2f} to {high:.2f})"
    yield f"Fitted over true α, {HISTORIES} fits: median (central 95%)", "0.9 to 1.5", ratios
    ends = [group.alpha_interval for group in groups]
    covered = np.mean([(low or 0) < ALPHA < (high or np.inf) for low, high in ends])
    yield "α within its 95% interval", "95%", f"{covered:.0%}"
    terms = [each.coefficients["downgrade"].terms[0] for each in fits]
    misses = np.array([term.estimate - SLOPE for term in terms])
    yield "Error of the macro slope: mean, SD", "0", f"{misses.mean():.4f}, {misses.std():.4f}"
    covered = np.mean(np.abs(misses) < 1.96 * np.array([term.standard_error for term in terms]))
    yield "The slope within 1.96 standard errors", "95%", f"{covered:.0%}"
    alarms = [fit(seed, None).frailty["downgrade"].test.p_value < 0.05 for seed in range(HISTORIES)]
    yield (
        "Frailty found at the 5% level where there is none",
        "at most 5%",
        f"{np.mean(alarms):.0%}",
    )

    runs = [fit(seed, (ALPHA, 52), by_sem=True) for seed in range(BY_SEM)]
    gaps = [run.frailty["downgrade"].alpha / groups[at].alpha - 1 for at, run in enumerate(runs)]
    measured = f"{np.median(np.abs(gaps)):.2%}, {np.abs(gaps).max():.2%}"
    yield f"α by `sem` against the exact one, {BY_SEM} fits: median, largest", "0.5%", measured
    accepted = [run.sem.groups["downgrade"].acceptance_rate for run in runs if run.sem]
    yield "Proposals accepted", "", f"{min(accepted):.0%} to {max(accepted):.0%}"
    accepted = [random_walk_acceptance(each) for each in fits[:BY_SEM]]
    yield "The paper's proposals accepted", "", f"{min(accepted):.3%} to {max(accepted):.1%}"


if __name__ == "__main__":
    use_one_blas_thread()
    print_table(rows())
