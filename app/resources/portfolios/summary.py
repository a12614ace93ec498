"""Computes a portfolio's summary: totals, breakdowns by rating and sector, and largest obligors."""

from typing import Any

import numpy as np
import polars as pl

from app.risk.numerics.arrays import Ints, sum_by
from app.risk.portfolio.positions import SCHEMA, TAG_PREFIX, Portfolio
from app.risk.ratings.scale import DEFAULT, NOTCHES, WITHDRAWN, notches_of, parse_rating

_MAX_SHARES = 200
_LARGEST = 10
_PREVIEW = 10
_MAX_TEXT_LENGTH = 200
_TOTAL = pl.col("exposure") * pl.col("count")


def summarise(portfolio: Portfolio) -> dict[str, Any]:
    """The fields of `PortfolioSummary` that follow from the positions alone."""
    positions = portfolio.positions
    fields = [name for name in SCHEMA if name != "row" and positions[name].count()]
    with_lgd = _TOTAL.filter(pl.col("lgd").is_not_null()).sum()
    totals = positions.select(
        exposure=_TOTAL.sum(),
        average_lgd=pl.when(with_lgd > 0).then((_TOTAL * pl.col("lgd")).sum() / with_lgd),
    )
    owner, first = portfolio.owners()
    return totals.row(0, named=True) | {
        "positions": positions.height,
        "obligors": int(positions["count"].to_numpy()[first].sum()),
        "fields": fields,
        "tags": portfolio.tags,
        "by_rating": sorted(_shares(positions, "rating"), key=lambda share: _rank(share["key"])),
        "by_sector": _shares(positions, "sector"),
        "largest_obligors": _largest_obligors(positions, owner, first),
        "preview": [
            {name: row[name] for name in ("row", *fields)}
            | {"tags": {tag: row[TAG_PREFIX + tag] for tag in portfolio.tags}}
            for row in _short(positions.head(_PREVIEW)).to_dicts()
        ],
    }


def _short(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(pl.col(pl.String).str.head(_MAX_TEXT_LENGTH))


def _largest_obligors(positions: pl.DataFrame, owner: Ints, first: Ints) -> list[dict[str, Any]]:
    """The obligors with the largest exposure, with ties in file order.

    `owner` is each position's obligor index and `first` each obligor's first position. A position
    with a `count` is listed once, with the exposure of one of its obligors.
    """
    exposure = sum_by(owner, positions["exposure"].to_numpy())
    threshold = np.sort(exposure)[-_LARGEST:][0]
    candidates = np.flatnonzero(exposure >= threshold)
    largest = candidates[np.argsort(-exposure[candidates], kind="stable")[:_LARGEST]]
    keys = positions[first[largest]].select(key=pl.coalesce("obligor", "id"))
    figures = {"positions": np.bincount(owner)[largest], "exposure": exposure[largest]}
    return _short(keys.hstack(pl.DataFrame(figures))).to_dicts()


def _shares(positions: pl.DataFrame, name: str) -> list[dict[str, Any]]:
    shares = positions.group_by(key=name).agg(positions=pl.len(), exposure=_TOTAL.sum())
    # Threads add in no fixed order, and the last digits would change the content hash.
    shares = shares.with_columns(pl.col("exposure").round_sig_figs(12))
    largest = shares.sort("exposure", "key", descending=[True, False]).head(_MAX_SHARES)
    return _short(largest).to_dicts()


def _rank(label: str | None) -> tuple[int, int, str]:
    """Sort key for rating labels: agency ratings best first, then a bank's own grades (2 before
    10), then default, withdrawn and missing.
    """
    if label is None or parse_rating(label) in (DEFAULT, WITHDRAWN):
        return len(NOTCHES) + 1, 0, label or "~"
    span = notches_of(label)
    return span[0] if span else len(NOTCHES), len(label), label
