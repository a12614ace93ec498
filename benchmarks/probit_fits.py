"""The factor and macro probit fits on 100 periods, beside the ordered probit of statsmodels."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from statsmodels.miscmodels.ordinal_model import OrderedModel

from app.risk.models.factor.fit.belkin import fit_belkin
from app.risk.models.factor.fit.maximum_likelihood import fit_maximum_likelihood
from app.risk.models.macro_probit.fit import MacroProbitFitMethod, fit_macro_probit
from app.risk.numerics.arrays import Floats
from app.risk.ratings.scale import LETTERS
from app.runtime import use_one_blas_thread
from benchmarks.harness import print_table, seconds, service
from benchmarks.probit_world import LABELS, PERIODS, long_run_matrix, macro_variables
from tests.support.macro import fitted, quarterly_series, yearly_counts
from tests.support.probit import cohorts, probit_counts, probit_matrices, probit_thresholds

OBLIGORS = 500
GOAL = "1 s"

Row = tuple[str, str, str]


def world(ratings: int) -> tuple[Floats, Floats, Floats]:
    """Simulated transition counts, their expectations (which have no zeros), and the macro
    variables behind them."""
    rng = np.random.default_rng(1)
    macro = macro_variables(rng)
    shifts = macro @ rng.normal([0.05, -0.1, 0.1], 0.03, (ratings, 3)).T
    shifts += 0.12 * rng.normal(size=(PERIODS, 1))
    thresholds = probit_thresholds(long_run_matrix(ratings))
    expected = OBLIGORS * probit_matrices(thresholds, shifts)
    return probit_counts(rng, thresholds, shifts, OBLIGORS), expected, macro


def fits_alone(ratings: int) -> Iterator[Row]:
    counts, expected, macro = world(ratings)
    history = cohorts(counts)
    fits = {
        "`factor`, `maximum_likelihood`": partial(fit_maximum_likelihood, history),
        "`factor`, `belkin`": partial(fit_belkin, history),
        "`macro_probit`, `maximum_likelihood`": partial(fit_macro_probit, history, macro, LABELS),
        "`macro_probit`, `least_squares`": partial(
            fit_macro_probit, cohorts(expected), macro, LABELS, MacroProbitFitMethod.LEAST_SQUARES
        ),
    }
    for name, fit in fits.items():
        assert fit().converged
        yield f"{name}: {PERIODS} periods, {ratings} ratings", GOAL, f"{seconds(fit, 3):.2f} s"


def beside_statsmodels() -> Row:
    """A row that compares the macro probit's time and slopes with those of statsmodels.

    Its `OrderedModel` has no common factor and no weights, so it gets one observation per obligor.
    """
    counts, _, macro = world(len(LETTERS))
    ours = partial(fit_macro_probit, cohorts(counts), macro, LABELS, residual_factor=False)
    start, slopes = time.perf_counter(), []
    for rows in counts.astype(int).swapaxes(0, 1):
        period, grade = (np.repeat(index.ravel(), rows.ravel()) for index in np.indices(rows.shape))
        peer = OrderedModel(grade, macro[period]).fit(method="bfgs", maxiter=500, disp=False)
        slopes.append(peer.params[:3])
    theirs, gap = time.perf_counter() - start, np.abs(ours().slopes - slopes).max()
    return (
        f"`macro_probit` without a residual factor, {len(LETTERS)} ratings",
        GOAL,
        f"{seconds(ours, 3):.3f} s; statsmodels {theirs:.1f} s; slopes differ by {gap:.0e}",
    )


def whole_jobs() -> Iterator[Row]:
    counts, _, macro = world(len(LETTERS))
    with service() as running:
        running.await_workers()
        client, quarters = running.client, np.repeat(macro, 4, axis=0).T
        request = {
            "history": yearly_counts(client, 1920, counts, LETTERS),
            "macro": quarterly_series(client, 1920, **dict(zip(LABELS, quarters, strict=True))),
            "covariates": LABELS,
        }
        for kind in ("factor", "macro_probit"):
            elapsed = seconds(partial(fitted, client, kind=kind, **request), 3)
            yield f"`{kind}` over HTTP, with its VAR and diagnostics", GOAL, f"{elapsed:.2f} s"


def rows() -> Iterator[Row]:
    yield from fits_alone(len(LETTERS))
    yield from fits_alone(21)
    yield beside_statsmodels()
    yield from whole_jobs()


if __name__ == "__main__":
    use_one_blas_thread()
    print_table(rows())
