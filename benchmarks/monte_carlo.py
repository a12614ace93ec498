"""`monte_carlo` on one core, from the request to the result's JSON, beside its peers."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks import simulation_peers as peers
from benchmarks.harness import peak_megabytes, print_table, seconds
from benchmarks.workloads import VALUES, Desk, desk, loan_book

OBLIGORS, PATHS = 10_000, 100_000
REPEATS_FOR_VARIANCE = 100
Row = tuple[str, str, str]


def peer_seconds(simulate: Callable[[int], np.ndarray], mean: float) -> float:
    """A peer must also get the expected loss right."""
    simulate(100)
    losses = []
    taken = seconds(lambda: losses.append(simulate(PATHS)))
    assert abs(losses[0].mean() - mean) < 6 * losses[0].std() / PATHS**0.5
    return taken


def ratio(ours: float, theirs: float) -> str:
    return f"{theirs / ours:.1f} times ({theirs:.3g} s)"


def rows(at: Desk) -> Iterator[Row]:
    book = loan_book(OBLIGORS)
    run, loans = partial(at.run, portfolio=at.keep(book)), peers.Loans.of(book)
    mean = run(method="normal").expected_loss
    plain = seconds(run, 15)
    yield "Default loss, 10,000 obligors × 100,000 paths", "", f"{plain:.3f} s"
    yield "Peak memory of the process", "500 MB", f"{peak_megabytes():.0f} MB"

    rivals = {"NumPy": peers.numpy_defaults}
    if find_spec("creditriskengine"):
        rivals["creditriskengine"] = peers.creditriskengine_defaults
    for name, rival in rivals.items():
        yield (
            f"Against {name}",
            "100 times",
            ratio(plain, peer_seconds(partial(rival, loans), mean)),
        )
    for name, vectorised in (("scalar", False), ("SIMD, single-precision", True)):
        loop = peer_seconds(partial(peers.compiled_defaults, loans, vectorised=vectorised), mean)
        yield f"Against a compiled {name} loop over obligors", "15 times", ratio(plain, loop)

    migration: dict[str, Any] = {"loss": "migration", "rating_values": VALUES}
    mean = run(**migration, method="normal").expected_loss
    theirs = peer_seconds(partial(peers.numpy_migrations, loans), mean)
    ours = seconds(lambda: run(**migration), 3)
    yield f"Migration loss ({ours:.2f} s) against NumPy", "10 times", ratio(ours, theirs)

    # In turns, so that a change in the machine's speed touches both alike.
    ratios = [seconds(lambda: run(contributions=["position"])) / seconds(run) for _ in range(15)]
    yield (
        "Contributions for every position, over the plain run",
        "at most 2",
        f"{np.median(ratios):.2f}",
    )

    costs = [_variance_times_time(run, tilted) for tilted in (False, True)]
    work = "Variance × time of the 99.9% shortfall, with importance sampling"
    yield work, "50 times smaller", f"{costs[0] / costs[1]:.0f} times"

    large = at.keep(loan_book(1_000_000))
    taken = seconds(lambda: at.run(portfolio=large))
    work = f"1,000,000 obligors × 100,000 paths ({taken:.1f} s): time per obligor over 10,000"
    yield work, "at most 1", f"{taken / 100 / plain:.2f}"
    yield "Peak memory of the process by then", "1,000 MB", f"{peak_megabytes():.0f} MB"


def _variance_times_time(run: Callable[..., Any], tilted: bool) -> float:
    shortfalls: list[float] = []

    def once() -> None:
        result = run(importance_sampling=tilted, seed=len(shortfalls))
        shortfalls.append(result.risk[-1].expected_shortfall)

    return seconds(once, REPEATS_FOR_VARIANCE) * float(np.var(shortfalls))


if __name__ == "__main__":
    with desk() as opened:
        print_table(rows(opened))
