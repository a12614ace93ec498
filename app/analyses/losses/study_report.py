"""Assembling a study's reports from what the engines estimated."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from app.analyses.calculation.assumptions import assumptions_of
from app.analyses.calculation.contributions import contribution_tables, rows_of
from app.analyses.calculation.formatting import Measured, Report, loss_result
from app.analyses.calculation.result import CreditLoss, Details
from app.analyses.losses import details
from app.analyses.losses.study import Study
from app.core.problems import Notice
from app.risk.analytics.contributions import position_contributions
from app.risk.engines.engine_input import Estimate, TailShares, Task
from app.risk.engines.moments import event_moments
from app.risk.engines.rare_losses import unseen_notices
from app.risk.measures.distribution import Discrete
from app.risk.numerics.arrays import Flags


def reports(study: Study, task: Task, estimates: Sequence[Estimate]) -> list[Report]:
    dates = len(study.dates)
    lifetimes = details.lifetimes_of(study, task) if study.request.wants_credit_loss else None
    return [
        _report(
            study,
            replace(task, targets=task.targets[at : at + dates]),
            estimates[at:][:dates],
            held,
            lifetimes,
        )
        for at, held in zip(range(0, len(estimates), dates), study.holdings, strict=True)
    ]


def measure(study: Study, estimate: Estimate, ceiling: float) -> Measured:
    distribution = estimate.distribution
    scaled = distribution if study.scale == 1 else distribution.scaled(study.scale)
    return Measured.of(scaled, study.request.confidence, ceiling * study.scale)


def _report(
    study: Study,
    task: Task,
    estimates: Sequence[Estimate],
    held: Flags | None,
    lifetimes: details.Lifetimes | None,
) -> Report:
    request, last = study.request, estimates[-1]
    measured = [
        measure(study, estimate, target.book.bounds[1])
        for estimate, target in zip(estimates, task.targets, strict=True)
    ]
    of_lifetimes = lifetimes.fallbacks(study, held) if lifetimes else []
    assumptions, assumed = assumptions_of(study, held, of_lifetimes)
    notices = [*study.notices, *assumed, *_dated_notices(study, task, estimates, measured)]
    extra: Details = {"assumptions": assumptions}
    if request.term_structure:
        extra["term_structure"] = [
            each.fields(study.years(date)) for each, date in zip(measured, study.dates, strict=True)
        ]
    if request.loss == "migration":
        extra["rating_mix"] = details.rating_mix(study, task, held)
    if lifetimes:
        extra["expected_credit_loss"] = details.credit_loss(study, lifetimes, held)
        notices += lifetimes.notices
    tables: dict[str, pl.DataFrame] = {}
    if request.contributions:
        tables, more = _contributions(study, task, last.tail_shares(), measured[-1], held)
        notices += more
        limit = request.contribution_limit
        extra["contributions"] = {name: rows_of(table[:limit]) for name, table in tables.items()}
        notices += [
            _cut(name, len(rows), limit) for name, rows in tables.items() if len(rows) > limit
        ]
    accuracy = dict(last.accuracy)
    if "loss_step" in accuracy:
        accuracy["loss_step"] *= study.scale
    result = loss_result(study.inputs, last.method, measured[-1], accuracy, notices, **extra)
    return Report(result, measured[-1].distribution, tables)


def _dated_notices(
    study: Study, task: Task, estimates: Sequence[Estimate], measured: Sequence[Measured]
) -> list[Notice]:
    """The horizon's, and the first of each further kind that an earlier year has."""
    unseen = unseen_notices(task, [estimate.distribution for estimate in estimates])
    *earlier, notices = (
        [*estimate.notices, *missed, *each.notices]
        for estimate, missed, each in zip(estimates, unseen, measured, strict=True)
    )
    for date, own in zip(study.dates, earlier, strict=False):
        for notice in own:
            if all(notice.code != other.code for other in notices):
                detail = f"Year {study.years(date):g}: {notice.detail}"
                notices.append(replace(notice, detail=detail))
    return notices


def _contributions(
    study: Study, task: Task, tail: TailShares, measured: Measured, held: Flags | None
) -> tuple[dict[str, pl.DataFrame], list[Notice]]:
    moments = event_moments(replace(task, targets=task.targets[-1:]))[0][0]
    totals = [
        measured.distribution.mean,
        measured.distribution.standard_deviation,
        *(risk.var for risk in measured.risks),
        *(risk.expected_shortfall for risk in measured.risks),
    ]
    unscaled = [total / study.scale for total in totals]
    table, notices = position_contributions(moments, len(study.portfolio.positions), tail, unscaled)
    return contribution_tables(study, table * study.scale, held), notices


def _cut(name: str, rows: int, limit: int) -> Notice:
    detail = (
        f"The result lists the largest {limit:,} of {rows:,} contributions by {name!r}. All can be"
        " paged or exported at /v1/jobs/{id}/contributions, or at /v1/losses/contributions."
    )
    return Notice("contributions_cut", detail)


def riskless_report(study: Study, held: Flags | None) -> Report:
    request = study.request
    measured = Measured.of(Discrete.of(np.zeros(1), np.ones(1)), request.confidence)
    assumptions, assumed = assumptions_of(study, held)
    extra: Details = {"assumptions": assumptions}
    if request.term_structure:
        extra["term_structure"] = [measured.fields(study.years(date)) for date in study.dates]
    if request.wants_credit_loss:
        rate = request.discount_rate or 0
        extra["expected_credit_loss"] = CreditLoss(twelve_month=0, lifetime=0, discount_rate=rate)
    tables = {}
    if request.contributions:
        zeros = np.zeros((2 + 2 * len(request.confidence), len(study.portfolio.positions)))
        tables = contribution_tables(study, zeros, held)
        extra["contributions"] = {name: [] for name in tables}
    result = loss_result(study.inputs, "exact", measured, {}, [*study.notices, *assumed], **extra)
    return Report(result, measured.distribution, tables)
