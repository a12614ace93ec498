"""What a portfolio holds, and what in it deserves a second look."""

from typing import Any

import polars as pl

from app.problems import Notice, listing
from app.risk.portfolio import SCHEMA, TAG_PREFIX, Portfolio
from app.risk.ratings import DEFAULT, NOTCHES, WITHDRAWN, is_rating, notches_of, parse_rating

_MOST_SHARES = 200
_LARGEST = 10
_MANY_POSITIONS = 25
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


def doubts(portfolio: Portfolio) -> list[Notice]:
    """Warnings about positions that are valid, but perhaps not what was meant."""
    positions = portfolio.positions
    labels = positions["rating"].drop_nulls().unique(maintain_order=True).to_list()
    notices = []
    if unknown := [label for label in labels if not is_rating(label)]:
        detail = (
            f"{listing(unknown)}: no agency's notation. A loss request needs a model with such "
            "ratings, or a rating_map that puts them onto the model's."
        )
        notices.append(Notice("unknown_ratings", detail))
    if unrated := [label for label in labels if parse_rating(label) == WITHDRAWN]:
        detail = f"Some positions are not rated ({listing(unrated)}). rating_map can rate them."
        notices.append(Notice("unrated_positions", detail))
    ids = positions["id"].drop_nulls()
    if ids.n_unique() < len(ids):
        repeated = ids.filter(ids.is_duplicated()).unique(maintain_order=True)
        detail = (
            f"{len(repeated):,} of the ids occur more than once, such as "
            f"{listing(repeated.head(3))}. Every row counts as a position of its own, and only "
            "the field obligor makes positions default together."
        )
        notices.append(Notice("repeated_ids", detail))
    obligors = positions["obligor"].drop_nulls()
    if len(obligors) > _MANY_POSITIONS * (distinct := obligors.n_unique()) > 0:
        detail = (
            f"{len(obligors):,} positions belong to only {distinct:,} obligors, such as "
            f"{listing(obligors.head(1))}. Each obligor's positions default together."
        )
        notices.append(Notice("few_obligors", detail))
    return notices + _doubts_about_pd(positions, labels)


def _doubts_about_pd(positions: pl.DataFrame, labels: list[str]) -> list[Notice]:
    """PDs a hundred times too large or too small for their ratings are in the wrong unit."""
    if not positions["pd"].count():
        return []
    spans = {label: span for label in labels if (span := notches_of(label))}
    strong = [label for label, span in spans.items() if span[-1] <= NOTCHES.index("BBB-")]
    weak = [label for label, span in spans.items() if span[0] >= NOTCHES.index("B+")]
    too_high, too_low = positions.select(
        high=pl.col("pd").filter(pl.col("rating").is_in(strong)).median() > 0.03,
        low=pl.col("pd").filter(pl.col("rating").is_in(weak)).median() < 0.002,
    ).row(0)
    if not too_high and not too_low:
        return []
    oddity = "investment grade is above 3%" if too_high else "B and worse is below 0.2%"
    detail = (
        f"The median pd of {oddity}. Check its unit: a file's can be given as unit=pd:percent or "
        "unit=pd:fraction."
    )
    return [Notice("pd_implausible", detail)]
