"""What a portfolio holds, in brief."""

from typing import Any

import polars as pl

from app.risk.portfolio import SCHEMA, TAG_PREFIX, Portfolio
from app.risk.ratings import DEFAULT, NOTCHES, WITHDRAWN, notches_of, parse_rating

_MOST_SHARES = 200
_LARGEST = 10
_PREVIEW = 10
_LONGEST_TEXT = 200
_TOTAL = pl.col("exposure") * pl.col("count")


def summarise(portfolio: Portfolio) -> dict[str, Any]:
    positions = portfolio.positions
    fields = [name for name in SCHEMA if name != "row" and positions[name].count()]
    with_lgd = _TOTAL.filter(pl.col("lgd").is_not_null()).sum()
    totals = positions.select(
        exposure=_TOTAL.sum(),
        average_lgd=pl.when(with_lgd > 0).then((_TOTAL * pl.col("lgd")).sum() / with_lgd),
    )
    obligors = _obligors(positions)
    largest = obligors.top_k(_LARGEST, by=["exposure", "row"], reverse=[False, True])
    return totals.row(0, named=True) | {
        "positions": positions.height,
        "obligors": obligors["count"].sum(),
        "fields": fields,
        "tags": portfolio.tags,
        "by_rating": sorted(_shares(positions, "rating"), key=lambda share: _rank(share["key"])),
        "by_sector": _shares(positions, "sector"),
        "largest_obligors": _short(largest.sort("exposure", "row", descending=[True, False]))
        .select("key", "positions", "exposure")
        .to_dicts(),
        "preview": [
            {name: row[name] for name in ("row", *fields)}
            | {"tags": {tag: row[TAG_PREFIX + tag] for tag in portfolio.tags}}
            for row in _short(positions.head(_PREVIEW)).to_dicts()
        ],
    }


def _short(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(pl.col(pl.String).str.head(_LONGEST_TEXT))


def _obligors(positions: pl.DataFrame) -> pl.DataFrame:
    """One row for each obligor, or for each `count` like ones."""
    named = pl.col("obligor").is_not_null()
    alone = positions.lazy().filter(~named)
    grouped = positions.lazy().filter(named).group_by(key="obligor")
    return pl.concat(
        [
            alone.select("row", "count", "exposure", key="id", positions=pl.lit(1, pl.UInt32)),
            grouped.agg(pl.first("row", "count"), pl.sum("exposure"), positions=pl.len()),
        ],
        how="diagonal_relaxed",
    ).collect()


def _shares(positions: pl.DataFrame, name: str) -> list[dict[str, Any]]:
    shares = positions.group_by(key=name).agg(positions=pl.len(), exposure=_TOTAL.sum())
    # Threads add in no fixed order, and the last digits would change the content hash.
    shares = shares.with_columns(pl.col("exposure").round_sig_figs(12))
    largest = shares.sort("exposure", "key", descending=[True, False]).head(_MOST_SHARES)
    return _short(largest).to_dicts()


def _rank(label: str | None) -> tuple[int, int, str]:
    """Agency ratings best first, then a bank's own grades with 2 before 10, then the rest."""
    if label is None or parse_rating(label) in (DEFAULT, WITHDRAWN):
        return len(NOTCHES) + 1, 0, label or "~"
    span = notches_of(label)
    return span[0] if span else len(NOTCHES), len(label), label
