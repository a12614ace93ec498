"""Warnings about a portfolio that is valid but may not be what the user meant."""

from collections.abc import Mapping, Sequence

import polars as pl

from app.core.duplicates import repeated
from app.core.problems import counted, listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.resources.portfolios.reading.ratings import several_ratings
from app.risk.portfolio.positions import Portfolio
from app.risk.ratings.local_scales import national_grade, scale_warning
from app.risk.ratings.scale import NOTCHES, WITHDRAWN, is_rating, notches_of, parse_rating
from app.tables import Table
from app.tables.headers import key
from app.tables.options import question
from app.tables.sums import Amounts
from app.tables.vocabulary import names

_MANY_POSITIONS = 25
_REPORTING_DATES = names(
    "as of, as of date, reporting date, report date, snapshot date, reference date, position date, "
    "cut off date, reporting period, stichtag, date, period, quarter, month, year, "
    "rating date, rating action date, action date, event date"
)


def portfolio_warnings(portfolio: Portfolio) -> list[ResultWarning]:
    """Warnings about unknown or missing ratings, repeated ids, suspiciously few obligors and PDs
    that do not fit their ratings.
    """
    positions = portfolio.positions
    labels = positions["rating"].drop_nulls().unique(maintain_order=True).to_list()
    warnings = []
    scale = portfolio.rating_scale
    if of_scale := None if scale else scale_warning([*labels, *portfolio.overruled]):
        warnings.append(of_scale)
    unknown = [label for label in labels if not is_rating(label)]
    unknown = [label for label in unknown if scale != "agency" or not national_grade(label, True)]
    if unknown and scale != "own" and not of_scale:
        detail = (
            f"{listing(unknown)}: no agency's notation. A loss request needs a model with such "
            "ratings, or a rating_map that puts them onto the model's."
        )
        if portfolio.headers and any(map(several_ratings, unknown)):
            detail += " To choose among the ratings within a cell, upload with rating_rule=."
        warnings.append(ResultWarning(WarningCode.UNKNOWN_RATINGS, detail))
    unrated = [label for label in labels if parse_rating(label) == WITHDRAWN]
    is_bare = pl.col("rating").is_in(unrated) & pl.col("pd").is_null()
    if unrated and len(bare := positions.filter(is_bare)):
        detail = (
            f"There is neither a rating nor a pd for {counted(len(bare), 'position')} "
            f"({listing(unrated)}), with an exposure of "
            f"{(bare['exposure'] * bare['count']).sum():,.12g}. A loss request rates or "
            "excludes such positions with `unrated`."
        )
        warnings.append(ResultWarning(WarningCode.UNRATED_POSITIONS, detail))
    if len(ids := repeated(positions["id"].drop_nulls())):
        detail = (
            f"{len(ids):,} of the ids occur more than once, such as "
            f"{listing(ids.head(3))}. Every row counts as a position of its own, and only "
            "the field obligor makes positions default together."
        )
        warnings.append(ResultWarning(WarningCode.REPEATED_IDS, detail))
    obligors = positions["obligor"].drop_nulls()
    _, first = portfolio.owners()
    distinct = len(first) - positions["obligor"].null_count()
    if len(obligors) > _MANY_POSITIONS * distinct > 0:
        detail = (
            f"{len(obligors):,} positions belong to only {distinct:,} obligors, such as "
            f"{listing(obligors.head(1))}. Each obligor's positions default together."
        )
        warnings.append(ResultWarning(WarningCode.FEW_OBLIGORS, detail))
    return warnings + _pd_warnings(positions, labels)


def _pd_warnings(positions: pl.DataFrame, labels: list[str]) -> list[ResultWarning]:
    """Warn if the PDs are far too high or low for their agency ratings, which suggests that
    percentages and fractions were confused.
    """
    if not positions["pd"].count():
        return []
    spans = {label: span for label in labels if (span := notches_of(label))}
    strong = [label for label, span in spans.items() if span[-1] <= NOTCHES.index("BBB-")]
    weak = [label for label, span in spans.items() if span[0] >= NOTCHES.index("B+")]
    too_high, too_low = positions.select(
        high=pl.col("pd").filter(pl.col("rating").is_in(strong)).median() > 0.03,
        low=pl.col("pd").filter(pl.col("rating").is_in(weak)).median() < 0.002,
    ).row(0)
    if not too_high and not too_low:
        return []
    oddity = "investment grade is above 3%" if too_high else "B and worse is below 0.2%"
    detail = (
        f"The median pd of {oddity}. Check its unit: a file's can be given as unit=pd:percent or "
        "unit=pd:fraction."
    )
    return [ResultWarning(WarningCode.PD_IMPLAUSIBLE, detail)]


def note_total_among_positions(table: Table, portfolio: Portfolio) -> None:
    """Warn if the largest exposure equals the sum of all the others.

    It is probably a total row with an unrecognised label, which would double the portfolio.
    """
    exposures = portfolio.positions["exposure"].to_numpy()
    index = int(exposures.argmax())
    is_sum = abs(exposures.sum() - 2 * exposures[index]) < 1e-4 * exposures[index]
    if table.totals or len(exposures) < 4 or not is_sum:
        return
    # A round amount can equal the sum of a few others by coincidence.
    if index == len(exposures) - 1 or Amounts(exposures).chance(index, range(len(exposures))) < 0.1:
        table.note(
            WarningCode.TOTALS_KEPT,
            f"The exposure in row {portfolio.positions['row'][index]} is the sum of all the "
            "others. It was read as a position: if it is a total, leave it out with where_not=.",
        )


def check_one_date(table: Table, matched: Mapping[str, Sequence[str]]) -> None:
    """Refuse a loan tape that lists the same positions for several reporting dates, which would
    count each many times. The error offers a `where` filter for each date.
    """
    keys = matched.get("id") or matched.get("obligor")
    chosen = {table.find_header(condition.partition(":")[0]) for condition in table.options.where}
    for header in table.other_columns(matched):
        if not keys or header in chosen or key(header) not in map(key, _REPORTING_DATES):
            continue
        dates = table.cells[header].drop_nulls().unique(maintain_order=True)
        if len(dates) < 2:
            continue
        recurs = table.cells.select(pl.col(header).n_unique().over(keys) > 1).to_series()
        # Dates of origination recur with an obligor too, but few positions share each.
        is_shared = "id" in matched or len(dates) ** 2 <= len(table)
        if is_shared and 2 * recurs.sum() > len(table):
            raise question(
                f"The file lists the same {keys[0]!r} for several values of {header!r} "
                f"({listing(dates, 4)}). Choose one, as in where={header}:{dates[-1]}, or give "
                "each to keep all. A history of ratings belongs at /v1/histories.",
                "where",
                (f"{header}:{date}" for date in dates.tail(100).reverse()),
                row=table.header_row,
                column=header,
            )
