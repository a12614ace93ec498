"""How often the 95% intervals of sampled figures cover the true answer."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from app.analyses.calculation.result import LossResult
from benchmarks.harness import print_table
from benchmarks.workloads import BANK_MODEL, Desk, amortising, bank_book, desk, loan_book

HEADERS = ("Run", "VaR 95%", "99%", "99.9%", "Shortfall 95%", "99%", "99.9%")


def truth_of(at: Desk, request: dict[str, Any]) -> LossResult:
    """The exact answer or, where there is none, a far longer stratified run."""
    if request.get("model") is BANK_MODEL:
        return at.run(**request, method="conditional_multinomial", paths=8_000_000, seed=10**9)
    exact = at.run(**request, method="exact")
    assert exact.accuracy.scenarios != "sampled"
    return exact


def coverage(at: Desk, runs: int, exact: LossResult, request: dict[str, Any]) -> list[str]:
    covered = np.zeros((2, len(exact.risk)))
    for seed in range(runs):
        sampled = at.run(**request, seed=seed)
        for level, (truth, risk) in enumerate(zip(exact.risk, sampled.risk, strict=True)):
            for measure, name in enumerate(("var", "expected_shortfall")):
                low, high = getattr(risk, f"{name}_interval")
                covered[measure, level] += low <= getattr(truth, name) <= high
    return [f"{share:.1%}" for share in covered.ravel() / runs]


def rows(at: Desk, runs: int) -> Iterator[list[str]]:
    books: dict[str, dict[str, Any]] = {
        "300 loans, `sp-factor`": {"portfolio": at.keep(loan_book(300)), "lgd": 0.45},
        "`oecd-1200`, 3 years (whole numbers)": {
            "portfolio": "oecd-1200",
            "model": "oecd-coupled",
            "horizon": 3,
        },
        "750 annuities, own PDs, 20 sectors, 2 years": {
            "portfolio": at.keep(amortising(bank_book(300, own_pds=True), "annuity")),
            "model": BANK_MODEL,
            "horizon": 2,
        },
    }
    samplings: dict[str, dict[str, Any]] = {
        "100,000 paths": {},
        "20,000 paths": {"paths": 20_000},
        "20,000 with importance sampling": {"paths": 20_000, "importance_sampling": True},
        "20,000 by `conditional_multinomial`": {
            "paths": 20_000,
            "method": "conditional_multinomial",
        },
    }
    for book, request in books.items():
        truth = truth_of(at, request)
        for name, sampling in samplings.items():
            if request.get("model") is BANK_MODEL and not sampling:
                continue
            yield [f"{book}, {name}", *coverage(at, runs, truth, request | sampling)]


if __name__ == "__main__":
    with desk() as opened:
        print_table(rows(opened, int(sys.argv[1]) if sys.argv[1:] else 2000), HEADERS)
