"""CreditRisk+ on 100,000 obligors and 20 sectors, on one core, from a stored portfolio to JSON.

Each turn has a newly stored portfolio, so nothing is cached. The peer is Panjer's recursion in
NumPy on losses rounded to a unit, which starts from arrays and gives only the distribution.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from app.risk.portfolio.positions import TAG_PREFIX
from benchmarks.harness import print_table, seconds
from benchmarks.workloads import LGD, Desk, amortising, desk
from tests.support.gamma_poisson import recursion, var_and_shortfall

OBLIGORS, TURNS = 100_000, 5
VARIANCES = {f"Sector {number}": 0.2 + 0.05 * number for number in range(1, 21)}
MODEL = {"kind": "creditrisk_plus", "sector_variances": VARIANCES}
PEER_UNIT, PEER_SIZE = 0.2, 20_000
Row = tuple[str, str, str]


def book(seed: int) -> pl.DataFrame:
    """Lognormal exposures and PDs, and one sector each."""
    rng = np.random.default_rng(seed)
    return pl.DataFrame(
        {
            "exposure": rng.lognormal(size=OBLIGORS),
            "pd": rng.lognormal(np.log(0.01), 1, OBLIGORS).clip(0, 0.5),
            "sector": pl.Series(list(VARIANCES)).gather(rng.integers(0, 20, OBLIGORS)),
        }
    )


def with_columns_of_weights(plain: pl.DataFrame) -> pl.DataFrame:
    """The book with a weight on every sector, in columns of text as an uploaded file has them."""
    weights = np.random.default_rng(0).dirichlet(np.ones(21), OBLIGORS).round(4)
    columns = {TAG_PREFIX + name: weights[:, at] for at, name in enumerate(VARIANCES)}
    return plain.hstack(pl.DataFrame(columns).cast(pl.String))


def with_loan_terms(plain: pl.DataFrame) -> pl.DataFrame:
    rng = np.random.default_rng(0)
    terms = {"lgd": rng.uniform(0.2, 0.7, OBLIGORS), "maturity": rng.uniform(0.25, 10, OBLIGORS)}
    return amortising(plain.with_columns(**terms, lgd_sd=0.2), "linear")


def panjer(plain: pl.DataFrame) -> tuple[float, float]:
    """VaR and shortfall at 99.9%. PDs are adjusted so that rounding keeps the expected loss."""
    losses = plain["exposure"].to_numpy() * LGD / PEER_UNIT
    units = np.maximum(np.rint(losses), 1).astype(int)
    pds = plain["pd"].to_numpy() * losses / units
    weights = np.column_stack([plain["sector"] == name for name in VARIANCES]).astype(float)
    mass = recursion(units, pds, weights, VARIANCES.values(), PEER_SIZE)
    var, shortfall = var_and_shortfall(mass, units @ pds, 0.999)
    return var * PEER_UNIT, shortfall * PEER_UNIT


def rows(at: Desk) -> Iterator[Row]:
    shares: dict[str, Any] = {"contributions": ["position", "factor"]}
    cases: list[tuple[str, str, Callable[[pl.DataFrame], pl.DataFrame], dict[str, Any]]] = [
        ("One sector each", "under 1 s", pl.DataFrame, {}),
        ("The same, with contributions by position and factor", "under 1 s", pl.DataFrame, shares),
        ("Weights on all 20 sectors", "under 1 s", with_columns_of_weights, {}),
        ("The same, with contributions", "", with_columns_of_weights, shares),
        ("One sector each, amortising, with random LGDs", "", with_loan_terms, {}),
        ("The same, with contributions", "", with_loan_terms, shares),
    ]
    for number, (work, target, change, options) in enumerate(cases):
        ids = [at.keep(change(book(number * TURNS + turn))) for turn in range(TURNS)]
        best = min(seconds(partial(at.run, portfolio=id, model=MODEL, **options)) for id in ids)
        yield work, target, f"{best:.2f} s"

    plain = book(0)
    yield "Panjer's recursion in NumPy", "", f"{seconds(partial(panjer, plain)):.2f} s"
    risk = at.run(portfolio=at.keep(plain), model=MODEL).risk[-1]
    var, shortfall = panjer(plain)
    apart = f"{var / risk.var - 1:+.3%} and {shortfall / risk.expected_shortfall - 1:+.3%}"
    yield "Its VaR and shortfall at 99.9%, against the service's", "", apart


if __name__ == "__main__":
    with desk() as at:
        print_table(rows(at))
