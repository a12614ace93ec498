"""Strips the letters with which statistical offices flag values, such as `p` for provisional or `b`
for a break in the series.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from app.core.warning_codes import Severity, WarningCode
from app.tables import Table
from app.tables.grid import row_list
from app.tables.headers import words

_MEANINGS = {
    "b": "break in the series",
    "c": "confidential",
    "d": "definition differs",
    "e": "estimated",
    "f": "forecast",
    "i": "imputed",
    "m": "missing",
    "n": "not significant",
    "p": "provisional",
    "r": "revised",
    "s": "estimated",
    "u": "unreliable",
    "z": "not applicable",
}
_SERIOUS_FLAGS = set("bdu")
_LETTERS = "".join(_MEANINGS)
# `5 m` and `5 bn` are amounts, and a number's own reader takes `5 bp`.
_AFTER_NUMBER = rf"[{_LETTERS.replace('m', '').replace('n', '')}]{{1,3}}|n"
_FLAGGED = rf"(?i)^([-+−]?[\d.,]*\d)(?:\s+({_AFTER_NUMBER})|\s*\(([{_LETTERS}]{{1,3}})\)|\s*(\*+))$"
_GAP = rf"(?i)^(?::\s*\(?@?([{_LETTERS}@]{{1,4}})\)?|no data|n\.a|x|…)$"
_FLAG_ALONE = rf"(?i)^\(?[{_LETTERS}]{{1,3}}\)?$"


def without_flags(table: Table) -> Table:
    """Strip statistical flags from the values, so that `7.4 b` becomes `7.4` and `: u` a missing
    value. One warning counts the flags, including those in separate flag columns.
    """
    found: Counter[str] = Counter()
    marked = pl.repeat(False, len(table), eager=True)
    columns = []
    for cells in table.cells:
        flags = cells.str.to_lowercase().str.strip_chars("()")
        if not _holds_flags(table, cells):
            cells, flags = _taken_apart(cells)
        found.update(dict(flags.drop_nulls().value_counts().iter_rows()))
        marked |= flags.is_not_null()
        columns.append(cells)
    if found:
        _warn_of_flags(table, found, table.rows.filter(marked).unique(maintain_order=True))
    return replace(table, cells=pl.DataFrame(columns))


def _holds_flags(table: Table, cells: pl.Series) -> bool:
    """Whether a column holds only statistical flags: mostly flag letters, under a header such as
    `Flags` or under none.
    """
    is_unnamed = cells.name in table.unnamed and table.has_header and cells.name != table.headers[0]
    is_named = not {"flag", "flags"}.isdisjoint(words(cells.name))
    if not (is_named or is_unnamed) or not cells.count():
        return False
    return 2 * cells.str.contains(_FLAG_ALONE).sum() > cells.count() and (
        is_named or cells.null_count() > 0
    )


def _taken_apart(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Split a column into its values and their flags: `7.4 b` gives `7.4` and `b`. A text column is
    returned unchanged, with no flags.
    """
    is_flagged, is_gap = cells.str.contains(_FLAGGED), cells.str.contains(_GAP)
    others = cells.filter(~is_gap)
    is_worded = 2 * others.str.contains(r"^[-+−]?[.,]?\d").sum() < len(others)
    is_worded |= others.is_empty() and bool(cells.str.contains("^[xX]$").all())
    if is_worded or not (is_flagged | is_gap).any():
        return cells, pl.repeat(None, len(cells), dtype=pl.String, eager=True)
    number, *marks = cells.str.extract_groups(_FLAGGED).struct.unnest()
    flags = pl.coalesce(*marks, cells.str.extract(_GAP)).str.to_lowercase().str.strip_chars("@")
    bare = pl.when(~is_gap).then(pl.coalesce(number, cells))
    return pl.select(bare).to_series().alias(cells.name), pl.select(flags).to_series()


def _warn_of_flags(table: Table, found: Counter[str], rows: pl.Series) -> None:
    def meaning(letters: Sequence[str]) -> str:
        return ", ".join(_MEANINGS.get(letter, "see the file's notes") for letter in letters[:3])

    counts = "; ".join(
        f"{times:,} × {flag!r} ({meaning(flag.replace('**', '*'))})"
        for flag, times in found.most_common(8)
    )
    table.warn(
        WarningCode.VALUES_FLAGGED,
        f"Flags were set aside, and the values read as they stand, in {row_list(rows)}: {counts}.",
        Severity.MEDIUM if _SERIOUS_FLAGS.intersection("".join(found)) else Severity.LOW,
    )
