"""Detects parallel rating series for one obligor, such as several bonds or long- and short-term
ratings, which would look like migrations if merged in date order.
"""

from collections.abc import Mapping

import polars as pl

from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.tables import Table
from app.tables.headers import key
from app.tables.options import option_needed
from app.tables.vocabulary import names

_KINDS = names(
    "rating type, rating type code, rating sub type, rating type term, rating term, rating scale, "
    "currency type, debt type, seniority, object type rated, rt, rst, rtt, obt"
)
_INSTRUMENTS = names(
    "isin, cusip, cusip number, instrument, instrument id, instrument identifier, instrument name, "
    "issue id, security id, bond id, tranche, facility id, loan id, instname"
)
_KIND_KEYS = frozenset(map(key, _KINDS))
_PARALLEL = _KIND_KEYS.union(map(key, _INSTRUMENTS))


def check_one_sequence(
    table: Table, columns: Mapping[str, tuple[str, ...]], obligors: pl.Series
) -> None:
    """Refuse the file if a column such as `ISIN` or `Rating type` splits an obligor's rows into
    parallel rating series. Only warn if the user chose the obligor column.
    """
    parallel = [
        header
        for header in table.other_columns(columns)
        if key(header) in _PARALLEL or _is_within_countries(table, columns, table.cells[header])
    ]
    # The finest kind of rating comes first, since choosing one often settles the other columns.
    parallel.sort(key=lambda name: (key(name) not in _KIND_KEYS, -table.cells[name].n_unique()))
    for header in parallel:
        cells = table.cells[header]
        value = pl.col("value")
        pairs = pl.DataFrame({"obligor": obligors, "value": cells})
        differs = pairs.select(value != value.drop_nulls().first().over("obligor")).to_series()
        if not differs.any():
            continue
        index = differs.arg_true()[0]
        values = cells.filter(obligors == obligors[index]).drop_nulls().unique(maintain_order=True)
        own = "&".join(f"column=obligor:{part}" for part in columns["obligor"])
        detail = (
            f"The obligor {obligors[index]!r} has ratings for {listing(values, 3)} in {header!r}, "
            f"and a step from one to another would count as a move. Keep one with where={header}:"
            f"{values[0]}, or follow each with {own}&column=obligor:{header}."
        )
        if "obligor" in table.options.columns:
            table.warn(WarningCode.SEQUENCES_MERGED, detail)
            return
        if key(header) in _KIND_KEYS:
            counts = cells.drop_nulls().to_frame("kind").group_by("kind", maintain_order=True).len()
            common = counts.sort("len", descending=True, maintain_order=True)["kind"].head(50)
            option, choices = "where", [f"{header}:{kind}" for kind in common]
        else:
            option, choices = (
                "column",
                [f"obligor:{name}" for name in (header, *columns["obligor"])],
            )
        detail += f" If they are one sequence, give {own}."
        raise option_needed(detail, option, choices, row=table.rows[index], column=header)


def _is_within_countries(
    table: Table, columns: Mapping[str, tuple[str, ...]], cells: pl.Series
) -> bool:
    """Whether a `Country` column was probably mistaken for the obligor, and `cells` names the real
    obligors. That is so if the names recur, outnumber the countries, and each has only one country.
    """
    if [key(header) for header in columns["obligor"]] != ["country"]:
        return False
    pairs = pl.DataFrame({"country": table.cells[columns["obligor"][0]], "name": cells})
    countries, distinct = pairs["country"].n_unique(), cells.n_unique()
    is_text = cells.str.contains(r"\p{L}").all()
    return is_text and 1 < countries < distinct == pairs.n_unique() < len(cells)
