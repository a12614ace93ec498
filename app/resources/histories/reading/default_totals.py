"""Removes the periods, sectors and ratings in a table of default counts that are totals of the
others, such as `All ratings`.
"""

import re
from collections.abc import Sequence

import polars as pl

from app.core.problems import listing
from app.core.warning_codes import Severity, WarningCode
from app.resources.histories.reading.measures import DEFAULTS, OBLIGORS, SURVIVORS
from app.risk.ratings.scale import is_rating, notches_of
from app.tables import Table
from app.tables.dates import looks_like_date

_KEYS = ("period", "sector", "rating")
_PLAIN = re.compile(
    r"(?i)((grand|sub)[ -]?)?(totals?|sum|summe|gesamt)\b.*|.*\btotal|overall|portfolio"
    r"|all( (rat|grade|sector|segment|industr)\w*)?|(weighted|long.term) (average|avg|mean)\b.*"
    r"|st(an)?d.*dev.*"
)
_ALL = re.compile(r"(?i)(overall|all)\b.*")
_STATISTIC = re.compile(r"(?i)(average|avg|mean)\b.*|median|min(imum)?|max(imum)?")
_REMAINDER = re.compile(r"(?i)all (the )?(others?|rest|remaining|else)\b.*")
_SPAN = re.compile(r"(\d{4}) ?(?:[-–/]|to) ?(\d{4})")
_MAX_SUSPECTED_TOTALS = 50
_value, _sum = pl.col("value"), pl.col("sum")
_is_count = pl.col("measure").is_in([OBLIGORS, DEFAULTS, SURVIVORS])


def without_totals(table: Table, figures: pl.DataFrame, grades: Sequence[str]) -> pl.DataFrame:
    """Drop the entries of `figures` (one row per number in the file) whose period, sector or rating
    is a total.

    A sector or rating labelled like a total is checked against the sum of the others. The user's
    own `grades` are not taken for total labels.
    """
    dropped, given = [], {grade.casefold() for grade in grades}
    for key in _KEYS:
        labels = figures[key].drop_nulls().unique(maintain_order=True).to_list()
        named = [
            label
            for label in labels
            if any(pattern.fullmatch(label[:100]) for pattern in (_PLAIN, _ALL, _STATISTIC))
            and not (key == "rating" and label.casefold() in given)
        ]
        groups = _groups(table, key, [label for label in labels if label not in named])
        if not (named or groups) or len(named) + len(groups) == len(labels):
            continue
        if key != "period":
            parts = figures.filter(~pl.col(key).is_in(named + groups).fill_null(False))
            named = _confirmed_totals(
                table, key, labels, _beside_parts(figures, parts, key, named), parts
            )
        figures = figures.filter(~pl.col(key).is_in(named + groups).fill_null(False))
        dropped += named + groups
    if dropped:
        table.warn(
            WarningCode.TOTALS_DROPPED, f"Left out as totals of the others: {listing(dropped)}."
        )
    return figures


def _groups(table: Table, key: str, labels: list[str]) -> list[str]:
    """The labels that span several others, such as `Speculative grade` beside BB and B, or
    `2011-2015` beside single years.
    """
    if key == "rating":
        spans = {label: set(span) for label in labels[:500] if (span := notches_of(label))}
        return [label for label, span in spans.items() if any(span > one for one in spans.values())]
    found = filter(None, map(_SPAN.fullmatch, labels if key == "period" else ()))
    long = {span[0]: (span[1], span[2]) for span in found if int(span[2]) - int(span[1]) > 1}
    years = {label[:4] for label in labels if label not in long and looks_like_date(label[:4])}
    apart = [name for name, (a, b) in long.items() if not any(a <= year <= b for year in years)]
    if years and apart:
        detail = f"Left out, as they are longer than the other periods: {listing(apart)}."
        table.warn(WarningCode.COHORTS_DROPPED, detail)
    return list(long)


def _beside_parts(
    figures: pl.DataFrame, parts: pl.DataFrame, key: str, named: list[str]
) -> pl.DataFrame:
    """Put each number of a suspected total, such as `All ratings`, beside the `sum` and `mean` of
    the numbers that it would summarise.

    `figures` has a row for each number in the file, and `parts` the rows that are not totals. `key`
    is `period`, `rating` or `sector`, and `named` lists the suspected labels in that column.
    """
    by = [name for name in (*_KEYS, "measure") if name != key]
    sums = parts.group_by(by).agg(sum=_value.sum(), mean=_value.mean())
    totals = figures.filter(pl.col(key).is_in(named))
    return totals.join(sums, by, "left", nulls_equal=True, maintain_order="left")


def _confirmed_totals(
    table: Table, key: str, labels: list[str], totals: pl.DataFrame, parts: pl.DataFrame
) -> list[str]:
    """Decide which labels that look like totals, such as `All` or `Average`, really are, by their
    wording or by comparing their numbers with the sum or mean of the other rows.

    Returns the confirmed labels. Doubtful ones stay in the data, with a warning.
    """
    named, others = (one[key].drop_nulls().unique(maintain_order=True) for one in (totals, parts))
    are_rated = key == "rating" and all(map(is_rating, others))
    inner = labels[labels.index(others[0]) : labels.index(others[-1])]
    sums: list[str] = []
    kept: list[str] = []
    for label in named.head(_MAX_SUSPECTED_TOTALS):
        own = totals.filter(pl.col(key) == label).drop_nulls(["value", "sum"])
        counts = own.filter(_is_count)
        if _everywhere(counts, (_value - _sum).abs() <= 0.5):
            sums.append(label)
        elif _REMAINDER.fullmatch(label):
            continue
        elif are_rated or _PLAIN.fullmatch(label[:100]):
            sums.append(label)
        elif _ALL.fullmatch(label):
            (sums if _everywhere(counts, _value >= _sum) else kept).append(label)
        elif label not in inner:  # no statistic stands among what it describes
            is_mean = (_value - pl.col("mean")).abs() <= 0.02 * _value
            (sums if _everywhere(own, is_mean) else kept).append(label)
    if kept:
        table.warn(
            WarningCode.TOTALS_KEPT,
            f"{listing(kept)} was read as a {key}, since its figures are no total of the others. "
            "If it is one, leave it out of the file, or its rows with where_not=HEADER:VALUE.",
        )
    _reconcile(table, key, totals.filter(pl.col(key).is_in(sums), _is_count))
    return sums


def _everywhere(figures: pl.DataFrame, test: pl.Expr) -> bool:
    return len(figures) > 0 and figures.select(test.all()).item()


def _reconcile(table: Table, key: str, totals: pl.DataFrame) -> None:
    if len(apart := totals.filter((_value - _sum).abs() > 0.5)):
        first = apart.row(0, named=True)
        table.warn(
            WarningCode.TOTAL_DIFFERS,
            f"{len(apart):,} of the file's totals differ from the sum of its {key}s. Row "
            f"{table.rows[first['index']]} has {first['value']:,g} {first['measure']} under "
            f"{first[key]!r}, and {first['sum']:,g} were read. The rest may have had no {key}.",
            Severity.MEDIUM,
        )
