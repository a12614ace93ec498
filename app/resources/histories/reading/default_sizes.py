"""Derives each cohort's numbers of obligors and defaults from whichever of obligors, defaults,
survivors and default rate the file gives.
"""

import polars as pl

from app.core.problems import MAX_FAULTS, Checks, Fault, InvalidInput
from app.core.warning_codes import Severity, WarningCode
from app.resources.histories.reading.content import holds_numbers
from app.resources.histories.reading.counts import ask_for_size, assumed_size
from app.resources.histories.reading.default_layouts import DefaultCountLayout
from app.resources.histories.reading.measures import (
    DEFAULTS,
    OBLIGORS,
    RATE,
    SURVIVORS,
    WITHDRAWN,
    may_deny_default,
    may_have_survived,
)
from app.resources.histories.schemas import HistoryOptions
from app.tables import Table
from app.tables.grid import row_list
from app.tables.numbers import PER_UNIT
from app.tables.options import FractionUnit, option_needed

_FEW_DEFAULTS = 5
_obligors, _defaults, _rate = map(pl.col, (OBLIGORS, DEFAULTS, RATE))


def with_sizes(
    layout: DefaultCountLayout, cohorts: pl.DataFrame, query: HistoryOptions
) -> pl.DataFrame:
    """Return the cohorts with `obligors`, `defaults` and `withdrawn` filled in for every row. Empty
    and incomplete cohorts are dropped.
    """
    table = layout.table
    if SURVIVORS in cohorts and OBLIGORS not in cohorts and DEFAULTS in cohorts:
        cohorts = cohorts.with_columns(obligors=pl.col(SURVIVORS) + _defaults.fill_null(0))
    elif SURVIVORS in cohorts and OBLIGORS in cohorts and DEFAULTS not in cohorts:
        cohorts = cohorts.with_columns(defaults=(_obligors - pl.col(SURVIVORS)).clip(0))
    given = {OBLIGORS, DEFAULTS, RATE}.intersection(cohorts.columns)
    checks = Checks()
    with checks.attempt():
        _check_measures(layout, given, query)
    if RATE in given and len(given) < 3:
        with checks.attempt():
            cohorts = _as_fractions(table, cohorts)
    checks.conclude()

    if OBLIGORS not in given and query.cohort_size:
        size = pl.lit(float(assumed_size(table, query.cohort_size)))
        known = pl.col(RATE if RATE in given else DEFAULTS).is_not_null()
        cohorts = cohorts.with_columns(obligors=pl.when(known).then(size))
    elif OBLIGORS not in given:
        cohorts = _with_inferred_sizes(table, cohorts)
    if DEFAULTS not in given:
        cohorts = cohorts.with_columns(defaults=_rate * _obligors)
    elif len(given) == 3:
        _warn_of_other_rates(table, cohorts)
    _warn_of_possible_survivors(layout, cohorts)
    withdrawn = pl.col(WITHDRAWN).fill_null(0) if WITHDRAWN in cohorts else pl.lit(0.0)
    return _checked(layout, _without_blanks(table, cohorts.with_columns(withdrawn=withdrawn)))


def _check_measures(layout: DefaultCountLayout, given: set[str], query: HistoryOptions) -> None:
    table = layout.table
    others = table.other_columns(layout.columns)
    unread = [name for name in others if holds_numbers(table, name) and not layout.across]
    if given.isdisjoint({DEFAULTS, RATE}):
        detail = (
            "No column was recognised as the defaults or the default rate, which a history of "
            "counts needs unless it has ratings `from` and `to`."
        )
        if not unread:
            raise InvalidInput(detail, row=table.header_row)
        whole = [name for name in unread if table.cells[name].str.contains(r"^\d+$").all()]
        choices = [f"{DEFAULTS if name in whole else RATE}:{name}" for name in unread]
        detail += f" Name it, as in column={choices[0]}."
        raise option_needed(detail, "column", choices, row=table.header_row)
    if len(given) > 1 or query.cohort_size:
        return
    what = "default rates" if RATE in given else "numbers of defaults"
    detail = (
        f"The file has {what}, but not the numbers of obligors that they are out of, which tell "
        "chance from correlation. Add these, or name their column with column=obligors:HEADER."
    )
    sizes = [name for name in unread if table.cells[name].str.contains(r"^[1-9][\d, ]*$").all()]
    if sizes and OBLIGORS not in table.options.columns:
        choices = [f"{OBLIGORS}:{name}" for name in (*sizes, "")]
        raise option_needed(detail, "column", choices, row=table.header_row)
    raise ask_for_size(detail, table)


def _warn_of_possible_survivors(layout: DefaultCountLayout, cohorts: pl.DataFrame) -> None:
    most_default = cohorts.select(2 * _defaults.sum() > _obligors.sum()).item()
    ambiguous = {
        OBLIGORS: lambda header: may_have_survived(header) and DEFAULTS in layout.measures,
        DEFAULTS: lambda header: may_deny_default(header) and most_default,
    }
    table = layout.table
    for header, name in layout.captions.items():
        if name in ambiguous and name not in table.options.columns and ambiguous[name](header):
            is_named = not layout.across and "measure" not in layout.keys
            advice = f"give column=survivors:{header}" if is_named else "call them survivors"
            read = "all obligors at the period's start" if name == OBLIGORS else "the defaults"
            table.warn(
                WarningCode.SURVIVORS_POSSIBLE,
                f"{header!r} was read as {read}. If it counts only those who did not default, "
                f"{advice}.",
                Severity.MEDIUM if name == OBLIGORS else Severity.HIGH,
            )
            return


