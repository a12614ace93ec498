"""The time that fits of the coupled and multivariate chains take on one core, with default
settings."""

from collections.abc import Iterator

import numpy as np

from app.risk.history.observations import TransitionCounts
from app.risk.models.coupled.fit.calibration import CoupledFitOptions, calibrate
from app.risk.models.coupled.fit.maximum_likelihood import CoupledOptimum
from app.risk.models.coupled.parameters import Coupling
from app.risk.models.multivariate_chain.fit import ChainFitMethod, fit_chain
from app.runtime import use_one_blas_thread
from benchmarks.harness import print_table, seconds
from tests.support.chain_examples import wandering_panel
from tests.support.coupled_histories import Truth, banded_matrix

PERIODS, OBLIGORS = 23, 200


def history_of(ratings: int, sectors: int, coupling: Coupling) -> TransitionCounts:
    rng = np.random.default_rng(1)
    truth = Truth.drawn(np.array([banded_matrix(ratings)] * sectors), False, rng, (0.01, 0.3))
    return truth.history(PERIODS, OBLIGORS, coupling, rng)[0]


def coupled(ratings: int, sectors: int, coupling: Coupling) -> str:
    history, searches = history_of(ratings, sectors, coupling), []
    options = CoupledFitOptions(coupling=coupling, synchronous=False, sector_matrices=True)
    taken = seconds(lambda: searches.append(calibrate(history, options).search))
    search = searches[0]
    assert isinstance(search, CoupledOptimum)
    assert search.converged
    law = "proven" if search.law_proven else "not proven"
    return f"{taken:.2f} s for {len(search.start_values)} starts; law {law}"


def linear_program(grades: int, dates: int) -> str:
    panel = wandering_panel(50, grades, dates, np.random.default_rng(2))
    taken = seconds(lambda: fit_chain(panel, ChainFitMethod.LINEAR_PROGRAM, norm_bound=1), 3)
    return f"{taken:.2f} s"


def rows() -> Iterator[tuple[str, str, str]]:
    coupled(2, 4, Coupling.OBLIGOR)  # Compiles the kernels.
    for ratings, sectors, goal in ((2, 5, "3 s"), (7, 6, "60 s")):
        for coupling in (Coupling.OBLIGOR, Coupling.CELL):
            work = f"{ratings} ratings × {sectors} sectors, asynchronous, `{coupling}`"
            yield f"{work}, {PERIODS} periods", goal, coupled(ratings, sectors, coupling)
    for grades, dates in ((3, 20), (8, 40)):
        work = f"Linear program with ties broken, 50 series, {grades} grades, {dates} dates"
        yield work, "1 s", linear_program(grades, dates)


if __name__ == "__main__":
    use_one_blas_thread()
    print_table(rows())
