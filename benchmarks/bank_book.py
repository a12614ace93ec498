"""The bank book on one core, from the request to the result's JSON, against NumPy's plain book.

NumPy and each piece of work are timed in turns, so that a change in the machine's speed touches
both alike. Each side's best turn counts, since other users of the host only ever add time.
"""

import io
import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import polars as pl

from benchmarks import simulation_peers as peers
from benchmarks.harness import peak_megabytes, print_table, seconds, service
from benchmarks.workloads import (
    BANK_MODEL,
    VALUES,
    Desk,
    amortising,
    as_parquet,
    bank_book,
    desk,
    loan_book,
)
from tests.support.jobs import job_result

PATHS, PEER_PATHS, TURNS = 100_000, 10_000, 6
MIGRATION: dict[str, Any] = {"loss": "migration", "rating_values": VALUES}
SIMULATIONS: list[tuple[str, bool, dict[str, Any], int]] = [
    ("Bank book, 1 year", False, {}, 25),
    ("Bank book, 5 years", False, {"horizon": 5}, 5),
    ("Own PDs, 1 year", True, {}, 15),
    ("Own PDs, 5 years", True, {"horizon": 5}, 4),
    ("Bank book, migration, 1 year", False, MIGRATION, 8),
]
Row = tuple[str, str, str]


def in_turns(*works: Callable[[], object]) -> list[list[float]]:
    """The times of each piece of work, over several turns."""
    turns = [[seconds(work) for work in works] for _ in range(TURNS)]
    return [list(times) for times in zip(*turns, strict=True)]


def ratio(times: list[float], others: list[float]) -> float:
    return min(times) / min(others)


def simulation_rows(at: Desk) -> Iterator[Row]:
    plain = loan_book(10_000)
    numpy = partial(peers.numpy_defaults, peers.Loans.of(plain), PEER_PATHS)
    theirs, ours = in_turns(numpy, partial(at.run, portfolio=at.keep(plain)))
    yield "NumPy on the plain book", "", f"{min(theirs) * PATHS / PEER_PATHS:.1f} s"
    speed = ratio(theirs, ours) * PATHS / PEER_PATHS
    yield "The plain book", "133 times", f"{speed:.0f} times ({min(ours):.2f} s)"
    for work, own_pds, options, target in SIMULATIONS:
        book = bank_book(own_pds=own_pds)
        books = (book, amortising(book, "linear"), amortising(book, "annuity"))
        runs = [
            partial(at.run, portfolio=at.keep(one), model=BANK_MODEL, **options) for one in books
        ]
        theirs, ours, *repaying = in_turns(numpy, *runs)
        speed = ratio(theirs, ours) * PATHS / PEER_PATHS
        yield work, f"{target} times", f"{speed:.1f} times ({min(ours):.2f} s)"
        slower = " and ".join(f"{ratio(times, ours):.2f}" for times in repaying)
        yield "The same, all linear and all annuities: time over that", "at most 1.3", slower


def inline_rows(at: Desk) -> Iterator[Row]:
    """Each request is the first on its portfolio, so it includes valuing the loans."""
    single = bank_book().unique("obligor", keep="first", maintain_order=True)
    cases: list[tuple[str, pl.DataFrame, int, str]] = [
        ("the bank book, 1 year", bank_book(), 1, "±1% in 0.5 s"),
        ("the bank book, 5 years", bank_book(), 5, "±1% in 2 s"),
        ("own PDs, 1 year", bank_book(own_pds=True), 1, "±1% in 0.5 s"),
        ("own PDs, 5 years", bank_book(own_pds=True), 5, "±1% in 2 s"),
        ("10,000 loans in 20 sectors, 30 years", single.drop("maturity", "lgd_sd"), 30, "±5%"),
        ("the same with maturities and random LGDs", _longer(single), 30, "±5%"),
    ]
    for work, book, years, target in cases:
        times, errors = [], []
        for seed in range(TURNS):
            portfolio = at.keep(book.with_columns(pl.col("exposure") * (1 + years + seed)))
            start = time.perf_counter()
            result = at.run(
                portfolio=portfolio, model=BANK_MODEL, horizon=years, method="auto", seed=seed
            )
            times.append(time.perf_counter() - start)
            risk = result.risk[-1]
            assert risk.var_interval and risk.expected_shortfall_interval
            errors += [
                (risk.var_interval[1] - risk.var_interval[0]) / 2 / risk.var,
                (risk.expected_shortfall_interval[1] - risk.expected_shortfall_interval[0])
                / (2 * risk.expected_shortfall),
            ]
        yield (
            f"Inline `auto` at 99.9%: {work}",
            target,
            f"±{max(errors):.2%} in {median(times):.2f} s",
        )


def _longer(book: pl.DataFrame) -> pl.DataFrame:
    return book.with_columns(pl.col("maturity") * 3)


def size_rows() -> Iterator[Row]:
    """A job on a service with one worker, whose memory is that of the calculation alone."""
    with service() as running:
        running.await_workers()
        times = []
        for obligors in (10_000, 1_000_000):
            client, book = running.client, as_parquet(bank_book(obligors))
            portfolio = client.post("/v1/portfolios", content=io.BytesIO(book), timeout=600).json()[
                "id"
            ]
            request = {"portfolio": portfolio, "model": BANK_MODEL}
            if obligors == 10_000:
                job_result(client, client.post("/v1/simulations", json=request | {"paths": 10}))
            start = time.perf_counter()
            job_result(client, client.post("/v1/simulations", json=request, timeout=600), 900)
            times.append(time.perf_counter() - start)
        work = (
            f"100 times the bank book as a job, 1 year ({times[1]:.0f} s): time per loan over that"
        )
        yield work, "at most 1", f"{times[1] / times[0] / 100:.2f}"
        peaks = [peak_megabytes(pid) for pid in running.api.family()]
        yield "Peak memory of its largest process", "2,000 MB", f"{max(peaks):,.0f} MB"


if __name__ == "__main__":
    with desk() as opened:
        print_table([*simulation_rows(opened), *inline_rows(opened), *size_rows()])
