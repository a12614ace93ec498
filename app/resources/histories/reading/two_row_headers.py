"""Default counts under two rows of headers, such as `BB` over `Obligors` and `Defaults`."""

import re
from dataclasses import replace

import polars as pl

from app.core.warning_codes import WarningCode
from app.resources.histories.reading.columns import DATE, RATING
from app.resources.histories.reading.measures import measure_in
from app.risk.ratings.scale import is_rating
from app.tables import Table
from app.tables.dates import looks_like_date
from app.tables.fields import count_known
from app.tables.layout import is_figure

_COPY = re.compile(r" \(\d+\)$")


def with_joined_headers(table: Table) -> Table:
    """Merge a two-row header into one, such as `BB Obligors` and `BB Defaults`. The second row was
    read either as the first data row or as a title. Other tables are unchanged.
    """
    if len(table) > 1 and (names := _joined_with_first_row(table)):
        table = table.keep(pl.int_range(len(table), eager=True) > 0)
    elif not (names := _joined_with_title(table)):
        return table
    if len({names.get(header, header) for header in table.headers}) < len(table.headers):
        return table
    table.warn(WarningCode.HEADERS_JOINED, "Two rows were read as one header.")
    return replace(
        table,
        cells=table.cells.rename(names),
        stored={names.get(header, header): values for header, values in table.stored.items()},
        unnamed=table.unnamed - names.keys(),
    )


def _is_measure(text: str) -> bool:
    return (found := measure_in(text)) is not None and not found.label


def _joined_with_first_row(table: Table) -> dict[str, str]:
    names, upper, pairs = {}, "", 0
    for header, lower in table.cells.row(0, named=True).items():
        upper = upper if header in table.unnamed else _COPY.sub("", header)
        if lower and upper and lower != upper:
            is_label = not is_figure(lower) or looks_like_date(lower)
            is_pair = _is_measure(lower) or (
                _is_measure(upper) and is_label and not is_figure(upper)
            )
            pairs += is_pair and (_is_measure(lower) or header in table.unnamed)
            names[header] = f"{upper} {lower}".lstrip("^*") if is_pair else lower.lstrip("^*")
        elif lower:
            names[header] = lower.lstrip("^*")
    return names if pairs > 1 else {}


def _joined_with_title(table: Table) -> dict[str, str]:
    """New names for repeated headers, each prefixed with its group's name from the title line
    above: `Defaults (2)` may become `B Defaults`. Empty if there are no such groups.
    """
    stems = {header: _COPY.sub("", header) for header in table.headers}
    repeated = {stem for header, stem in stems.items() if stem != header}
    groups: list[dict[str, str]] = [{}]
    for header, stem in stems.items():
        if stem in repeated:
            groups += [{}] * (stem in groups[-1].values())
            groups[-1][header] = stem
    if len(groups) < 2 or not table.titles:
        return {}
    uppers = _names_in(table.titles[-1], len(groups), not all(map(_is_measure, repeated)))
    return {
        header: f"{upper} {stem}".lstrip("^*")
        for upper, group in zip(uppers, groups, strict=False)
        for header, stem in group.items()
    }


def _names_in(line: str, count: int, are_measures: bool) -> list[str]:
    """Recover `count` names from the upper row of a two-row header, which was read as one `line` of
    text. Returns an empty list unless exactly that many are found.

    The names are quantities such as `obligors` and `defaults` if `are_measures`, and otherwise
    ratings or periods.
    """
    if are_measures:
        cut = re.sub(
            r"(?i)\b(obligors|issuers|firms|defaults|rates?( \(?%\)?)?)(?= |$)", r"\1|", line
        )
        names = [found.name for part in cut.split("|") if (found := measure_in(part.strip()))]
        return [name.replace("_", " ") for name in names] if len(names) == count else []
    names = re.findall(
        r"(?i)(?:grade|rating|class) \d+|\S+(?: (?:grade|yield|rated|to \S+))?", line
    )
    names = list(dict.fromkeys(names))
    rated = [name for name in names if is_rating(name) or looks_like_date(name)]
    own = [name for name in names if not count_known([name], [DATE, RATING])]
    return next((found for found in (rated, own) if len(found) == count), [])
