"""Works out the layout of a table of default counts: long, wide, or with years across.

Each number in such a table has a measure (obligors, defaults, default rate and so on), a period, a
rating and a sector. Its row gives some of these, and its column's header gives the rest.
"""

from collections import Counter
from dataclasses import dataclass, replace

import polars as pl

from app.core.problems import InvalidInput, listing
from app.resources.histories.reading.columns import DATE, may_name_obligors
from app.resources.histories.reading.content import (
    holds_calendar_dates,
    holds_flags,
    holds_numbers,
    holds_ratings,
    sample,
)
from app.resources.histories.reading.measures import (
    DEFAULTS,
    OBLIGORS,
    RATE,
    SURVIVORS,
    CountHeader,
    may_deny_default,
    measure_in,
)
from app.resources.histories.reading.moves import is_matrix
from app.resources.histories.reading.two_row_headers import with_joined_headers
from app.resources.matrices.reading.rows import COUNT, DESTINATION, ORIGIN, PERIOD, SECTOR
from app.risk.ratings.scale import is_rating
from app.tables import Field, Table, match_columns
from app.tables.dates import looks_like_date
from app.tables.fields import count_known
from app.tables.options import option_needed
from app.tables.reshape import with_sections, with_whole_dates
from app.tables.vocabulary import RATINGS, names

KEYS = (
    Field(
        "period",
        PERIOD.synonyms,
        (*PERIOD.fallbacks, *DATE.synonyms, *DATE.fallbacks, *names("fiscal year, jahr, annee")),
    ),
    Field(
        "rating",
        RATINGS,
        (
            *ORIGIN.synonyms,
            *names("rating bucket, rating band, rating group, risk class, pd band, bucket, class"),
            *names("pd range, pd scale"),
        ),
    ),
    SECTOR,
)
MEASURES = (Field(OBLIGORS), Field(DEFAULTS), Field(RATE), Field(SURVIVORS))
UNSTATED = "unstated"
"""Stands in for the quantity's name when a rating-by-period grid does not say whether its numbers
are defaults or default rates.
"""
TOTAL = "Total"


@dataclass(frozen=True)
class DefaultCountLayout:
    """Where a table of default counts keeps its numbers, and their periods, ratings and sectors."""

    table: Table
    keys: dict[str, str]
    """Maps `period`, `rating`, `sector` and `measure` to the header of the column that labels the
    rows with it, if there is one. A `measure` column says what each row counts, such as obligors or
    defaults.
    """
    figures: dict[str, CountHeader]
    """Maps the header of each column of numbers to its quantity and label: `BB defaults` gives
    (`defaults`, `BB`). The quantity is an empty string if a column of row labels names it instead.
    """
    across: str | None
    """What varies across the columns of numbers: `period`, `rating`, `sector`, or None."""

    @property
    def captions(self) -> dict[str, str]:
        """Maps each column header to the quantity that the column holds, such as `BB defaults` to
        `defaults`. If the quantities are named in a column of row labels, those labels are the
        keys.
        """
        if "measure" in self.keys:
            return row_measures(self.table, self.keys["measure"])
        return {header: measure.name for header, measure in self.figures.items()}

    @property
    def measures(self) -> set[str]:
        return set(self.captions.values())

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        columns: dict[str, tuple[str, ...]] = {key: (name,) for key, name in self.keys.items()}
        for header, measure in self.figures.items():
            name = measure.name if measure.name not in ("", UNSTATED) else "values"
            columns[name] = (*columns.get(name, ()), header)
        return columns


def default_layout(table: Table) -> DefaultCountLayout | None:
    """Return the table's layout if it holds default counts, or None if it holds rating actions or
    transitions.
    """
    chosen = table.options.columns
    if any(chosen.get(field.name) for field in MEASURES):
        return _layout(table)
    others = chosen.keys() - {field.name for field in (*KEYS, *MEASURES)}
    if others or count_known(table.headers, [ORIGIN, DESTINATION]) == 2:
        return None
    if not table.has_header or not _may_hold_defaults(table):
        return None
    trial = replace(table, warnings=[])
    try:
        layout = _layout(trial)
    except InvalidInput:
        if may_name_obligors(table.headers):
            return None
        raise
    if not _is_convincing(layout):
        return None
    table.warnings.extend(trial.warnings)
    return replace(layout, table=replace(layout.table, warnings=table.warnings))


