"""How far sampled contributions lie from the true ones, and how often their intervals cover them.

Arguments: the number of runs for each row, and words that a row's name must contain.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from app.analyses.calculation.result import LossResult
from benchmarks.harness import print_table
from benchmarks.workloads import (
    BANK_MODEL,
    SP_FACTOR,
    VALUES,
    Desk,
    amortising,
    bank_book,
    desk,
    loan_book,
)

HEADERS = (
    "Run",
    "Figure",
    "Total's error",
    "Large: error",
    "worst bias",
    "covered",
    "Small: error",
    "covered",
)
LEVELS = (0.95, 0.99, 0.999)
LARGE = 10
"""So many rows with the largest true contributions count as large, and all others as small."""
EXACT: dict[str, Any] = {"method": "exact"}
HUGE: dict[str, Any] = {
    "method": "monte_carlo",
    "paths": 4_000_000,
    "importance_sampling": True,
    "seed": 10**6,
}
"""The reference where `exact` would sample, or approximate the obligors' losses."""
Request = dict[str, Any]


def cases(at: Desk) -> Iterator[tuple[str, Request, Request]]:
    """Yield a name, a request, and the changes to it that give the reference."""
    example, tilted = {"portfolio": "example-loan-book"}, {"importance_sampling": True}
    yield "`example-loan-book`", example, EXACT
    yield "`example-loan-book`, importance sampling", example | tilted, EXACT
    yield "`example-loan-book`, by sector", example | {"contributions": ["sector"]}, EXACT
    pooled = {"method": "conditional_multinomial"}
    yield "`example-loan-book`, `conditional_multinomial`", example | pooled, EXACT
    yield "`example-loan-book`, 10,000 paths", example | {"paths": 10_000}, EXACT
    independent = {name: SP_FACTOR[name] for name in ("kind", "ratings", "matrix")}
    independent["asset_correlation"] = 0
    yield "`example-loan-book`, no correlation", example | {"model": independent}, EXACT
    yield "The plain book of 10,000", {"portfolio": at.keep(loan_book(10_000))}, EXACT
    yield "200 loans, one a fifth", {"portfolio": at.keep(loan_book(200, 0.2))}, EXACT
    yield "25 loans", {"portfolio": at.keep(loan_book(25))}, EXACT

    book = loan_book(300)
    side = pl.when(pl.int_range(pl.len()) % 4 == 0).then(pl.lit("short")).otherwise(pl.lit("long"))
    yield "300 loans, a quarter hedges", {"portfolio": at.keep(book.with_columns(side=side))}, EXACT
    random = {"portfolio": at.keep(book.with_columns(lgd=0.45, lgd_sd=0.25))}
    yield "300 loans, random LGDs", random, EXACT
    yield "300 loans, random LGDs, importance sampling", random | tilted, EXACT
    migration = {"portfolio": at.keep(book), "loss": "migration", "rating_values": VALUES}
    yield "300 loans, migration", migration, EXACT

    bank = {"model": BANK_MODEL, "contributions": ["position"]}
    loans = bank | {"portfolio": at.keep(amortising(bank_book(400), "annuity")), "horizon": 3}
    yield "Bank book of 400, amortising, 3 years", loans, HUGE
    own = bank | {"portfolio": at.keep(bank_book(1000, own_pds=True))}
    yield "Bank book of 1,000, own PDs", own, HUGE

    pools = pl.DataFrame({"sector": BANK_MODEL["sectors"], "exposure": np.arange(20.0) % 4 + 1})
    for method, count in (("exact", 20), ("conditional_normal", 200_000)):
        book = pools.with_columns(rating=pl.lit("BB"), count=count)
        request = {"model": BANK_MODEL, "portfolio": at.keep(book), "method": method}
        yield f"20 sectors of {count:,} like loans, `{method}`", request, HUGE


def column(result: LossResult, name: str) -> np.ndarray:
    """A field of every row of the result's one list, in the order of the keys."""
    assert result.contributions is not None
    (rows,) = result.contributions.values()
    return np.array([dict(row)[name] for row in sorted(rows, key=lambda row: row["key"] or "")])


def compare(
    truth: LossResult, results: list[LossResult], name: str, level: int
) -> tuple[float, ...]:
    """The columns of the table after its first two, for one measure at one level.

    An error is the root mean square over runs and rows, relative to that of the true values.
    """
    true = column(truth, name)[:, level]
    found = np.array([column(result, name)[:, level] for result in results])
    ends = np.array([column(result, f"{name}_interval")[:, level] for result in results])
    slack = 1e-9 * np.abs(true).max()
    covered = (ends[..., 0] - slack <= true) & (true <= ends[..., 1] + slack)
    order = np.argsort(-np.abs(true))[: np.count_nonzero(np.abs(true) > slack)]
    large, small = np.split(order, [min(LARGE, len(order) // 2)])
    totals = np.array([getattr(result.risk[level], name) for result in results])

    def error(rows: np.ndarray) -> float:
        return float(np.sqrt(np.mean((found - true)[:, rows] ** 2) / np.mean(true[rows] ** 2)))

    return (
        np.sqrt(np.mean((totals / getattr(truth.risk[level], name) - 1) ** 2)),
        error(large),
        max(found.mean(axis=0)[large] / true[large] - 1, key=abs),
        covered[:, large].mean(),
        error(small),
        covered[:, small].mean(),
    )


def rows(at: Desk, runs: int, words: list[str]) -> Iterator[list[str]]:
    for title, fields, reference in cases(at):
        if not all(word in title for word in words):
            continue
        request = {"contributions": ["obligor"], "confidence": LEVELS} | fields
        truth = at.run(**request | reference)
        results = [at.run(**request, seed=seed) for seed in range(runs)]
        for name, label in (("var", "VaR"), ("expected_shortfall", "Shortfall")):
            for level in (0, len(LEVELS) - 1):
                figures = compare(truth, results, name, level)
                yield [title, f"{label} {LEVELS[level]:.1%}", *(f"{one:.1%}" for one in figures)]
                title = ""


if __name__ == "__main__":
    with desk() as opened:
        runs = int(sys.argv[1]) if sys.argv[1:] else 200
        print_table(rows(opened, runs, sys.argv[2:]), HEADERS)
