"""The loan book that the loss benchmarks use, and a way to run requests in this process."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from app.analyses.calculation.inputs import InputResolver
from app.analyses.calculation.request import LossRequest
from app.analyses.calculation.result import LossResult
from app.analyses.losses.service import LossAnalysis
from app.analyses.runner.job import with_job_defaults
from app.analyses.runner.run import AnalysisRun
from app.core.encoding import json_bytes
from app.infra.settings import Settings
from app.infra.storage.database import Database
from app.infra.storage.lru_cache import LruCache
from app.infra.storage.schema import migrate
from app.infra.storage.store import Store
from app.resources.models.built_in import BUILT_IN
from app.resources.portfolios.service import PORTFOLIOS, draft_of
from app.risk.portfolio.positions import Portfolio
from app.runtime import prepare_to_compute

SP_FACTOR = BUILT_IN["sp-factor"]
RATINGS = SP_FACTOR["ratings"]
SHARES = [0.03, 0.07, 0.20, 0.30, 0.22, 0.15, 0.03]
VALUES = [1.02, 1.015, 1.01, 1.0, 0.96, 0.91, 0.76]
LGD = 0.45
BANK_MODEL: dict[str, Any] = {
    "kind": "factor",
    "ratings": RATINGS,
    "matrix": SP_FACTOR["matrix"],
    "asset_correlation": 0.2,
    "sectors": [f"Sector {number}" for number in range(1, 21)],
    "sector_correlation": 0.5,
}


def loan_book(obligors: int, largest_share: float = 0, largest_rating: str = "BBB") -> pl.DataFrame:
    """Lognormal exposures. One name may be made this share of the whole."""
    rng = np.random.default_rng(obligors)
    rating = np.searchsorted(np.cumsum(SHARES), (rng.permutation(obligors) + 0.5) / obligors)
    exposure = rng.lognormal(size=obligors)
    if largest_share:
        rating[0] = RATINGS.index(largest_rating)
        exposure[0] = exposure[1:].sum() * largest_share / (1 - largest_share)
    sectors = pl.Series(BUILT_IN["oecd-coupled"]["sectors"]).gather(rng.integers(0, 6, obligors))
    return pl.DataFrame(
        {"rating": pl.Series(RATINGS).gather(rating), "sector": sectors, "exposure": exposure}
    )


def bank_book(obligors: int = 10_000, own_pds: bool = False) -> pl.DataFrame:
    """Five loans for every two obligors, in 20 sectors, with maturities and random LGDs."""
    rng, loans = np.random.default_rng(obligors), obligors * 5 // 2
    rating = np.searchsorted(np.cumsum(SHARES), (rng.permutation(obligors) + 0.5) / obligors)
    owner = np.append(np.arange(obligors), rng.integers(0, obligors, loans - obligors))
    book = pl.DataFrame(
        {
            "obligor": pl.Series(owner).cast(pl.String),
            "rating": pl.Series(RATINGS).gather(rating[owner]),
            "sector": pl.Series(BANK_MODEL["sectors"]).gather(rng.integers(0, 20, obligors)[owner]),
            "exposure": rng.lognormal(0, 1.5, loans),
            "lgd": rng.uniform(0.2, 0.7, loans),
            "lgd_sd": np.full(loans, 0.2),
            "maturity": rng.uniform(0.25, 10, loans),
        }
    )
    if not own_pds:
        return book
    pd = np.array(SP_FACTOR["matrix"])[rating, -1].clip(1e-4) * rng.lognormal(0, 0.4, obligors)
    return book.drop("rating").with_columns(pd=pd.clip(0, 1)[owner])


def amortising(book: pl.DataFrame, repayment: str) -> pl.DataFrame:
    """The book with every loan repaid in this way, each at a rate of its own."""
    rates = np.random.default_rng(0).uniform(0.02, 0.09, len(book))
    return book.with_columns(repayment=pl.lit(repayment), interest_rate=rates)


def as_parquet(book: pl.DataFrame) -> bytes:
    book.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


class Desk:
    """What a worker does between taking a request and storing its JSON."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self.settings = settings
        self.store = Store(database, LruCache(settings.input_cache_bytes), "default")

    def keep(self, book: pl.DataFrame) -> str:
        return self.store.add(PORTFOLIOS, draft_of(Portfolio.of(book), None)).id

    def run(self, **fields: Any) -> LossResult:
        request = with_job_defaults(LossRequest(**{"model": "sp-factor", "lgd": LGD} | fields))
        analysis = LossAnalysis(request, InputResolver(self.store, self.settings))
        losses = AnalysisRun(analysis, self.store, self.settings).run_here()
        result = analysis.combine(losses)
        json_bytes(result)
        return result


@contextmanager
def desk() -> Iterator[Desk]:
    prepare_to_compute()
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(data_dir=Path(folder), database_url=None, redis_url=None)
        migrate(database := Database(settings))
        yield Desk(settings, database)
        database.close()
