"""Reads a table of obligors and defaults by period and rating into a history without migrations."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from app.core.problems import InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.resources.histories.reading.default_cohorts import cohort_table, read_cohorts
from app.resources.histories.reading.default_layouts import DefaultCountLayout, refuse_rival_columns
from app.resources.histories.reading.default_sizes import with_sizes
from app.resources.histories.reading.measures import DEFAULTS, OBLIGORS, RATE, SURVIVORS, WITHDRAWN
from app.resources.histories.reading.periods import StatedPeriod, count_history, count_summary
from app.resources.histories.schemas import HistoryOptions, UnknownRatings
from app.resources.matrices.reading.blocks import span_in
from app.resources.matrices.reading.labels import (
    NO_RATING,
    are_own_grades,
    codes_in,
    read_labels,
    warn_of_assumed_order,
)
from app.risk.history.counts import NO_MIGRATION, CountHistory
from app.risk.history.grades import Grades, Notation, has_agency_letters
from app.risk.ratings.scale import RatingScale
from app.tables import Limits, Table, read_ratings
from app.tables.grid import row_list
from app.tables.options import option_needed

ONE_POOL = "All"

# In `One-year default rates` the span is the rates', unlike in `Default rates: 10-year history`.
_QUALIFIED_RATE = re.compile(
    r"(?i)(\w+[- ](year|yr|month)|annual|yearly|quarterly|monthly)"
    r"( (cumulative|corporate|global|issuer|observed|cohort))* default (rate|frequenc)"
)


def read_default_counts(
    layout: DefaultCountLayout, query: HistoryOptions, limits: Limits
) -> tuple[CountHistory, dict[str, Any]]:
    """Return the history in a table of default counts, with all survivors on the diagonal, and the
    fields of its `CountSummary`.
    """
    refuse_rival_columns(layout)
    _refuse_without_keys(layout)
    cohorts = with_sizes(layout, read_cohorts(layout, query, limits), query)
    if not cohorts["rating"].count():
        cohorts = cohorts.with_columns(rating=pl.lit(ONE_POOL))
    table, headers = cohort_table(layout, cohorts)
    grades, codes = _coded(table, headers["rating"], cohorts, query, limits)
    rated = codes.is_between(0, grades.default - 1).fill_null(False)
    if not rated.any():
        raise InvalidInput("No cohort starts from a rating.", column=headers["rating"])
    if not rated.all():
        labels = cohorts["rating"].filter(~rated).fill_null("").unique(maintain_order=True)
        table.warn(
            WarningCode.COHORTS_DROPPED,
            f"Left out, as {listing(labels)} are no ratings from which to default: "
            f"{row_list(table.rows.filter(~rated).unique().sort())}.",
        )
    cohorts, origin = cohorts.filter(rated), codes.filter(rated).to_numpy().astype(np.int64)
    obligors, defaults, withdrawn = cohorts.select(OBLIGORS, DEFAULTS, WITHDRAWN).to_numpy().T
    values = np.zeros((len(origin), grades.default + 2))
    values[np.arange(len(origin)), origin] = np.maximum(obligors - defaults - withdrawn, 0)
    values[:, -2], values[:, -1] = defaults, withdrawn
    if withdrawn.any():
        detail = "Those withdrawn during a period were taken out of its obligors."
        table.warn(WarningCode.WITHDRAWALS_REMOVED, detail)
    horizon = _horizon(layout)
    history = count_history(table.keep(rated), headers, query, grades, origin, values, horizon)
    if history.period_months == 3 and not (
        query.period or horizon or table.has_warning(WarningCode.PERIOD_ASSUMED)
    ):
        table.warn(
            WarningCode.PERIOD_ASSUMED,
            "Each cohort's defaults are taken to be those of its own quarter. If they are those "
            "of the year that follows, give period=1.",
        )
    table.warnings.append(NO_MIGRATION)
    summary = dict(layout.table.summary(layout.columns)) | count_summary(history)
    return replace(history, defaults_only=True), summary


def _horizon(layout: DefaultCountLayout) -> StatedPeriod | None:
    """The period over which defaults were counted, if a header or title states it, as
    `One-year default rate` does.
    """
    table, said = layout.table, layout.captions
    texts = [text for text, name in said.items() if name in (DEFAULTS, SURVIVORS)]
    if not table.has_warning(
        WarningCode.RATES_DIFFER
    ):  # else the rate may be annualised, and is not used
        texts += [text for text, name in said.items() if name == RATE]
        texts += [found[0] for title in table.titles if (found := _QUALIFIED_RATE.search(title))]
    spans = ((text, round(12 * (span_in(text) or 0))) for text in texts)
    return next((StatedPeriod(text, months) for text, months in spans if months), None)


def _refuse_without_keys(layout: DefaultCountLayout) -> None:
    if not {"period", "rating"}.isdisjoint((*layout.keys, layout.across)):
        return
    table = layout.table
    detail = "No column was recognised as the periods. Name it with column=period:HEADER."
    if others := table.other_columns(layout.columns):
        raise option_needed(detail, "column", (f"period:{h}" for h in others), row=table.header_row)
    raise InvalidInput("The file has neither periods nor ratings.", row=table.header_row)


def _coded(
    table: Table, header: str, cohorts: pl.DataFrame, query: HistoryOptions, limits: Limits
) -> tuple[Grades, pl.Series]:
    """Return the rating scale, and each cohort's rating as an index on it (null for an unknown
    label).

    The order of a bank's own grades is assumed with a warning and not asked for, as it hardly
    matters without migrations.
    """
    labels = read_ratings(table, header, limits).drop_nulls().unique(maintain_order=True).to_list()
    if labels == [ONE_POOL] and not query.grades:
        detail = f"The file has no ratings, so its obligors are one pool, rated {ONE_POOL!r}."
        table.warn(WarningCode.ONE_POOL, detail)
        return Grades((ONE_POOL,), own=True), pl.repeat(0, len(table), eager=True)
    notation = _with_d_as_a_grade(query.notation(), labels, cohorts)
    codes = dict(zip(labels, notation.read(labels)[1], strict=True))
    may_be_own = not notation.grades and notation.rating_scale != "agency"
    if may_be_own and None in codes.values() and are_own_grades(codes, notation):
        notation = replace(notation, grades=notation.likely_grades(labels))
        warn_of_assumed_order(table, notation.own_grades())
    grades, codes = read_labels(table, labels, notation)
    found = codes_in(table, header, codes)
    if query.unknown_ratings == UnknownRatings.REFUSE:
        hint = f"{NO_RATING}. To leave such cohorts out, give unknown_ratings=skip"
        table.refuse(found.is_null(), header, hint, "unknown_ratings", ["skip"])
    return grades, found


def _with_d_as_a_grade(notation: Notation, labels: list[str], cohorts: pl.DataFrame) -> Notation:
    """Switch to a bank's own scale if a cohort rated `D` defaults only in part, which shows that
    `D` is an ordinary grade and not default.
    """
    some = pl.col(DEFAULTS).is_between(0, pl.col(OBLIGORS), closed="none")
    is_grade = len(cohorts.filter((pl.col("rating") == "D") & some)) > 0
    if is_grade and notation.rating_scale is None and not has_agency_letters(labels):
        return replace(notation, rating_scale=RatingScale.OWN)
    return notation
