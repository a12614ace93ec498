"""Which column holds which field."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from app.problems import InvalidInput, listing
from app.tables.headers import key, key_without_brackets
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

    @cached_property
    def tiers(self) -> list[frozenset[str]]:
        """Keys of headers, from the surest to the least sure."""
        surest = frozenset(map(key, (self.name, *self.synonyms)))
        return [surest, *(frozenset([key(name)]) for name in self.fallbacks)]

    @cached_property
    def keys(self) -> frozenset[str]:
        return frozenset().union(*self.tiers)


def count_known(cells: Iterable[str | None], fields: Sequence[Field]) -> int:
    """How many of the fields a row names, were it the header."""
    if not fields:
        return 0
    keys = {spell(cell) for cell in cells if cell for spell in (key, key_without_brackets)}
    return sum(not field.keys.isdisjoint(keys) for field in fields)


def match_columns(table: Table, fields: Sequence[Field]) -> dict[str, tuple[str, ...]]:
    """The header of each field that the table has: one, or several for a composite key."""
    matched = _chosen_by_user(table, fields)
    # Every field gets its pick of the sure names before any field falls back.
    for tiers in (slice(1), slice(None)):
        for field in fields:
            if field.name in matched:
                continue
            taken = {header for headers in matched.values() for header in headers}
            free = [header for header in table.headers if header not in taken | table.unnamed]
            # An empty column must not hide a filled one with a less sure name.
            filled = [header for header in free if table.cells[header].count()]
            fitting = _fitting(filled, field.tiers[tiers])
            if not fitting and tiers.stop is None:
                fitting = _fitting(free, field.tiers)
            if fitting:
                matched[field.name] = (_the_only(table, field, fitting),)
    for field in fields:
        if field.required and not matched.get(field.name):
            raise missing_column(table, field.name)
    return {field.name: matched[field.name] for field in fields if matched.get(field.name)}


def missing_column(table: Table, name: str, alternative: str = "") -> InvalidInput:
    return question(
        f"No column was recognised as the {name}{alternative}. The file has "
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


def _the_only(table: Table, field: Field, fitting: list[str]) -> str:
    """Copies of a column are no rivals."""
    if all(table.cells[header].equals(table.cells[fitting[0]]) for header in fitting[1:]):
        return fitting[0]
    raise question(
        f"Each of the columns {listing(fitting)} could be the {field.name}. "
        f"Choose one, as in column={field.name}:{fitting[0]}.",
        "column",
        (f"{field.name}:{header}" for header in fitting),
        row=table.header_row,
    )
