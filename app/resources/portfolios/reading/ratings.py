"""Reads a portfolio's ratings: from one column, from several agencies' columns, or from cells that
list several.
"""

import re
from collections.abc import Sequence

import polars as pl

from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.resources.portfolios.reading.columns import FIELD
from app.risk.ratings.local_scales import is_any_rating, national_grade
from app.risk.ratings.rules import RatingRule, combine_ratings
from app.risk.ratings.scale import RatingScale, is_rating
from app.tables import Limits, Table, read_ratings
from app.tables.grid import blanked, row_list
from app.tables.headers import alternative_keys, words

_AGENCY = re.compile(r"\b(s p|sp|snp|standard poor|moodys?|mdy|fitch|dbrs|kbra|kroll|scope)\b")
_NOT_LONG_TERM = {"st", "short", "previous", "prior", "old", "original", "initial", "recovery"}
_BETWEEN_RATINGS = r"\s*(?:[/;,|&]|\band\b)\s*"
_MAX_IN_A_CELL = 6


def holds_ratings(table: Table, header: str) -> bool:
    """Whether most of a column's first cells are ratings, on a global or a national scale."""
    sample = table.cells[header].head(5000).drop_nulls().head(50)
    return 2 * sum(map(is_any_rating, sample)) > len(sample)


def surely_ratings(table: Table, header: str) -> bool:
    """Whether a column clearly holds ratings. Single letters such as A, B and C could be any
    classification, so they count only under a header that says rating or grade.
    """
    labels = table.cells[header].head(5000).drop_nulls().unique(maintain_order=True).head(100)
    is_named = not {"rating", "grade"}.isdisjoint(words(header))
    is_plain = any(len(label) > 1 and is_any_rating(label) for label in labels)
    return (is_named or is_plain) and holds_ratings(table, header)


def agency_columns(table: Table) -> list[str]:
    """The headers of the columns that are named after a rating agency and hold its current
    long-term ratings.
    """
    return [
        header
        for header in table.headers
        if _AGENCY.search(" ".join(words(header))) and _NOT_LONG_TERM.isdisjoint(words(header))
        if _has_some_ratings(table.cells[header])
    ]


def _has_some_ratings(cells: pl.Series) -> bool:
    """Whether at least half of a column's distinct values are ratings. Distinct values are counted
    because an agency that rates few positions leaves a placeholder in most rows.
    """
    labels = cells.drop_nulls().unique(maintain_order=True).head(100)
    return 2 * sum(map(is_any_rating, labels)) >= len(labels) > 0


def ratings_of(
    table: Table,
    headers: Sequence[str],
    rule: RatingRule | None,
    scale: RatingScale | None,
    limits: Limits,
) -> pl.Series:
    """Each row's rating from the columns `headers`. With a `rule`, several ratings in different
    columns or within one cell are combined into one.
    """
    columns = [_whole_grades(read_ratings(table, header, limits)) for header in headers]
    if not rule:
        return columns[0]
    parts = [part for column in columns for part in _split(column)]
    if len(parts) == 1:
        return parts[0]
    ratings, warnings = combine_ratings(parts, rule, scale)
    table.warnings.extend(warnings)
    detail = f"Each position has the {rule.replace('_', ' ')} of its ratings in {listing(headers)}."
    table.warn(WarningCode.RATINGS_COMBINED, detail)
    return ratings


def _whole_grades(ratings: pl.Series) -> pl.Series:
    """Turn numeric grades that were saved as floats (`1.0`, `2.0`) back into `1`, `2`."""
    labels = ratings.drop_nulls().unique()
    is_numbered = labels.str.contains(r"^[0-9]+[.,][0-9]+$")
    if not is_numbered.any() or not labels.filter(is_numbered).str.contains(r"[.,]0+$").all():
        return ratings
    return ratings.str.replace(r"^([0-9]+)[.,]0+$", "$1")


def several_ratings(label: str) -> list[str]:
    """Split a cell such as `Aa2/AA/AA-` into its ratings. Returns an empty list unless the cell is
    a list made only of ratings.
    """
    parts = [
        part for part in re.split(_BETWEEN_RATINGS, label) if part not in ("", "-", "--", "NA")
    ]
    is_list = 0 < len(parts) <= _MAX_IN_A_CELL and parts != [label]
    return parts if is_list and all(is_rating(one) or national_grade(one) for one in parts) else []


def _split(ratings: pl.Series) -> list[pl.Series]:
    lists = {label: several_ratings(label) or [label] for label in ratings.drop_nulls().unique()}
    return [
        ratings.replace_strict(
            {label: parts[place] for label, parts in lists.items() if place < len(parts)},
            default=None,
            return_dtype=pl.String,
        ).cast(pl.String)
        for place in range(max(map(len, lists.values()), default=1))
    ]


def without_industries(table: Table, ratings: pl.Series, header: str) -> pl.Series:
    """Blank out the industry names in a mixed column such as `Industry / Rating`, where funds give
    a rating for bonds and an industry for shares. Adds a warning if there are any.
    """
    if "rating" in table.options.columns or not alternative_keys(header) & FIELD["sector"].keys:
        return ratings
    industries = [
        label
        for label in ratings.drop_nulls().unique(maintain_order=True)
        if re.search(r"[^\W\d]{4}", label) and not is_any_rating(label)
    ]
    is_industry = ratings.is_in(industries).fill_null(False)
    if industries:
        table.warn(
            WarningCode.INDUSTRIES_UNRATED,
            f"Taken as unrated, as {header!r} names an industry there: "
            f"{row_list(table.rows.filter(is_industry))} ({listing(industries, 4)}). To keep "
            "such labels, "
            f"upload with column=rating:{header}.",
        )
    return blanked(ratings, is_industry)
