"""Stores portfolios, and resolves a request's portfolio from its id or its inline positions."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from app.core.encoding import digest, json_bytes
from app.core.problems import located_at
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.infra.storage.store import Collection, Draft, Store
from app.resources.portfolios.built_in import BUILT_IN
from app.resources.portfolios.schemas import LeftOut, PortfolioIn
from app.resources.portfolios.summary import summarise
from app.resources.portfolios.warnings import portfolio_warnings
from app.risk.portfolio.positions import Portfolio

# Upload warnings that results do not repeat. Whether they still apply depends on the model and the
# request, so each calculation checks the positions again.
_RECHECKED_BY_REQUESTS = {
    WarningCode.UNKNOWN_RATINGS,
    WarningCode.UNRATED_POSITIONS,
    WarningCode.GRADES_LOOK_OWN,
    WarningCode.NATIONAL_RATINGS,
    WarningCode.UNDRAWN_WITHOUT_CCF,
}


def draft_of(
    portfolio: Portfolio,
    name: str | None,
    origin: dict[str, Any] | None = None,
    warnings: Sequence[ResultWarning] = (),
) -> Draft:
    """Prepare a portfolio for storage: its positions as Parquet, with a summary and warnings.

    `origin` holds further summary fields, such as how the uploaded file was read.
    """
    parquet = io.BytesIO()
    portfolio.positions.write_parquet(parquet, compression="zstd", compression_level=1)
    document: dict[str, Any] = {
        "summary": summarise(portfolio) | (origin or {}),
        "warnings": [*warnings, *portfolio.warnings, *portfolio_warnings(portfolio)],
        "headers": portfolio.headers,
    }
    if portfolio.rating_scale:
        document["rating_scale"] = portfolio.rating_scale
    if portfolio.overruled:
        document["overruled_ratings"] = portfolio.overruled
    if portfolio.decimal_mark:
        document["decimal_mark"] = portfolio.decimal_mark
    return Draft(document, parquet.getvalue(), name)


def _built_in_draft(id: str) -> Draft:
    build, description = BUILT_IN[id]
    return draft_of(build(), id, {"description": description})


PORTFOLIOS = Collection(
    "portfolios", "portfolio", built_ins={id: partial(_built_in_draft, id) for id in BUILT_IN}
)


@dataclass(frozen=True)
class PortfolioHandle:
    """A reference to a portfolio: its content hash for cache keys, some metadata, and a function
    that loads the positions only when they are needed.
    """

    content_hash: str
    load: Callable[[], Portfolio]
    """Returns the portfolio, from this process's cache if it has been loaded before."""
    name: str | None = None
    currency: str | None = None
    repeated_warnings: tuple[ResultWarning, ...] = ()
    """Warnings from the upload that are repeated in every result for this portfolio."""
    left_out: tuple[LeftOut, ...] = ()
    amount_unit: str | None = None


def resolve_portfolio(
    store: Store, given: str | PortfolioIn, pointer: str = "/portfolio"
) -> PortfolioHandle:
    """Return a handle to a request's portfolio, given as a stored id or as inline positions.

    Errors are reported at `pointer`, the JSON pointer of the portfolio in the request.
    """
    if isinstance(given, str):
        stored = store.get(PORTFOLIOS, given, pointer=pointer)
        summary = stored.document["summary"]
        rechecked = _rechecked(summary)
        return PortfolioHandle(
            stored.content_hash,
            lambda: store.decoded(stored, _decode),
            stored.name,
            summary.get("currency"),
            tuple(warning for warning in stored.repeated_warnings if warning.code not in rechecked),
            tuple(LeftOut(**part) for part in summary.get("left_out", ())),
            summary.get("amount_unit"),
        )
    rules = [json_bytes([given.obligor_rating, given.rating_scale])]
    has_rules = bool(given.obligor_rating or given.rating_scale)
    content_hash = digest(json_bytes(given.positions), *rules * has_rules)

    def load() -> Portfolio:
        with located_at(pointer):
            return store.remember((PortfolioIn, content_hash), given.build)

    settled = load().warnings if given.obligor_rating else ()
    return PortfolioHandle(content_hash, load, given.name, repeated_warnings=settled)


def _rechecked(summary: dict[str, Any]) -> set[WarningCode]:
    """The codes of the upload's warnings that each calculation works out anew.

    A calculation sees mixed currencies only if the positions hold them. Where they were kept as a
    tag alone, the upload's warning is all there is.
    """
    currencies = [share for share in summary.get("by_currency", ()) if share["key"]]
    if len(currencies) > 1:
        return _RECHECKED_BY_REQUESTS | {WarningCode.MIXED_CURRENCIES}
    return _RECHECKED_BY_REQUESTS


def _decode(document: dict[str, Any], payload: bytes) -> Portfolio:
    sheet, scale = document["summary"].get("sheet"), document.get("rating_scale")
    overruled = tuple(document.get("overruled_ratings", ()))
    positions, mark = pl.read_parquet(payload), document.get("decimal_mark")
    return Portfolio(positions, document["headers"], sheet, scale, overruled, decimal_mark=mark)
