"""What is valid in a portfolio or its file, but deserves a second look."""

from collections.abc import Mapping, Sequence

import polars as pl

from app.problems import Notice, listing
from app.risk.portfolio import Portfolio
from app.risk.ratings import NOTCHES, WITHDRAWN, is_rating, notches_of, parse_rating
from app.tables import Table
from app.tables.dates import holds_dates
from app.tables.headers import key, words

_MANY_POSITIONS = 25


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
    if ids.hash().n_unique() < len(ids):
        repeated = ids.filter(ids.is_duplicated()).unique(maintain_order=True)
        detail = (
            f"{len(repeated):,} of the ids occur more than once, such as "
            f"{listing(repeated.head(3))}. Every row counts as a position of its own, and only "
            "the field obligor makes positions default together."
        )
        notices.append(Notice("repeated_ids", detail))
    obligors = positions["obligor"].drop_nulls()
    if len(obligors) > _MANY_POSITIONS * (distinct := obligors.hash().n_unique()) > 0:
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


def note_columns_left(table: Table, matched: Mapping[str, Sequence[str]]) -> None:
    """Point out the columns that became tags although they may bear on the loss."""
    left = table.summary(matched).other_columns
    has = (
        matched.keys()
        | table.options.columns.keys()
        | ({"lgd"} if "recovery" in matched else set())
    )
    for name in ("rating", "lgd", "pd", "obligor", "sector", "maturity"):
        near = [header for header in left if name in words(header)]
        if near and name not in has and not holds_dates(table, near[0]):
            table.note(
                "column_not_read",
                f"No column was read as the {name}. To use {listing(near[:1])}, upload with "
                f"column={name}:{near[0]}.",
            )
    for header in left:
        if key(header) in ("currency", "ccy", "currencycode", "wahrung", "devise"):
            currencies = table.cells[header].drop_nulls().unique(maintain_order=True)
            if len(currencies) > 1:
                table.note(
                    "mixed_currencies",
                    f"The column {header!r} names {listing(currencies.head(50))}. Exposures are "
                    "added up as they stand, so they must all be in one currency.",
                )


def note_total_among_positions(table: Table, portfolio: Portfolio) -> None:
    """A total under a label that the reader does not know would double the book."""
    exposures = portfolio.positions["exposure"].to_numpy()
    largest = exposures.max()
    if len(exposures) > 3 and abs(exposures.sum() - 2 * largest) < 1e-4 * largest:
        row = portfolio.positions["row"][int(exposures.argmax())]
        table.note(
            "totals_kept",
            f"The exposure in row {row} is the sum of all the others. It was read as a position: "
            "if it is a total, delete it.",
        )
