"""What is valid in a portfolio or its file, but deserves a second look."""

from collections.abc import Mapping, Sequence

import polars as pl

from app.problems import Notice, listing
from app.repeats import repeated
from app.risk.portfolio import Portfolio
from app.risk.ratings import DEFAULT, NOTCHES, WITHDRAWN, is_rating, notches_of, parse_rating
from app.tables import Table
from app.tables.dates import holds_dates
from app.tables.grid import row_list
from app.tables.headers import key, words
from app.tables.options import question
from app.tables.text import TRUE
from app.tables.vocabulary import DEFAULT_FLAGS, names

_MANY_POSITIONS = 25
_HINTS = {
    "rating": {"rating"},
    "lgd": {"lgd"},
    "recovery": {"recovery"},
    "pd": {"pd"},
    "obligor": {"obligor", "borrower", "counterparty", "issuer"},
    "sector": {"sector", "industry"},
    "maturity": {"maturity"},
}
_REPORTING_DATES = names(
    "as of, as of date, reporting date, report date, snapshot date, reference date, position date, "
    "cut off date, reporting period, stichtag, date, period, quarter, month, year"
)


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
    if set("ABCD") <= set(labels) and all(len(label) == 1 for label in labels):
        detail = (
            "The ratings look like a bank's own grades, but to an agency C is near default and D "
            "is default. Use a model with these grades, or place each with rating_map."
        )
        notices.append(Notice("grades_look_own", detail))
    if unrated := [label for label in labels if parse_rating(label) == WITHDRAWN]:
        detail = f"Some positions are not rated ({listing(unrated)}). rating_map can rate them."
        notices.append(Notice("unrated_positions", detail))
    if len(ids := repeated(positions["id"].drop_nulls())):
        detail = (
            f"{len(ids):,} of the ids occur more than once, such as "
            f"{listing(ids.head(3))}. Every row counts as a position of its own, and only "
            "the field obligor makes positions default together."
        )
        notices.append(Notice("repeated_ids", detail))
    obligors = positions["obligor"].drop_nulls()
    _, first = portfolio.owners()
    distinct = len(first) - positions["obligor"].null_count()
    if len(obligors) > _MANY_POSITIONS * distinct > 0:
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
        | ({"lgd", "recovery"} if matched.keys() & {"lgd", "recovery"} else set())
    )
    for name, hints in _HINTS.items():
        near = [header for header in left if not hints.isdisjoint(words(header))]
        if near and name not in has and not holds_dates(table, near[0]):
            table.note(
                "column_not_read",
                f"No column was read as the {name}. To use {listing(near[:1])}, upload with "
                f"column={name}:{near[0]}.",
            )
    is_drawn_only = "exposure" in matched and not {"ead", "exposure"} & {
        *words(*matched["exposure"])
    }
    for header in left:
        if is_drawn_only and not {"undrawn", "unused", "unfunded"}.isdisjoint(words(header)):
            detail = f"The exposure is {matched['exposure'][0]!r} alone, without {header!r}."
            table.note("column_not_read", detail)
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


def note_flagged_defaults(table: Table, matched: Mapping[str, Sequence[str]]) -> None:
    """Only a rating or a pd puts a position in default."""
    for header in table.summary(matched).other_columns:
        if key(header) not in map(key, DEFAULT_FLAGS):
            continue
        flagged = table.cells[header].str.to_lowercase().is_in(TRUE).fill_null(False)
        if "rating" in matched:
            ratings = table.cells[matched["rating"][0]]
            labels = ratings.filter(flagged).drop_nulls().unique()
            defaults = [label for label in labels if parse_rating(label) == DEFAULT]
            flagged &= ~ratings.is_in(defaults).fill_null(False)
        if flagged.any():
            table.note(
                "column_not_read",
                f"{header!r} marks a default in {row_list(table.rows.filter(flagged))}, but only a "
                "position's rating or pd counts.",
            )


def check_one_date(table: Table, matched: Mapping[str, Sequence[str]]) -> None:
    """A tape that lists its positions again for each reporting date would count each many times."""
    keys = matched.get("id") or matched.get("obligor")
    chosen = {table.find_header(condition.partition(":")[0]) for condition in table.options.where}
    for header in table.summary(matched).other_columns:
        if not keys or header in chosen or key(header) not in map(key, _REPORTING_DATES):
            continue
        dates = table.cells[header].drop_nulls().unique(maintain_order=True)
        if len(dates) < 2:
            continue
        recurs = table.cells.select(pl.col(header).n_unique().over(keys) > 1).to_series()
        # Dates of origination recur with an obligor too, but few positions share each.
        is_shared = "id" in matched or len(dates) ** 2 <= len(table)
        if is_shared and 2 * recurs.sum() > len(table):
            raise question(
                f"The file lists the same {keys[0]!r} for several values of {header!r} "
                f"({listing(dates, 4)}). Choose one, as in where={header}:{dates[-1]}, or give "
                "each to keep all.",
                "where",
                (f"{header}:{date}" for date in dates.tail(100)),
                row=table.header_row,
                column=header,
            )
