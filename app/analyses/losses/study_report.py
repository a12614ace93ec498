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
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.analytics.contributions import position_contributions
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.moments import event_moments
from app.risk.engines.rare_losses import unseen_warnings
from app.risk.measures.distribution import Discrete
from app.risk.measures.estimate import EulerWeights, LossEstimate, Method
from app.risk.numerics.arrays import Flags
from app.risk.portfolio.valuation import LossKind


def reports(
    study: Study, engine_input: EngineInput, estimates: Sequence[LossEstimate]
) -> list[Report]:
    dates = len(study.dates)
    lifetimes = (
        details.lifetimes_of(study, engine_input) if study.request.wants_credit_loss else None
    )
    return [
        _report(
            study,
            replace(engine_input, horizon_losses=engine_input.horizon_losses[at : at + dates]),
            estimates[at:][:dates],
            held,
            lifetimes,
        )
        for at, held in zip(range(0, len(estimates), dates), study.variants, strict=True)
    ]


def measure(study: Study, estimate: LossEstimate, ceiling: float) -> Measured:
    distribution = estimate.distribution
    scaled = distribution if study.scale == 1 else distribution.scaled(study.scale)
    return Measured.of(scaled, study.request.confidence, ceiling * study.scale)


def _report(
    study: Study,
    engine_input: EngineInput,
    estimates: Sequence[LossEstimate],
    held: Flags | None,
    lifetimes: details.Lifetimes | None,
) -> Report:
    request, last = study.request, estimates[-1]
    measured = [
        measure(study, estimate, horizon_loss.loss_table.bounds[1])
        for estimate, horizon_loss in zip(estimates, engine_input.horizon_losses, strict=True)
    ]
    of_lifetimes = lifetimes.fallbacks(study, held) if lifetimes else []
    assumptions, assumed = assumptions_of(study, held, of_lifetimes)
    warnings = [
        *study.warnings,
        *assumed,
        *_dated_warnings(study, engine_input, estimates, measured),
    ]
    extra: Details = {"assumptions": assumptions}
    if request.term_structure:
        extra["term_structure"] = [
            each.fields(study.years(date)) for each, date in zip(measured, study.dates, strict=True)
        ]
    if request.loss == LossKind.MIGRATION:
        extra["rating_mix"] = details.rating_mix(study, engine_input, held)
    if lifetimes:
        extra["expected_credit_loss"] = details.credit_loss(study, lifetimes, held)
        warnings += lifetimes.warnings
    tables: dict[str, pl.DataFrame] = {}
    if request.contributions:
        tables, more = _contributions(study, engine_input, last.euler_weights(), measured[-1], held)
        warnings += more
        limit = request.contribution_limit
        extra["contributions"] = {name: rows_of(table[:limit]) for name, table in tables.items()}
        warnings += [
            _cut(name, len(rows), limit) for name, rows in tables.items() if len(rows) > limit
        ]
    accuracy = dict(last.accuracy)
    if "loss_step" in accuracy:
        accuracy["loss_step"] *= study.scale
    result = loss_result(study.inputs, last.method, measured[-1], accuracy, warnings, **extra)
    return Report(result, measured[-1].distribution, tables)


def _dated_warnings(
    study: Study,
    engine_input: EngineInput,
    estimates: Sequence[LossEstimate],
    measured: Sequence[Measured],
) -> list[ResultWarning]:
    """The horizon's, and the first of each further kind that an earlier year has."""
    unseen = unseen_warnings(engine_input, [estimate.distribution for estimate in estimates])
    *earlier, warnings = (
        [*estimate.warnings, *missed, *each.warnings]
        for estimate, missed, each in zip(estimates, unseen, measured, strict=True)
    )
    for date, own in zip(study.dates, earlier, strict=False):
        for warning in own:
            if all(warning.code != other.code for other in warnings):
                detail = f"Year {study.years(date):g}: {warning.detail}"
                warnings.append(replace(warning, detail=detail))
    return warnings


def _contributions(
    study: Study,
    engine_input: EngineInput,
    tail: EulerWeights,
    measured: Measured,
    held: Flags | None,
) -> tuple[dict[str, pl.DataFrame], list[ResultWarning]]:
    moments = event_moments(replace(engine_input, horizon_losses=engine_input.horizon_losses[-1:]))[
        0
    ][0]
    totals = [
        measured.distribution.mean,
        measured.distribution.standard_deviation,
        *(risk.var for risk in measured.risks),
        *(risk.expected_shortfall for risk in measured.risks),
    ]
    unscaled = [total / study.scale for total in totals]
    table, warnings = position_contributions(
        moments, len(study.portfolio.positions), tail, unscaled
    )
    return contribution_tables(study, table * study.scale, held), warnings


def _cut(name: str, rows: int, limit: int) -> ResultWarning:
    detail = (
        f"The result lists the largest {limit:,} of {rows:,} contributions by {name!r}. All can be"
        " paged or exported at /v1/jobs/{id}/contributions, or at /v1/losses/contributions."
    )
    return ResultWarning(WarningCode.CONTRIBUTIONS_CUT, detail)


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
    result = loss_result(
        study.inputs, Method.EXACT, measured, {}, [*study.warnings, *assumed], **extra
    )
    return Report(result, measured.distribution, tables)
