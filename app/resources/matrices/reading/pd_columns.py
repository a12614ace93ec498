"""Finds the PD columns of a master scale (a table of grades and PDs), their horizon and unit."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from app.core.problems import listing
from app.core.warning_codes import Severity, WarningCode
from app.resources.matrices.reading.blocks import horizon_in
from app.resources.matrices.schemas import MatrixValues
from app.tables import Field, Table, read_fractions
from app.tables.fields import count_known
from app.tables.headers import unit_of, words
from app.tables.layout import has_figures
from app.tables.options import option_needed
from app.tables.vocabulary import RATINGS, names

GRADE = Field("rating", RATINGS, names("class, risk class, notch, master scale, klasse, stufe"))
PD = Field("pd", names("probability of default, default probability, default rate"))
FIELDS = (GRADE, PD)

_PD_WORDS = re.compile(
    r"\b(pds?|edf|odr|ausfall(wahrscheinlichkeit|rate)\w*)\b"
    r"|\bdefault (prob|rate|freq)|\bprob\w* (of |de )?(default|defaut)"
)
_LOWER = {"lower", "low", "min", "minimum", "from", "floor", "lb", "von", "untergrenze"}
_UPPER = {"upper", "high", "max", "maximum", "to", "cap", "ub", "bis", "obergrenze"}
_MIDDLE = {"mid", "midpoint", "middle", "mean", "average", "avg", "central"}
_PER_MILLE = re.compile(r"(?i)‰|\b(per|pro)[ _-]?(mille?|mil|thousand|1,?000)\b")
_IN_TITLES = {
    "percent": re.compile(r"(?i)[(\[](in )?(%|per ?cent)[)\]]|\bin (%|per ?cent)"),
    "bps": re.compile(r"(?i)‱|\b(basis.points?|bps?)\b"),
    "permille": _PER_MILLE,
}
_OPEN_HORIZON = re.compile(r"(?i)life|\bcum|multi.?year|to maturity")
_UNIT_OF_ANOTHER = re.compile(
    r"(?i)(spread|margin|lgd|price|yield|weight)s?( are)? \(?(in )?(%|percent|bps?|basis points)"
)
_OWN_UNIT = r"(?i)(%|％|bps?)$"
_MAX_CURVE_YEARS = 30  # a curve of PDs that is numbered further than this is in months


def names_pd(text: str) -> bool:
    """Whether a header or label names a PD, such as `PD 1Y` or `Default rate`."""
    return bool(_PD_WORDS.search(re.sub(r"pd(?=\d)", "pd ", " ".join(words(text)))))


def figure_columns(table: Table) -> list[str]:
    return [header for header in table.headers if has_figures(table, header)]


def pd_columns(
    table: Table, chosen: tuple[str, ...] | None, period: float | None
) -> tuple[tuple[str, ...], float | None]:
    """Return the header of the PD column, or the two headers of lower and upper PD bounds, and the
    PDs' horizon in years if it is known.

    `chosen` and `period` are the user's choice of column and horizon, if any.
    """
    figures = figure_columns(table)
    named = list(chosen or filter(names_pd, figures))
    spans = {name: years for name in named or figures if (years := horizon_in(name))}
    are_bare = len(spans) > 1 and all(name.isdecimal() for name in spans)
    if are_bare and max(spans.values()) > _MAX_CURVE_YEARS:
        spans = {name: months / 12 for name, months in spans.items()}
    if len(set(spans.values())) > 1:
        period = period or 1.0
        if not (named := [name for name, years in spans.items() if abs(years - period) < 1e-6]):
            detail = f"The file has PDs for {listing(spans)}. Choose one with period=, in years."
            choices = (f"{years:g}" for years in sorted(set(spans.values())))
            raise option_needed(detail, "period", choices, row=table.header_row)
        detail = f"Of the PDs for {listing(spans)}, those for {listing(named)} were read."
        detail += f" They were taken to cover {period:g} years. Choose others with period=."
        table.warn(WarningCode.HORIZON_CHOSEN, detail, Severity.MEDIUM if are_bare else None)

    def having(marks: set[str], headers: Sequence[str]) -> list[str]:
        return [name for name in headers if marks.intersection(words(name))]

    lower, upper = having(_LOWER, figures), having(_UPPER, figures)
    central = list(chosen or [name for name in named if name not in lower + upper])
    if not central and lower + upper:
        central = having(_MIDDLE, figures)
        if not central and len(lower) == len(upper) == 1 and lower != upper:
            return (lower[0], upper[0]), period
    central = central or named
    if len(central) > 1:
        central = having(_MIDDLE, central) or central
    if len(central) != 1:
        offered = central or [name for name in figures if not count_known([name], [GRADE])]
        detail = f"Say which of {listing(offered)} holds the grades' PDs, with column=pd:HEADER."
        raise option_needed(
            detail, "column", (f"pd:{name}" for name in offered), row=table.header_row
        )
    if period is None and (period := spans.get(central[0])) not in (None, 1):
        detail = f"The PDs in {central[0]!r} were read as covering {period:g} years; see period=."
        table.warn(WarningCode.PERIOD_ASSUMED, detail)
    if period is None and (texts := list(filter(_OPEN_HORIZON.search, (*central, *table.titles)))):
        detail = f"The file says {texts[0]!r}, but its PDs were read as covering one year."
        table.warn(WarningCode.PD_HORIZON_ASSUMED, f"{detail} Give their years with period=.")
    return (central[0],), period


def read_pds(table: Table, sources: Sequence[str], given: str | None) -> tuple[pl.Series, str]:
    """Return the PDs as fractions, and the unit in which the file wrote them.

    Two `sources` are lower and upper bounds, and give their midpoint. `given` is the user's
    `values` option.
    """
    if given in (MatrixValues.COUNT, MatrixValues.GENERATOR):
        detail = f"A table of grades and PDs does not take values={given}."
        raise option_needed(detail, "values", ("fraction", "percent", "bps"))

    def read(unit: str) -> pl.Series:
        parts = [_in_unit(table, name, given or _unit_in(name) or unit) for name in sources]
        return pl.DataFrame(parts).mean_horizontal(ignore_nulls=False)

    if unit := given or _unit_in(sources[0]):
        return read(unit), unit
    titles = [_UNIT_OF_ANOTHER.sub("", title) for title in table.titles]
    titled = [unit for unit, said in _IN_TITLES.items() if any(map(said.search, titles))]
    own = _own_unit(table, sources, is_titled=len(titled) == 1)
    if own:
        return read(own), own
    if len(titled) == 1:
        detail = f"The PDs were read as {titled[0]}, as the title says; see values=."
        table.warn(WarningCode.UNIT_ASSUMED, detail)
        return read(titled[0]), titled[0]
    if titled:
        detail = "The titles name several units. Give that of the PDs with values=."
        raise option_needed(detail, "values", ("percent", "bps", "fraction"), column=sources[0])
    written = read("fraction")
    if not (written > 1).any():
        return written, "fraction"
    units = ("bps",) if (written > 100).any() else ("percent", "bps")
    if len(units) > 1 and (written % 1 == 0).all() and not (written == 100).any():
        detail = f"The PDs in {sources[0]!r} exceed 1. Give values=percent or values=bps."
        raise option_needed(detail, "values", units, column=sources[0])
    detail = f"The PDs in {sources[0]!r} exceed 1, so they were read as {units[0]}; see values=."
    table.warn(WarningCode.UNIT_ASSUMED, detail)
    return read(units[0]), units[0]


def _in_unit(table: Table, header: str, unit: str) -> pl.Series:
    units = {"pd": "percent" if unit == "permille" else unit}
    in_unit = replace(table, options=replace(table.options, units=units))
    pds = read_fractions(in_unit, header, "pd").alias(header)
    return (pds / 10).zip_with(_is_bare(table, header), pds) if unit == "permille" else pds


def _unit_in(header: str) -> str | None:
    if _PER_MILLE.search(header):
        return "permille"
    return "bps" if "‱" in header else unit_of(header)


def _is_bare(table: Table, header: str) -> pl.Series:
    return ~table.cells[header].str.contains(_OWN_UNIT).fill_null(False)


def _own_unit(table: Table, sources: Sequence[str], is_titled: bool) -> str | None:
    """The unit written in the PD cells themselves (`%` or `bp`), if every non-zero cell has one.

    If only some do, the user must give the unit, unless a title states it (`is_titled`).
    """
    cells = pl.concat([table.cells[header] for header in sources])
    marks = cells.str.extract(_OWN_UNIT)
    if not marks.count():
        return None
    bare = (marks.is_null() & cells.str.contains("[1-9]")).arg_true()
    if bare.is_empty():
        return unit_of(marks.drop_nulls()[0].replace("％", "%"))
    if is_titled:
        return None
    column, index = divmod(bare[0], len(table))
    raise option_needed(
        f"Some PDs have a unit, but not {cells[bare[0]]!r}. Say what such values are with "
        "values=fraction, values=percent or values=bps.",
        "values",
        ("fraction", "percent", "bps"),
        row=table.rows[index],
        column=sources[column],
    )
