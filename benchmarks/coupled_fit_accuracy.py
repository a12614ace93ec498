"""How well the coupled fits recover known parameters from histories of a realistic length."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.core.progress import unobserved
from app.risk.models.coupled.fit.calibration import (
    CoupledFitMethod,
    CoupledFitOptions,
    bootstrap,
    calibrate,
)
from app.risk.models.coupled.fit.diagnostics import intervals
from app.risk.models.coupled.fit.moments import Moves
from app.risk.models.coupled.parameters import Coupling
from app.runtime import use_one_blas_thread
from benchmarks.harness import print_table
from tests.support.coupled_histories import Truth, banded_matrix

OBLIGORS, HISTORIES = 200, 60
MATRICES = np.array([banded_matrix(3)] * 3)
MOMENTS = CoupledFitMethod.MOMENTS
FIT_OPTIONS = {
    "Likelihood, `obligor`": CoupledFitOptions(),
    "Likelihood, `cell`": CoupledFitOptions(coupling=Coupling.CELL),
    "Likelihood, asynchronous": CoupledFitOptions(synchronous=False),
    "Moments, all moves": CoupledFitOptions(MOMENTS),
    "Moments, defaults": CoupledFitOptions(MOMENTS, moves=Moves.DEFAULTS),
    "Moments, defaults, corrected": CoupledFitOptions(
        MOMENTS, moves=Moves.DEFAULTS, self_pairs=True
    ),
}


def accuracy(options: CoupledFitOptions, periods: int) -> tuple[str, str, str, str]:
    """One row of the table, over simulated histories: the common weights' bias and RMS error, the
    coverage of their bootstrap intervals, and how often the fit is at least as likely as the
    truth."""
    errors, covered, likelier = [], [], 0
    for seed in range(HISTORIES):
        rng = np.random.default_rng(seed)
        truth = Truth.drawn(MATRICES, options.synchronous, rng, (0.0, 0.3))
        history = truth.history(periods, OBLIGORS, options.coupling, rng)[0]
        fit = calibrate(history, replace(options, starts=6))
        errors.append(fit.model.common_weight - truth.weights)
        if seed < HISTORIES // 3:
            band = intervals(bootstrap(fit, 60, unobserved))["common_weight"]
            covered.append((band["low"] <= truth.weights.T) & (band["high"] >= truth.weights.T))
        if options.method != MOMENTS:
            held = calibrate(history, replace(options, fixed_matrices=MATRICES))
            likelier += held.log_likelihood >= held.likelihood.log_likelihood(truth.estimate)
    return (
        f"{np.mean(errors):+.3f}",
        f"{np.sqrt(np.mean(np.square(errors))):.3f}",
        f"{np.mean(covered):.0%}",
        "" if options.method == MOMENTS else f"{likelier} of {HISTORIES}",
    )


def rows() -> Iterator[tuple[str, ...]]:
    for name, options in FIT_OPTIONS.items():
        yield name, "23", *accuracy(options, 23)
    for name in ("Likelihood, `obligor`", "Moments, all moves"):
        yield name, "150", *accuracy(FIT_OPTIONS[name], 150)


if __name__ == "__main__":
    use_one_blas_thread()
    headers = (
        "Fit",
        "Periods",
        "Bias of a weight",
        "RMS error",
        "95% interval covers",
        "As likely as the truth",
    )
    print_table(rows(), headers)