def row_measures(table: Table, header: str) -> dict[str, str]:
    """Map each row label in the column `header` to the quantity that it names, such as `Number of
    defaults` to `defaults`. Labels that name no quantity, or a rating or date as well, are left
    out. At most 20 distinct labels are tried.
    """
    found = {text: measure_in(text) for text in table.cells[header].drop_nulls().unique().head(20)}
    return {text: measure.name for text, measure in found.items() if measure and not measure.label}


def _may_hold_defaults(table: Table) -> bool:
    """A cheap test on the headers and first rows that rules out most files which are not default
    counts.
    """
    top = table.keep(pl.int_range(len(table), eager=True) < 200)
    texts = [*table.headers, *table.titles, *(c for h in top.headers for c in set(sample(top, h)))]
    measures = {found.name for text in texts if (found := measure_in(text))}
    if may_name_obligors(table.headers):
        return OBLIGORS in measures and not measures.isdisjoint({DEFAULTS, RATE})
    return bool(measures) or any(is_rating(name) or looks_like_date(name) for name in table.headers)


def _is_convincing(layout: DefaultCountLayout) -> bool:
    table, measures = layout.table, layout.measures
    if not layout.figures or ("measure" not in layout.keys and is_matrix(table)):
        return False
    counted = [header for header, found in layout.figures.items() if found.name == DEFAULTS]
    only_flags = bool(counted) and all(holds_flags(table, header) for header in counted)
    if may_name_obligors(name for name in table.headers if name not in layout.figures):
        has_both = OBLIGORS in measures and len(measures) > 1
        return has_both and not only_flags and not _has_a_row_per_obligor(layout)
    if measures == {OBLIGORS}:
        return layout.across is not None or count_known(layout.figures, [COUNT]) > 0
    if measures == {UNSTATED}:
        return {"period", "rating"} <= {*layout.keys, layout.across}
    return len(measures) > 1 or layout.across is not None or not only_flags


def _has_a_row_per_obligor(layout: DefaultCountLayout) -> bool:
    """Whether the table lists individual obligors, and not cohorts.

    It does if it has period and rating columns, a column of names such as `Bank`, and over 90% of
    its rows are distinct (name, period) pairs. In a table of cohorts each pair would recur, once
    for every rating.
    """
    table = layout.table
    owners = [name for name in table.other_columns(layout.columns) if may_name_obligors([name])]
    if not owners or not {"period", "rating"} <= layout.keys.keys():
        return False
    return table.cells.select(*owners, layout.keys["period"]).n_unique() > 0.9 * len(table)


def _layout(table: Table) -> DefaultCountLayout:
    table = _with_measure_sections(with_joined_headers(table))
    chosen = dict(table.options.columns)
    if "date" in chosen:
        chosen.setdefault("period", chosen["date"])
    fields = [*KEYS, *(field for field in MEASURES if field.name in chosen)]
    chosen = {field.name: chosen[field.name] for field in fields if field.name in chosen}
    table = replace(table, options=replace(table.options, columns=chosen))
    matched = {name: found[0] for name, found in match_columns(table, fields).items()}
    named = {matched.pop(f.name): CountHeader(f.name, "") for f in MEASURES if f.name in matched}
    table, keys = _keys(table, matched, named)

    free = [name for name in table.headers if name not in (*keys.values(), *named)]
    numeric = [name for name in free if holds_numbers(table, name)]
    if "measure" in keys:
        figures = {name: CountHeader("", name if len(numeric) > 1 else "") for name in numeric}
    else:
        found = {
            name: measure_in(name) for name in free if name in numeric or _is_blank(table, name)
        }
        figures = _with_survivors({name: one for name, one in found.items() if one}, named)
        figures = {name: one for name, one in figures.items() if one.name not in chosen}
        figures = _labelled_or_not(figures, keys) | named or _bare_grid(table, numeric)
    across = _across([measure.label for measure in figures.values()], keys)
    if across:
        figures = {name: one._replace(label=one.label or TOTAL) for name, one in figures.items()}
    return DefaultCountLayout(table, keys, figures, across)


def _with_survivors(
    figures: dict[str, CountHeader], named: dict[str, CountHeader]
) -> dict[str, CountHeader]:
    """Reinterpret a `No defaults` column as survivors if there is also a plain `Defaults` column.
    On its own it is read as the number of defaults.
    """
    plain = {one for name, one in (figures | named).items() if not may_deny_default(name)}
    return {
        name: one._replace(name=SURVIVORS)
        if one.name == DEFAULTS and may_deny_default(name) and one in plain
        else one
        for name, one in figures.items()
    }


def _is_blank(table: Table, header: str) -> bool:
    return not table.cells[header].count()


