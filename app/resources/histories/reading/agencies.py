"""Keeps rating agencies apart in a history. If two agencies' ratings of one obligor were merged in
date order, their disagreements would look like migrations.
"""

import re
from collections.abc import Mapping

import polars as pl

from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.tables import Field, Table
from app.tables.options import option_needed

AGENCY = Field(
    "agency",
    ("rating agency", "agency name", "rating agency name", "cra", "ecai", "nrsro"),
    ("rating source", "rating provider", "agentur", "agence", "ran"),
)

_NAMES = {
    "S&P": r"s ?(&|and|n|_)? ?p\b|standard (&|and) poor",
    "Moody's": r"moody|mdy\b",
    "Fitch": r"fitch",
    "DBRS": r"(morningstar )?dbrs",
    "Scope": r"scope\b",
    "KBRA": r"kbra|kroll",
}
_MOODYS_ONLY = re.compile(r"(\(P\))?((?i:baa|ba|caa|ca)\b|(?i:aa?|baa?|b|caa)[123]|Aaa?\b)")
_NEVER_MOODYS = re.compile(r"(?i)(bbb?|ccc?)\b|(aa?|b) ?(\+|-(?!pd)|\((high|low)\))")
_MAX_AGENCIES = 50


def agency_column(table: Table, columns: Mapping[str, tuple[str, ...]]) -> str | None:
    """The header of the column that names the rating agency, found by its header or its values.
    None if there is none, or if the user switched it off with `column=agency:`.
    """
    if "agency" in columns:
        return columns["agency"][0]
    if "agency" in table.options.columns:
        return None
    for header in table.headers:
        cells = table.cells[header].drop_nulls()
        if cells.head(1000).n_unique() > _MAX_AGENCIES:
            continue
        values = cells.unique()
        known = [name for value in values.head(_MAX_AGENCIES) if (name := _known(value))]
        # An obligor may well be called Moody's Corporation, so agencies must be the majority.
        if len(set(known)) > 1 and 2 * len(known) > len(values):
            return header
    return None


def agency_names(table: Table, header: str) -> pl.Series:
    """Each row's agency, with variants such as `S&P` and `Standard & Poor's` given one spelling."""
    cells = table.cells[header].fill_null("unnamed")
    names: dict[str, str] = {}
    spellings = {
        value: _known(value) or names.setdefault(value.casefold(), value)
        for value in cells.unique(maintain_order=True)
    }
    return cells.replace_strict(spellings)


def warn_of_spellings(table: Table, header: str) -> None:
    """Warn if different spellings were merged into one agency, since labels such as `Fitch` and
    `Fitch National` may stand for different scales.
    """
    written = table.cells[header].drop_nulls().unique(maintain_order=True)
    spellings: dict[str, list[str]] = {}
    for text in written.head(10 * _MAX_AGENCIES):
        spellings.setdefault(_known(text) or text.casefold(), []).append(text)
    if merged := [" = ".join(texts) for texts in spellings.values() if len(texts) > 1]:
        table.warn(
            WarningCode.AGENCIES_MERGED,
            f"Read as one agency: {listing(merged)}. Keep one of them with where={header}:VALUE.",
        )


def warn_of_agencies_without_defaults(table: Table, header: str, defaults: pl.Series) -> None:
    """Warn if some agencies have defaults in the file and others have none, which dilutes pooled
    default rates. Moody's, for one, has no rating for default.

    `defaults` marks the rows of obligors that default.
    """
    agencies = agency_names(table, header)
    if defaults.any() and (silent := set(agencies.unique()) - set(agencies.filter(defaults))):
        table.warn(
            WarningCode.AGENCY_WITHOUT_DEFAULTS,
            f"Unlike the other agencies, {listing(sorted(silent))} has no default in the file, so "
            "pooled default rates may be too low. Name labels that mean default with default=.",
        )


def _known(text: str) -> str | None:
    return next((name for name, form in _NAMES.items() if re.match(form, text.casefold())), None)


def refuse_mixed_notations(
    table: Table, columns: Mapping[str, tuple[str, ...]], obligors: pl.Series
) -> None:
    """Refuse a file without an agency column in which one obligor has both Moody's ratings (`Baa2`)
    and S&P-style ones (`BBB`), since two agencies are probably mixed.
    """
    header = columns["rating"][0]
    ratings = table.cells[header]
    labels = ratings.drop_nulls().unique().to_list()
    moodys, others = (
        [label for label in labels if notation.match(label)]
        for notation in (_MOODYS_ONLY, _NEVER_MOODYS)
    )
    if not moodys or not others or "agency" in table.options.columns:
        return
    rated_by_others = obligors.filter(ratings.is_in(others)).implode()
    mixed = (ratings.is_in(moodys) & obligors.is_in(rated_by_others)).arg_true()
    if len(mixed):
        obligor = obligors[mixed[0]]
        own = ratings.filter(obligors == obligor).drop_nulls().unique(maintain_order=True)
        raise option_needed(
            f"The obligor {obligor!r} has ratings in both Moody's and another agency's notation "
            f"({listing(own)}). Name the column of agencies with column=agency:HEADER, or say "
            "with column=agency: that each obligor's ratings are one sequence.",
            "column",
            ["agency:", *(f"agency:{name}" for name in table.other_columns(columns))],
            row=table.rows[mixed[0]],
            column=header,
        )
