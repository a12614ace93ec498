"""Which column holds which field."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from app.core.problems import Checks, InvalidInput, listing
from app.tables.headers import alternative_keys, key, key_without_brackets
from app.tables.options import question
from app.tables.table import Table


@dataclass(frozen=True)
class Field:
    """Something a file may hold. Names match whatever their case, punctuation and units."""

    name: str
    synonyms: Sequence[str] = ()
    """As good as the name: where two columns bear any of these, the user is asked."""
    fallbacks: Sequence[str] = ()
    """Tried one by one, in order, where no column bears the name or a synonym."""
    required: bool = False
    composite: bool = False
    """Whether the user may name several columns, which together make a key."""
    in_every_row: bool = False
    """Whether each record fills it, which tells the data from a table beside it."""
    role: Literal["id", "name", "quality", "amount"] | None = None
    """What it says of a position. A subtotal has an amount, but lacks a name or a quality."""
    last_resorts: Sequence[str] = ()
    """Names that `match_columns` passes over, and `likely_columns` tries."""

    @cached_property
    def tiers(self) -> list[frozenset[str]]:
        """Keys of headers, from the surest to the least sure."""
        surest = frozenset(map(key, (self.name, *self.synonyms)))
        return [surest, *(frozenset([key(name)]) for name in self.fallbacks)]

    @cached_property
    def keys(self) -> frozenset[str]:
        return frozenset().union(*self.tiers, map(key, self.last_resorts))


def count_known(cells: Iterable[str | None], fields: Sequence[Field]) -> int:
    """How many of the fields a row names, were it the header."""
    if not fields:
        return 0
    texts = [cell for cell in cells if cell]
    keys = {spell(cell) for cell in texts for spell in (key, key_without_brackets)}
    wider = keys.union(*map(alternative_keys, texts))
    return sum(not field.keys.isdisjoint(wider if field.role else keys) for field in fields)


def match_columns(
    table: Table, fields: Sequence[Field], checks: Checks | None = None
) -> dict[str, tuple[str, ...]]:
    """The header of each field that the table has: one, or several for a composite key.

    All questions are asked at once. With `checks` they are added to those and not raised, and each
    field that is in question has an empty tuple.
    """
    matched, asked = _chosen_by_user(table, fields), checks or Checks()
    unwanted = {name for name, headers in matched.items() if not headers}
    # Every field gets its pick of the sure names before any field falls back.
    for tiers in (slice(1), slice(None)):
        for field in fields:
            if field.name in matched:
                continue
            free = _free(table, matched)
            # An empty column must not hide a filled one with a less sure name.
            filled = [header for header in free if table.cells[header].count()]
            fitting = _fitting(filled, field.tiers[tiers])
            if not fitting and tiers.stop is None:
                fitting = _fitting(free, field.tiers)
            if fitting:
                matched[field.name] = ()
                with asked.attempt():
                    matched[field.name] = (the_only(table, field.name, fitting),)
    for field in fields:
        if field.required and (field.name not in matched or field.name in unwanted):
            asked.errors.append(_missing_column(table, field.name))
    if checks is None:
        asked.conclude()
    return {f.name: matched[f.name] for f in fields if f.name in matched.keys() - unwanted}


def likely_columns(table: Table, field: Field, matched: Mapping[str, Sequence[str]]) -> list[str]:
    """The free columns that bear a field's name, be it as a last resort or beside another name."""
    free = [header for header in _free(table, matched) if table.cells[header].count()]
    # `Loan / Value` is no amount, so only names that mean one thing count beside another.
    names = field.keys if field.role == "name" else field.tiers[0]
    return (
        _fitting(free, field.tiers)
        or [header for header in free if alternative_keys(header) & names]
        or _fitting(free, (frozenset([key(name)]) for name in field.last_resorts))
    )


def possible_columns(table: Table, field: Field) -> list[str]:
    """The columns that the user chose for a field, or else all that may turn out to hold it."""
    if field.name not in table.options.columns:
        return likely_columns(table, field, {})
    return [name for name in map(table.find_header, table.options.columns[field.name]) if name]


def _free(table: Table, matched: Mapping[str, Sequence[str]]) -> list[str]:
    return [header for header in table.other_columns(matched) if header not in table.unnamed]


def _missing_column(table: Table, name: str) -> InvalidInput:
    return question(
        f"No column was recognised as the {name}. The file has "
        f"{listing(table.headers, 30)}. Name the right one with column={name}:HEADER.",
        "column",
        (f"{name}:{header}" for header in table.headers),
        row=table.header_row,
    )


def _chosen_by_user(table: Table, fields: Sequence[Field]) -> dict[str, tuple[str, ...]]:
    by_name = {field.name: field for field in fields}
    chosen = {}
    for name, wanted in table.options.columns.items():
        if name not in by_name:
            raise InvalidInput(f"column= names no field {name!r}. It takes {listing(by_name, 30)}.")
        if len(wanted) > 1 and not by_name[name].composite:
            raise InvalidInput(f"column= gives {name} more than one column: {listing(wanted)}.")
        chosen[name] = tuple(_existing(table, name, header) for header in wanted)
    return chosen


def _existing(table: Table, name: str, wanted: str) -> str:
    if header := table.find_header(wanted):
        return header
    raise question(
        f"The file has no column {wanted!r}, only {listing(table.headers, 30)}.",
        "column",
        (f"{name}:{header}" for header in table.headers),
        row=table.header_row,
    )


def _fitting(headers: Sequence[str], tiers: Iterable[frozenset[str]]) -> list[str]:
    for tier in tiers:
        if found := [name for name in headers if {key(name), key_without_brackets(name)} & tier]:
            return found
    return []


def the_only(table: Table, name: str, fitting: list[str]) -> str:
    """The one column that fits a field, or a question. Copies of a column are no rivals."""
    if all(table.cells[header].equals(table.cells[fitting[0]]) for header in fitting[1:]):
        return fitting[0]
    raise question(
        f"Each of the columns {listing(fitting)} could be the {name}. "
        f"Choose one, as in column={name}:{fitting[0]}.",
        "column",
        (f"{name}:{header}" for header in fitting),
        row=table.header_row,
    )
