"""Reads how an obligor depends on systematic factors: its asset correlation, and a cell that lists
its loadings, as JSON or as in `Energy:0.3; DE:0.2`.

A column for each factor needs no reader here. It is stored as a tag, since no model is known yet.
"""

import json

import polars as pl

from app.core.number_text import bare_numbers, parsed
from app.resources.portfolios.reading.terms.doubts import doubt
from app.resources.portfolios.reading.terms.rates import read_rates
from app.risk.portfolio.loadings import gathered_loadings
from app.tables import Table
from app.tables.headers import key_without_brackets
from app.tables.text import available

_ENTRY = (
    r"""\s*(?<factor>"(?:[^"\\]|\\.)+"|'[^']+'|[^\s:=;|,"'][^:=;|"]*?)\s*[:=]\s*"?"""
    r"""(?<weight>[-+−(]?[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?)(?<percent>\s*%)?\)?"?"""
    r"\s*(?:[;|,\n]|$)"
)


def read_asset_correlations(table: Table, header: str) -> pl.Series:
    """Read a column of asset correlations as fractions."""
    if key_without_brackets(header) in ("correlation", "corr", "correl"):
        reason = "It could also be a default correlation, or a loading, whose square is meant."
        doubt(table, "asset_correlation", header, reason)
    return read_rates(table, header, "asset_correlation")


def read_loadings(table: Table, header: str) -> pl.Series:
    """Read each row's list of factors and weights, in the form in which loadings are stored."""
    cells = available(table, header)
    lists = cells.str.replace(r"(?s)^\{(.*)\}$", "$1").str.strip_chars()
    table.refuse(
        lists.str.replace_all(_ENTRY, "") != "",
        header,
        'is not a list of factors and weights, like Energy:0.3; DE:0.2 or {"Energy": 0.3}',
    )
    found = pl.DataFrame({"entry": lists.str.extract_all(_ENTRY)}).with_row_index("position")
    found = found.filter(pl.col("entry").list.len() > 0).explode("entry")
    factor, weight, percent = found["entry"].str.extract_groups(_ENTRY).struct.unnest()
    digits = bare_numbers(weight.str.replace("(", "-", literal=True).str.replace(",", "."))
    names = {name: _unquoted(name) for name in factor.unique()}
    entries = found.select(
        "position",
        factor=factor.replace(names) if names else factor,
        weight=parsed(digits, ".") / pl.when(percent.is_null()).then(1).otherwise(100),
    )
    return gathered_loadings(entries, cells.is_not_null())


def _unquoted(name: str) -> str:
    if name[0] not in "\"'":
        return name
    try:
        return str(json.loads(name)).strip()
    except ValueError:
        return name[1:-1].strip()
