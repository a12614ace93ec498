"""How well the factor fit recovers a known autocorrelation from histories of a realistic length."""

import numpy as np

from app.risk.models.factor.fit.maximum_likelihood import fit_maximum_likelihood
from app.runtime import use_one_blas_thread
from benchmarks.harness import print_table
from tests.support.probit import THREE_GRADES, autoregression, cohorts, factor_counts

OBLIGORS, CORRELATION, HISTORIES = 500, 0.15, 200
CASES = [(20, 0.0), (20, 0.5), (20, 0.8), (50, 0.5)]
"""The years of a history, and its true autocorrelation."""
HEADER = [
    "Years",
    "True",
    "Mean",
    "Deviation",
    "Mean `bias`",
    "Covered",
    "Rejects 0",
    "Mean ρ",
    "ρ if independent",
]


def accuracy(years: int, truth: float) -> list[str]:
    """One row of the table, over simulated histories."""
    rng, rows = np.random.default_rng([years, round(100 * truth)]), []
    for _ in range(HISTORIES):
        factor = autoregression(rng, truth, years)
        history = cohorts(factor_counts(rng, THREE_GRADES, CORRELATION, factor, OBLIGORS))
        fit = fit_maximum_likelihood(history, persistent=True)
        found = fit.autocorrelation
        assert found is not None
        assert fit.converged
        verdicts = found.interval[0] <= truth <= found.interval[1], found.p_value < 0.05
        correlations = fit.asset_correlation, fit_maximum_likelihood(history).asset_correlation
        rows.append((found.estimate, found.bias, *verdicts, *correlations))
    mean, bias, covered, rejected, joint, independent = np.mean(rows, axis=0)
    return [
        str(years),
        *(f"{value:.2f}" for value in (truth, mean, np.std(rows, axis=0)[0], bias)),
        *(f"{share:.1%}" for share in (covered, rejected)),
        *(f"{value:.3f}" for value in (joint, independent)),
    ]


if __name__ == "__main__":
    use_one_blas_thread()
    print_table((accuracy(*case) for case in CASES), HEADER)
