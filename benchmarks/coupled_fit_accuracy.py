"""How well the coupled fits recover known parameters from histories of a realistic length."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.core.progress import unobserved
from app.risk.models.coupled.fit.calibration import CoupledFitOptions, bootstrap, calibrate
from app.risk.models.coupled.fit.diagnostics import intervals
from app.runtime import use_one_blas_thread
from benchmarks.harness import print_table
from tests.support.coupled_histories import Truth, banded_matrix

OBLIGORS, HISTORIES = 200, 60
MATRICES = np.array([banded_matrix(3)] * 3)
DESIGNS = {
    "Likelihood, `obligor`": CoupledFitOptions(),
    "Likelihood, `cell`": CoupledFitOptions(coupling="cell"),
    "Likelihood, asynchronous": CoupledFitOptions(synchronous=False),
    "Moments, all moves": CoupledFitOptions("moments"),
    "Moments, defaults": CoupledFitOptions("moments", moves="defaults"),
    "Moments, defaults, corrected": CoupledFitOptions("moments", moves="defaults", self_pairs=True),
}


def study(design: CoupledFitOptions, periods: int) -> tuple[str, str, str, str]:
    errors, covered, likelier = [], [], 0
    for seed in range(HISTORIES):
        rng = np.random.default_rng(seed)
        truth = Truth.drawn(MATRICES, design.synchronous, rng, (0.0, 0.3))
        history = truth.history(periods, OBLIGORS, design.coupling, rng)[0]
        fit = calibrate(history, replace(design, starts=6))
        errors.append(fit.model.common_weight - truth.weights)
        if seed < HISTORIES // 3:
            band = intervals(bootstrap(fit, 60, unobserved))["common_weight"]
            covered.append((band["low"] <= truth.weights.T) & (band["high"] >= truth.weights.T))
        if design.method != "moments":
            held = calibrate(history, replace(design, fixed_matrices=MATRICES))
            likelier += held.log_likelihood >= held.likelihood.log_likelihood(truth.estimate)
    return (
        f"{np.mean(errors):+.3f}",
        f"{np.sqrt(np.mean(np.square(errors))):.3f}",
        f"{np.mean(covered):.0%}",
        "" if design.method == "moments" else f"{likelier} of {HISTORIES}",
    )


def rows() -> Iterator[tuple[str, ...]]:
    for name, design in DESIGNS.items():
        yield name, "23", *study(design, 23)
    for name in ("Likelihood, `obligor`", "Moments, all moves"):
        yield name, "150", *study(DESIGNS[name], 150)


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