def _with_measure_sections(table: Table) -> Table:
    """If the table has blocks of rows under headings such as `Obligors` and `Defaults`, turn the
    headings into a column that says what each row counts.
    """
    sectioned = with_sections(table)
    added = [name for name in sectioned.headers if name not in table.headers]
    return sectioned if added and len(row_measures(sectioned, added[0])) > 1 else table


def _keys(
    table: Table, keys: dict[str, str], named: dict[str, CountHeader]
) -> tuple[Table, dict[str, str]]:
    """Find, from their cells, the columns that label each row with its rating, period or quantity
    (`measure`), and add their headers to `keys`.

    `named` holds the columns of numbers that the user chose. Separate year and quarter (or month)
    columns are joined in the returned table.
    """
    part = table.find_header("quarter") or table.find_header("month")
    if part and keys.get("period") == table.find_header("year") is not None:
        table, parts = with_whole_dates(table, part)
        keys["period"] = parts[-1]
    tests = {
        "measure": lambda name: len(set(row_measures(table, name).values())) > 1 and not named,
        "rating": lambda name: holds_ratings(table, name),
        "period": lambda name: holds_calendar_dates(table, name) and _names_no_figure(name),
    }
    for key, test in tests.items():
        free = (name for name in table.headers if name not in (*keys.values(), *named))
        if key not in (*keys, *table.options.columns) and (found := next(filter(test, free), None)):
            keys[key] = found
    return table, keys


def _names_no_figure(header: str) -> bool:
    """Whether a header names neither a quantity (such as obligors or defaults), a rating nor a
    date. Only such a column may be taken for years, since cohort sizes near 2,000 look like years
    too.
    """
    return not (measure_in(header) or is_rating(header) or looks_like_date(header))


def _labelled_or_not(
    figures: dict[str, CountHeader], keys: dict[str, str]
) -> dict[str, CountHeader]:
    """Choose which columns of numbers to read: those whose header has a rating, period or sector
    (`BB defaults`), those whose header has none (`Defaults`), or both kinds.

    A label that is not a rating or date counts only if it occurs with two quantities, such as
    obligors and defaults. So `Obligors at year end` is not a cohort called "end".
    """
    measures = Counter(label for _, label in set(figures.values()))
    labelled = {
        name: one
        for name, one in figures.items()
        if one.label
        and (measures[one.label] > 1 or is_rating(one.label) or looks_like_date(one.label))
    }
    plain = {name: one for name, one in figures.items() if not one.label}
    across = _across([one.label for one in labelled.values()], keys)
    return plain if across is None or (plain and across == "sector") else labelled | plain


def _bare_grid(table: Table, numeric: list[str]) -> dict[str, CountHeader]:
    """Describe the `numeric` columns of a table whose headers are mostly bare ratings or dates,
    such as `BB` or `2020`. Returns an empty dict for any other table.

    Each header maps to a quantity and a label (the header itself). The quantity is defaults or
    default rate if a title says so, and otherwise `UNSTATED`.
    """
    said = next((found.name for title in table.titles if (found := measure_in(title))), UNSTATED)
    labels = [name for name in numeric if is_rating(name) or looks_like_date(name)]
    if 2 * len(labels) <= len(numeric):
        return {}
    return {
        name: CountHeader(said if said in (RATE, DEFAULTS) else UNSTATED, name) for name in numeric
    }


def _across(labels: list[str], keys: dict[str, str]) -> str | None:
    labels = [label for label in labels if label]
    are_dates = 2 * sum(map(looks_like_date, labels)) > len(labels)
    wanted = ("period",) if are_dates else ("rating", "sector")
    return next((key for key in wanted if key not in keys), None) if labels else None


def refuse_rival_columns(layout: DefaultCountLayout) -> None:
    """Ask the user to choose if several columns hold the same quantity (obligors, defaults or
    default rate) in a table whose columns are not split by period, rating or sector.
    """
    for measure, count in Counter(layout.figures.values()).items():
        rivals = [name for name, one in layout.figures.items() if one == measure]
        if count > 1 and measure.name in (OBLIGORS, DEFAULTS, RATE) and not layout.across:
            rivals.sort(key=lambda name: "total" not in name.lower())
            raise option_needed(
                f"Each of the columns {listing(rivals)} could be the {measure.name}. Choose one, "
                f"as in column={measure.name}:{rivals[0]}.",
                "column",
                (f"{measure.name}:{name}" for name in rivals),
                row=layout.table.header_row,
            )
