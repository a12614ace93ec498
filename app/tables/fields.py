"""Matches a table's column headers to the fields that an upload expects, such as `rating`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from app.core.choices import Choice
from app.core.problems import Checks, InvalidInput, listing
from app.tables.headers import alternative_keys, key, key_without_brackets
from app.tables.options import option_needed
from app.tables.table import Table


class FieldRole(Choice):
    """What a field says about a position. `quality` is credit quality: a rating or a PD."""

    ID = "id"
    NAME = "name"
    QUALITY = "quality"
    AMOUNT = "amount"


@dataclass(frozen=True)
class Field:
    """A column that an upload may contain, such as the exposure, with the headers that identify it.

    Headers match regardless of case, punctuation and units.
    """

    name: str
    synonyms: Sequence[str] = ()
    """Headers that rank equally with `name`. If two different columns match, the user must choose.
    """
    fallbacks: Sequence[str] = ()
    """Weaker headers, tried in order when no column matches the name or a synonym."""
    required: bool = False
    composite: bool = False
    """Whether the user may name several columns, which together make a key."""
    in_every_row: bool = False
    """Whether every data row has a value for this field. Such fields tell the main table from a
    look-up table beside it.
    """
    role: FieldRole | None = None
    """The part that the field plays in a portfolio position, which helps to recognise subtotal
    rows: they have an amount but lack an id, a name or a rating.
    """
    last_resorts: Sequence[str] = ()
    """The weakest headers. `match_columns` ignores them, and only `likely_columns` tries them."""
    is_label: bool = False
    """Whether the field holds names or codes, so that a column of fractions is not it."""

    @cached_property
    def tiers(self) -> list[frozenset[str]]:
        """The normalised headers in order of preference: one set for the name and synonyms, and
        then one for each fallback.
        """
        surest = frozenset(map(key, (self.name, *self.synonyms)))
        return [surest, *(frozenset([key(name)]) for name in self.fallbacks)]

    @cached_property
    def keys(self) -> frozenset[str]:
        """All the normalised headers that may identify this field, including the last resorts."""
        return frozenset().union(*self.tiers, map(key, self.last_resorts))


def count_known(cells: Iterable[str | None], fields: Sequence[Field]) -> int:
    """The number of `fields` that have a matching header among `cells`."""
    if not fields:
        return 0
    texts = [cell for cell in cells if cell]
    keys = {spell(cell) for cell in texts for spell in (key, key_without_brackets)}
    wider = keys.union(*map(alternative_keys, texts))
    return sum(not field.keys.isdisjoint(wider if field.role else keys) for field in fields)


def match_columns(
    table: Table, fields: Sequence[Field], checks: Checks | None = None
) -> dict[str, tuple[str, ...]]:
    """Map the name of each field found in the table to its header (several for a composite key).

    The user's `column` options take precedence. Missing required fields and ambiguous matches are
    raised together; if `checks` is given they are added to it instead, and each ambiguous field
    maps to an empty tuple.
    """
    matched, asked = _chosen_by_user(table, fields), checks or Checks()
    unwanted = {name for name, headers in matched.items() if not headers}
    # Match all fields by name and synonym before any field tries its fallbacks.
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
    """The non-empty columns not yet in `matched` that may hold a field, by looser rules than
    `match_columns`: these include `Industry / Rating` headers and the field's `last_resorts`.
    """
    free = [header for header in _free(table, matched) if table.cells[header].count()]
    # `Loan / Value` is a ratio and not an amount, so only unambiguous names count within a header
    # that has a slash.
    names = field.keys if field.role == FieldRole.NAME else field.tiers[0]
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
    hidden = table.unnamed | table.weights
    return [header for header in table.other_columns(matched) if header not in hidden]


def _missing_column(table: Table, name: str) -> InvalidInput:
    return option_needed(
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
    raise option_needed(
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
    """Return the single header in `fitting` for the field `name`, or raise an error that asks the
    user to choose. Columns with identical contents count as one.
    """
    if all(table.cells[header].equals(table.cells[fitting[0]]) for header in fitting[1:]):
        return fitting[0]
    raise option_needed(
        f"Each of the columns {listing(fitting)} could be the {name}. "
        f"Choose one, as in column={name}:{fitting[0]}.",
        "column",
        (f"{name}:{header}" for header in fitting),
        row=table.header_row,
    )
