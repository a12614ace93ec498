"""Storing portfolios, and finding the one that a request means."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from app.encoding import digest, json_bytes
from app.portfolios.built_in import BUILT_IN
from app.portfolios.doubts import doubts
from app.portfolios.schemas import PortfolioIn
from app.portfolios.summary import summarise
from app.problems import Notice, located_at
from app.risk.portfolio import Portfolio
from app.storage.store import Collection, Draft, Store


def draft_of(
    portfolio: Portfolio,
    name: str | None,
    origin: dict[str, Any] | None = None,
    notices: Sequence[Notice] = (),
) -> Draft:
    """The positions as Parquet, under a summary to which `origin` adds how they were read."""
    parquet = io.BytesIO()
    portfolio.positions.write_parquet(parquet, compression="zstd", compression_level=1)
    document = {
        "summary": summarise(portfolio) | (origin or {}),
        "warnings": [*notices, *doubts(portfolio)],
        "headers": portfolio.headers,
    }
    return Draft(document, parquet.getvalue(), name)


def _built_in_draft(id: str) -> Draft:
    build, description = BUILT_IN[id]
    return draft_of(build(), id, {"description": description})


PORTFOLIOS = Collection(
    "portfolios", "portfolio", built_ins={id: partial(_built_in_draft, id) for id in BUILT_IN}
)


@dataclass(frozen=True)
class PortfolioHandle:
    """A portfolio that is known by its hash, and costs nothing more until it is loaded."""

    content_hash: str
    load: Callable[[], Portfolio]
    """The positions, from this process's memory where they have been loaded before."""


def resolve_portfolio(
    store: Store, given: str | PortfolioIn, pointer: str = "/portfolio"
) -> PortfolioHandle:
    """A request's portfolio, be it an id or the object itself."""
    if isinstance(given, str):
        stored = store.get(PORTFOLIOS, given, pointer=pointer)
        return PortfolioHandle(stored.content_hash, lambda: store.decoded(stored, _decode))
    content_hash = digest(json_bytes(given.positions))

    def load() -> Portfolio:
        with located_at(pointer):
            return store.remember((PortfolioIn, content_hash), given.build)

    return PortfolioHandle(content_hash, load)


def _decode(document: dict[str, Any], payload: bytes) -> Portfolio:
    return Portfolio(pl.read_parquet(payload), document["headers"])