def _as_fractions(table: Table, cohorts: pl.DataFrame) -> pl.DataFrame:
    """Convert the default rates to fractions.

    Rates without a unit are percentages if any exceeds 1, and fractions if percentages would imply
    less than half a default in some cohort. Otherwise the user must give the unit.
    """
    bare = cohorts.filter(pl.col("per_unit").is_null() & (_rate > 0))
    per_unit = PER_UNIT[FractionUnit.FRACTION]
    if (bare[RATE] > 1).any():
        per_unit = PER_UNIT[FractionUnit.PERCENT]
        detail = "The default rates have no unit, and were read as percentages, as some exceed 1."
        table.warn(WarningCode.RATES_AS_PERCENT, detail)
    # Read as a percentage, a rate with rate × obligors below 50 would be under half a default.
    elif len(bare) and not (OBLIGORS in bare and (bare[RATE] * bare[OBLIGORS] < 50).any()):
        raise option_needed(
            f"The default rates, such as {bare[RATE][0]:g}, could be fractions or percentages. Say "
            "which with values=fraction or values=percent.",
            "values",
            ("fraction", "percent"),
            row=table.rows[bare["index"][0]],
        )
    return cohorts.with_columns(_rate / pl.col("per_unit").fill_null(per_unit))


def _with_inferred_sizes(table: Table, cohorts: pl.DataFrame) -> pl.DataFrame:
    """Estimate each cohort's size as its defaults divided by its default rate.

    Cohorts without defaults get a size interpolated from their neighbours, since dropping them
    would overstate the default rates.
    """
    size = pl.when((_rate > 0) & (_defaults > 0)).then(_defaults / _rate)
    nearby = size.interpolate().forward_fill().backward_fill().over("rating", "sector")
    cohorts = cohorts.with_columns(obligors=pl.when(_defaults.is_not_null()).then(nearby))
    table.warn(
        WarningCode.COHORT_SIZES_INFERRED,
        "The file does not say how many obligors there were. Each cohort is taken to be its "
        "defaults divided by its rate, which a rounded rate blurs, and a cohort without a default "
        "to lie between its neighbours in size.",
    )
    return cohorts


def _warn_of_other_rates(table: Table, cohorts: pl.DataFrame) -> None:
    counted = _defaults / _obligors
    apart = min(
        (
            cohorts.filter(
                (_obligors > 0) & ((_rate / per_unit - counted).abs() > 0.1 * counted + 5e-4)
            )
            for per_unit in PER_UNIT.values()
        ),
        key=len,
    )
    if len(apart):
        table.warn(
            WarningCode.RATES_DIFFER,
            f"The file's default rate is not its defaults over its obligors in "
            f"{_rows(table, apart)}. The counts were used.",
        )


def _without_blanks(table: Table, cohorts: pl.DataFrame) -> pl.DataFrame:
    """Resolve blank default counts, and drop the cohorts that are empty or remain incomplete.

    A blank means zero if the file never writes zero defaults, and the lowest count for that rating
    and sector is at most 5. Otherwise it is unknown, as for a year that has not ended.
    """
    are_rare = _defaults.min().over("rating", "sector").fill_null(0) <= _FEW_DEFAULTS
    is_zero = (_obligors > 0) & _defaults.is_null() & are_rare & ~(_defaults == 0).any()
    if len(blank := cohorts.filter(is_zero)):
        detail = f"A blank was read as no default in {_rows(table, blank)}."
        table.warn(WarningCode.BLANKS_AS_ZEROS, detail, Severity.MEDIUM)
        cohorts = cohorts.with_columns(defaults=pl.when(is_zero).then(0.0).otherwise(_defaults))
    is_known = (_obligors.is_not_null() & _defaults.is_not_null()) | (_obligors == 0)
    has_figure = _obligors.is_not_null() | (_defaults > 0)
    if len(partial := cohorts.filter(~is_known.fill_null(False) & has_figure)):
        table.warn(
            WarningCode.COHORTS_DROPPED,
            f"Left out for want of their obligors or their defaults: cohorts in "
            f"{_rows(table, partial)}.",
        )
    return cohorts.filter(is_known & (_obligors + _defaults > 0))


def _checked(layout: DefaultCountLayout, cohorts: pl.DataFrame) -> pl.DataFrame:
    table = layout.table
    if cohorts.is_empty():
        raise InvalidInput("No cohort has both its obligors and its defaults.")
    wrong = cohorts.filter(_defaults + pl.col(WITHDRAWN) > _obligors * (1 + 1e-9))
    if wrong.is_empty():
        return cohorts
    faults = []
    for cohort in wrong.head(MAX_FAULTS).iter_rows(named=True):
        exits = cohort[DEFAULTS] + cohort[WITHDRAWN]
        what = "defaults and withdrawals" if cohort[WITHDRAWN] else "defaults"
        rating = f" in {cohort['rating']!r}" if cohort["rating"] else ""
        detail = f"There are {exits:,g} {what}{rating}, of only {cohort[OBLIGORS]:,g} obligors."
        header = layout.keys.get("period") or layout.keys.get("rating")
        faults.append(Fault(detail, row=table.rows[cohort["index"]], column=header))
    with table.offering_to_leave_out():
        raise InvalidInput(f"Row {faults[0].row}: {faults[0].detail}", faults=faults)


def _rows(table: Table, cohorts: pl.DataFrame) -> str:
    return row_list(table.rows.gather(cohorts["index"].unique().sort()))
