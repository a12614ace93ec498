"""Computes a portfolio's summary: totals, breakdowns by rating and sector, and largest obligors."""

import math
from typing import Any

import numpy as np
import polars as pl

from app.risk.numerics.arrays import Flags, Ints, sum_by
from app.risk.portfolio.positions import SCHEMA, TAG_PREFIX, TERMS, Portfolio, Side
from app.risk.ratings.scale import DEFAULT, NOTCHES, WITHDRAWN, notches_of, parse_rating

_MAX_SHARES = 200
_LARGEST = 10
_PREVIEW = 10
_MAX_TEXT_LENGTH = 200
_TOTAL = pl.col("exposure") * pl.col("count")


def summarise(portfolio: Portfolio) -> dict[str, Any]:
    """The fields of `PortfolioSummary` that follow from the positions alone.

    A hedge counts as a position, but its amount is only part of `hedged_exposure`.
    """
    positions = portfolio.positions
    fields = [name for name in (*SCHEMA, *TERMS) if name != "row" and portfolio.has(name)]
    if (hedges := portfolio.marked("side", Side.SHORT)).any():
        positions = positions.with_columns(pl.col("exposure") * pl.Series(~hedges))
    with_lgd = _TOTAL.filter(pl.col("lgd").is_not_null()).sum()
    totals = positions.select(
        exposure=_TOTAL.sum(),
        average_lgd=pl.when(with_lgd > 0).then((_TOTAL * pl.col("lgd")).sum() / with_lgd),
    )
    owner, first = portfolio.owners()
    shown = _loadings_as_text(_schedules_as_text(portfolio.positions.head(_PREVIEW)))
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
            for row in _short(shown).to_dicts()
        ],
        **_of_terms(portfolio, positions, hedges),
    }


def _of_terms(portfolio: Portfolio, positions: pl.DataFrame, hedges: Flags) -> dict[str, Any]:
    """The summary's fields for those loan terms that the portfolio has. In `positions`, the
    `hedges` have no exposure.
    """
    found: dict[str, Any] = {}
    if hedges.any():
        found["hedged_exposure"] = _total(portfolio.positions.filter(hedges), "exposure")
    if portfolio.has("undrawn"):
        found["undrawn"] = _total(positions.filter(~hedges), "undrawn")
    if portfolio.has("currency"):
        found["by_currency"] = _shares(positions, "currency")
        if len(found["by_currency"]) == 1:
            found["currency"] = found["by_currency"][0]["key"]
    if portfolio.has("stage"):
        stages = _shares(positions.with_columns(pl.col("stage").cast(pl.String)), "stage")
        found["by_stage"] = sorted(stages, key=lambda share: share["key"] or "~")
    return found


def _total(positions: pl.DataFrame, name: str) -> float:
    """The correctly rounded sum of an amount over all obligors, whatever the order of adding."""
    return math.fsum((positions[name] * positions["count"]).drop_nulls().to_list())


def _schedules_as_text(positions: pl.DataFrame) -> pl.DataFrame:
    if "schedule" not in positions:
        return positions
    texts = [
        steps and "; ".join(f"{time:.6g}: {amount:.12g}" for time, amount in steps)
        for steps in positions["schedule"].to_list()
    ]
    return positions.with_columns(schedule=pl.Series(texts, dtype=pl.String))


def _loadings_as_text(positions: pl.DataFrame) -> pl.DataFrame:
    if "loadings" not in positions:
        return positions
    texts = [
        None if own is None else "; ".join("{factor}: {weight:.6g}".format(**one) for one in own)
        for own in positions["loadings"].to_list()
    ]
    return positions.with_columns(loadings=pl.Series(texts, dtype=pl.String))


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
