"""Section 4 of Shao, Li and Li: does the macro probit estimate PDs better than Belkin's model?

True matrices follow three macro variables. A normal perturbation of the factor gives the
"observed" ones, to which both models are fitted. Each then predicts every period's PDs from the
macro variables alone. A rating's error is the mean square against the truth, over periods and
trials, and the table gives ratios of errors: their median over the ratings, and their range.

The paper's own data are not public, so the world is made up, on eight grades like the paper's.
"""

from collections.abc import Callable, Iterator

import numpy as np

from app.risk.models.factor.fit.belkin import fit_belkin
from app.risk.models.factor.fit.regression import regress_factor
from app.risk.models.macro_probit.fit import MacroProbitFitMethod, fit_macro_probit
from app.risk.numerics.arrays import Floats
from app.runtime import use_one_blas_thread
from benchmarks.harness import print_table
from benchmarks.probit_world import LABELS, PERIODS, long_run_matrix, macro_variables
from tests.support.probit import cohorts, probit_counts, probit_matrices, probit_thresholds

TRIALS = 200
RATINGS = 8
LOADING = 0.25
"""The systematic factor's loading in the probit, which equals an asset correlation of 0.06."""
PERTURBATION = 0.3
THRESHOLDS = probit_thresholds(long_run_matrix(RATINGS)) * np.hypot(1, LOADING)
MACRO = macro_variables(np.random.default_rng(0))
WEIGHTS = np.array([1, -1, 1]) / (MACRO @ [1, -1, 1]).std()

Predictor = Callable[[Floats], Floats]
"""A function that fits a model to transition counts and returns its PDs by period and rating."""


def one_factor(counts: Floats) -> Floats:
    """PDs from Belkin's fit, with the factor set to its fitted value from the macro regression."""
    fit = fit_belkin(cohorts(counts))
    return fit.matrices(regress_factor(fit, MACRO, LABELS).explained(MACRO))[..., -1]


def macro_probit(method: MacroProbitFitMethod, added: float = 0) -> Predictor:
    def predict(counts: Floats) -> Floats:
        fit = fit_macro_probit(cohorts(counts + added), MACRO, LABELS, method, False)
        return fit.expected_matrices(MACRO)[..., -1]

    return predict


def error_ratio(
    first: Predictor, second: Predictor, responses: Floats, obligors: int | None = None
) -> str:
    """The ratio of the `first` predictor's mean squared error in PD to the `second`'s, as a text
    with its median and range over the ratings.

    `responses` scales each rating's slopes. Without `obligors` there is no sampling noise.
    """
    rng = np.random.default_rng(1)
    shifts = LOADING * np.outer(MACRO @ WEIGHTS, responses)
    truth = probit_matrices(THRESHOLDS, shifts)[..., -1]
    errors = np.zeros((2, RATINGS))
    for _ in range(TRIALS):
        seen = shifts + LOADING * PERTURBATION * rng.normal(size=(PERIODS, 1))
        counts = (
            probit_counts(rng, THRESHOLDS, seen, obligors)
            if obligors
            else 1000 * probit_matrices(THRESHOLDS, seen)
        )
        errors += [((predict(counts) - truth) ** 2).mean(axis=0) for predict in (first, second)]
    ratios = errors[0] / errors[1]
    return f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})"


def rows() -> Iterator[tuple[str, str, str]]:
    alike, unlike = np.ones(RATINGS), np.linspace(0.6, 1.4, RATINGS)
    squares, likeliest = (
        macro_probit(MacroProbitFitMethod.LEAST_SQUARES),
        macro_probit(MacroProbitFitMethod.MAXIMUM_LIKELIHOOD),
    )
    yield (
        "Belkin over macro probit, the paper's design: all grades respond alike",
        "Well above 1",
        error_ratio(one_factor, squares, alike),
    )
    yield (
        "The same, with slopes from 0.6 to 1.4 times the mean by grade",
        "Not tried",
        error_ratio(one_factor, squares, unlike),
    )
    yield (
        "Least squares (½ added to each count) over maximum likelihood, 200 obligors a grade",
        "Not tried",
        error_ratio(
            macro_probit(MacroProbitFitMethod.LEAST_SQUARES, 0.5), likeliest, alike, obligors=200
        ),
    )


if __name__ == "__main__":
    use_one_blas_thread()
    print_table(rows(), ("Ratio of mean squared errors in PD", "Paper", "Measured"))
