"""Reads a master scale (a table of rating grades and their PDs) as a transition matrix without
migration.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import polars as pl

from app.core.problems import Checks, InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.resources.matrices.reading.axes import heads_columns
from app.resources.matrices.reading.blocks import horizon_in
from app.resources.matrices.reading.pd_columns import (
    GRADE,
    figure_columns,
    names_pd,
    pd_columns,
    read_pds,
)
from app.resources.matrices.reading.rows import COUNT, DESTINATION, ORIGIN
from app.resources.matrices.schemas import TransitionOptions
from app.risk.history.grades import Notation, has_agency_letters
from app.risk.numerics.arrays import Floats
from app.risk.ratings.grade_order import suggested_order
from app.risk.ratings.scale import DEFAULT, NOTCHES, WITHDRAWN, is_rating, notches_of
from app.tables import Field, Limits, Table, match_columns, read_ratings
from app.tables.dates import looks_like_date
from app.tables.fields import count_known
from app.tables.headers import words
from app.tables.layout import has_figures, is_figure
from app.tables.options import option_needed
from app.tables.reshape import transposed

_AGENCY = {"s", "sp", "moody", "moodys", "fitch", "dbrs", "agency", "external", "equivalent"}
_MAX_CHOICES = 50


@dataclass(frozen=True)
class MasterScale:
    """A master scale read from a file: its grades, best first, and their PDs as fractions."""

    table: Table
    columns: dict[str, tuple[str, ...]]
    ratings: list[str]
    pds: Floats
    unit: str
    period: float | None

    def matrix(self) -> Floats:
        """The transition matrix of shape (M, M + 1) in which each of the M grades either stays or
        defaults.
        """
        return np.column_stack([np.diag(1 - self.pds), self.pds])


def as_master_scale(table: Table) -> Table | None:
    """Return the table with one row for each grade if it is a master scale (grades and PDs),
    transposing it if needed. Otherwise return None.
    """
    chosen = table.options.columns
    if chosen.keys() & {"pd", "rating"}:
        return _across_columns(table) or table
    if chosen.keys() & {"from", "to"} or heads_columns(table) or _lists_moves(table):
        return None
    if across := _across_columns(table):
        return across
    figures = figure_columns(table)
    curve = [header for header in figures if header != table.headers[0]]
    by_horizon = all(map(horizon_in, curve))
    are_rated = count_known(table.headers[:1], [GRADE]) or all(
        map(is_rating, table.cells[:, 0].drop_nulls().head(_MAX_CHOICES))
    )
    if any(map(names_pd, figures)) or (are_rated and by_horizon and _rise(table, curve)):
        return table
    # Two columns can be no grid, and no list of moves.
    first, last = table.headers[0], table.headers[-1]
    is_pair = table.cells.width == 2 and last in figures and (are_rated or first not in figures)
    return table if is_pair and not count_known([last], [COUNT]) and not is_rating(last) else None


def read_master_scale(table: Table, query: TransitionOptions, limits: Limits) -> MasterScale:
    """Read and validate the grades and PDs of a table that has one row for each grade."""
    chosen = match_columns(table, [Field("rating"), Field("pd")]) if table.options.columns else {}
    sources, period = pd_columns(table, chosen.get("pd"), query.period)
    header = chosen["rating"][0] if "rating" in chosen else _grade_column(table, sources)
    table = table.keep(
        table.cells.select(pl.any_horizontal(pl.col(header, *sources).is_not_null()))[:, 0]
    )
    table = _without_groups(table, header, limits)
    labels = read_ratings(table, header, limits).str.replace(r"^(\d+)\.0$", "$1")
    _refuse_repeats(table, header, labels)
    pds, unit = read_pds(table, sources, query.values)

    notation = query.notation()
    meaning = [_exit_of(notation, label, pd) for label, pd in zip(labels, pds, strict=True)]
    is_grade = pl.Series([found is None for found in meaning])
    checks = Checks()
    for mask, column, complaint in (
        (labels.is_null(), header, "names no grade"),
        (pds.is_null() & labels.is_not_null(), sources[0], "is not a PD"),
        ((pds < 0) | (pds > 1), sources[0], f"is no probability, read as {unit}"),
    ):
        with checks.attempt(), table.offering_to_leave_out():
            table.refuse(mask & is_grade, column, complaint)
    checks.conclude()
    if not is_grade.any():
        raise InvalidInput(f"The column {header!r} has no grade with a PD below 1.", column=header)

    by_grade = dict(zip(labels.filter(is_grade), pds.filter(is_grade), strict=True))
    ratings = _in_order(table, by_grade, notation)
    if notation.rating_scale != "own" and has_agency_letters(ratings):
        _warn_of_implausible_pds(table, by_grade, unit, period or 1.0)
    _warn_of_assumptions(table, sources, dict(zip(labels, meaning, strict=True)))
    columns = {"rating": (header,), "pd": sources}
    ordered = np.array([by_grade[rating] for rating in ratings])
    return MasterScale(table, columns, ratings, ordered, unit, period)


def _lists_moves(table: Table) -> bool:
    """Whether the table is a from/to list of transitions. `From` and `To` columns of numbers that
    never repeat are the bounds of PD bands instead.
    """
    sides = [name for name in table.headers if count_known([name], [ORIGIN, DESTINATION])]
    return len(sides) > 1 and not all(
        has_figures(table, name) and table.cells[name].drop_nulls().is_unique().all()
        for name in sides
    )


def _rise(table: Table, headers: Sequence[str]) -> bool:
    """Whether the numbers under `headers` never fall from left to right, as in a table of
    cumulative default rates and unlike in a transition matrix.
    """
    if len(headers) < 2:
        return False
    numbers = table.cells.select(
        pl.col(headers).str.replace(",", ".").str.strip_chars("% ").cast(pl.Float64, strict=False)
    )
    return not (np.diff(numbers.to_numpy()) < 0).any()


def _across_columns(table: Table) -> Table | None:
    """Transpose a master scale whose grades are the headers above a row of PDs. Returns None for
    any other layout.
    """
    first, *others = table.headers
    if not (table.has_header and others) or len(table) > _MAX_CHOICES or any(map(names_pd, others)):
        return None
    if any(map(names_pd, table.cells[first].drop_nulls())):
        return transposed(table)
    if len(table) == 1 and all(map(is_rating, table.headers)) and has_figures(table, first):
        labelled = table.cells.select(pl.lit("PD").alias("Rating"), pl.all())
        return transposed(replace(table, cells=labelled))
    return None


def _grade_column(table: Table, sources: Sequence[str]) -> str:
    """Choose a master scale's column of grades, given its PD columns `sources`. A bank's own grades
    are preferred to agency equivalents, and names to row numbers.
    """
    pds = [*sources, *filter(names_pd, figure_columns(table))]
    others = [name for name in table.headers if name not in pds]
    if not others:
        raise InvalidInput("The file has PDs but no column of grades.", row=table.header_row)

    def merit(header: str) -> tuple[bool, ...]:
        cells = table.cells[header].drop_nulls()
        is_named = bool(count_known([header], [GRADE]) or {"grade", "rating"} & set(words(header)))
        is_agencys = bool(_AGENCY.intersection(words(header)))
        is_serial = header in table.unnamed and all(map(is_figure, cells.head(_MAX_CHOICES)))
        is_dated = all(map(looks_like_date, cells.head(_MAX_CHOICES)))
        is_named = is_named and not is_agencys
        is_key = cells.n_unique() == len(table)
        return is_named, not (is_serial or is_dated), is_key

    return max(others, key=merit)


def _without_groups(table: Table, header: str, limits: Limits) -> Table:
    """Drop the summary rows of an agency's table, such as `Investment grade` and `All rated`, with
    a warning.
    """
    labels = read_ratings(table, header, limits).drop_nulls().unique(maintain_order=True)
    spans = {label: set(span) for label in labels if (span := notches_of(label))}
    groups = [
        label
        for label in labels
        if re.match(r"(?i)all\b", label)
        or (label in spans and any(other < spans[label] for other in spans.values()))
    ]
    if not groups or not has_agency_letters(list(spans)):
        return table
    table.warn(
        WarningCode.TOTALS_DROPPED, f"Left out, as they cover other ratings: {listing(groups)}."
    )
    return table.keep(~table.cells[header].is_in(groups).fill_null(False))


def _refuse_repeats(table: Table, header: str, labels: pl.Series) -> None:
    repeats = (~labels.str.to_lowercase().is_first_distinct() & labels.is_not_null()).arg_true()
    if repeats.is_empty():
        return
    row = table.rows[repeats[0]]
    detail = f"Row {row} gives a second PD for the grade {labels[repeats[0]]!r}."
    keys = [
        cells
        for cells in table.cells.drop(header)
        if cells.n_unique() < len(table) == table.cells.select(header, cells.name).n_unique()
        and not names_pd(cells.name)
    ]
    if choices := [
        f"{cells.name}:{value or ''}"
        for cells in keys
        for value in cells.unique(maintain_order=True).head(_MAX_CHOICES)
    ]:
        advice = f"If the file holds several scales, choose one, as in where={choices[0]}."
        raise option_needed(f"{detail} {advice}", "where", choices, row=row, column=header)
    others = [cells.name for cells in table.cells if cells.is_unique().all()]
    if choices := [f"rating:{name}" for name in others if not names_pd(name)]:
        advice = f"If another column holds the grades, name it, as in column={choices[0]}."
        raise option_needed(f"{detail} {advice}", "column", choices, row=row, column=header)
    raise InvalidInput(f"{detail} A master scale has one for each.", row=row, column=header)


def _exit_of(notation: Notation, label: str | None, pd: float | None) -> str | None:
    """Whether a master scale's row stands for `DEFAULT` or `WITHDRAWN`; None for an ordinary grade.
    A `D` with a PD below 1 is an ordinary grade.
    """
    if pd == 1 or label in notation.default:
        return DEFAULT
    meaning = notation.exit_of(label) if label else None
    return None if meaning == DEFAULT and pd is not None else meaning


def _in_order(table: Table, pds: dict[str, float], notation: Notation) -> list[str]:
    """Order a master scale's grades best first: by the option `grades`, or else by the agency
    scale, or else by PD. Warns if the PDs do not rise in that order.
    """
    if notation.grades:
        given = [grade.casefold() for grade in notation.grades]
        if missing := [label for label in pds if label.casefold() not in given]:
            detail = f"The option `grades` lacks {listing(missing)}."
            raise option_needed(detail, "grades", [",".join(sorted(pds, key=pds.__getitem__))])
        order = sorted(pds, key=lambda label: given.index(label.casefold()))
    else:
        order = suggested_order(list(pds)) or list(pds)
        is_agencys = notation.rating_scale != "own" and has_agency_letters(order)
        if not (is_agencys and all(map(is_rating, order))):
            order = sorted(order, key=pds.__getitem__)
    if falling := [worse for better, worse in pairwise(order) if pds[worse] < pds[better]]:
        detail = f"The PD of {listing(falling)} is below that of the grade above."
        table.warn(WarningCode.PDS_OUT_OF_ORDER, detail)
    return order


def _warn_of_implausible_pds(table: Table, pds: dict[str, float], unit: str, years: float) -> None:
    """Warn if the PDs are far too high or low for their agency ratings, which suggests that
    percentages and fractions were confused.
    """
    spans = {label: span for label in pds if (span := notches_of(label))}
    strong = [pds[label] for label, span in spans.items() if span[-1] <= NOTCHES.index("BBB-")]
    weak = [pds[label] for label, span in spans.items() if span[0] >= NOTCHES.index("B+")]
    if strong and max(strong) > 0.03 * years:
        oddity = "An investment grade has a PD above 3%"
    elif weak and max(weak) < 0.002 * years:
        oddity = "B and worse have PDs below 0.2%"
    else:
        return
    detail = f"{oddity} a year, read as {unit}. Check the unit, and give it with values=."
    table.warn(WarningCode.PD_IMPLAUSIBLE, detail)


def _warn_of_assumptions(
    table: Table, sources: Sequence[str], meaning: dict[str, str | None]
) -> None:
    table.warn(
        WarningCode.NO_MIGRATION,
        "The file gives a PD for each grade, and no moves between grades. It was read as a matrix "
        "without migration: an obligor keeps its grade until it defaults. That leaves out "
        "downgrades, which matter beyond one period and to a valuation by rating.",
    )
    if len(sources) > 1:
        detail = f"Each PD is the midpoint of {listing(sources)}. To take one, give column=pd:."
        table.warn(WarningCode.PD_MIDPOINT, detail)
    if defaults := [label for label, found in meaning.items() if found == DEFAULT and label]:
        table.warn(
            WarningCode.DEFAULT_GRADE,
            f"{listing(defaults)} is default itself, and so not among the ratings. A loss "
            "request's `rating_map` can map a portfolio's label to 'default'.",
        )
    if WITHDRAWN in meaning.values():
        table.warn(WarningCode.WITHDRAWN_ROW_DROPPED, "The row of unrated obligors was left out.")
