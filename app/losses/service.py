"""Computing a loss request from start to finish, inline or in a job."""

import math
import secrets
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import polars as pl

from app.losses import details
from app.losses.chain_report import ChainPlan, is_chain
from app.losses.contributions import contribution_tables, rows_of
from app.losses.inputs import Inputs
from app.losses.report import Measured, Report, loss_result
from app.losses.requests import LossOptions
from app.losses.results import CreditLoss, Details
from app.losses.study import Study
from app.problems import InvalidInput, Notice
from app.risk.arrays import Flags
from app.risk.contributions import position_contributions
from app.risk.distribution import Discrete
from app.risk.engines import choice
from app.risk.engines.moments import event_moments
from app.risk.engines.scenarios import BLOCK
from app.risk.engines.simulation.engine import Simulation
from app.risk.engines.task import Estimate, TailShares, Task, TooMuchWork
from app.risk.progress import Progress, portion, unobserved

Options = TypeVar("Options", bound=LossOptions)

LARGEST_GROWTH = 16
"""Of the paths in one round towards a target precision: a few paths estimate their error badly."""


def for_inline(request: Options, job_route: str = "/v1/simulations") -> Options:
    """The request with the defaults of an inline answer."""
    if request.method == "monte_carlo":
        raise InvalidInput(f"`monte_carlo` runs as a job: post to {job_route}.", pointer="/method")
    return request.model_copy(update={"method": request.method or "auto"})


def for_job(request: Options) -> Options:
    """The request with the defaults of a job, and with a seed."""
    # Below 2^53, the seed survives a JavaScript client.
    seed = secrets.randbits(53) if request.seed is None else request.seed
    return request.model_copy(update={"method": request.method or "monte_carlo", "seed": seed})


def report_inline(inputs: Inputs, share: float = 1.0, job_route: str = "/v1/simulations") -> Report:
    """`share` is this request's part of the inline budget, where one call makes several."""
    if is_chain(inputs):
        return ChainPlan.of(inputs, inputs.settings.max_inline_seconds * share).report(unobserved)
    return compute_inline(Study(inputs), share, job_route)[0]


def report_in_job(inputs: Inputs, progress: Progress) -> Report:
    if is_chain(inputs):
        return ChainPlan.of(inputs, inputs.settings.max_job_seconds).report(progress)
    return compute(Study(inputs), inputs.settings.max_job_seconds, progress)[0]


def check_for_job(inputs: Inputs) -> None:
    """Refuse now what the job would refuse."""
    if is_chain(inputs):
        ChainPlan.of(inputs, inputs.settings.max_job_seconds)
    else:
        check_work(Study(inputs))


def compute_inline(study: Study, share: float, job_route: str) -> list[Report]:
    budget = study.inputs.settings.max_inline_seconds * share
    return compute(study, budget, unobserved, f"Run it as a job: post the same to {job_route}.")


def compute(
    study: Study, budget: float, progress: Progress, advice: str = "Use `monte_carlo` or `auto`."
) -> list[Report]:
    """One report for each of the study's holdings."""
    if study.task is None:
        return [_riskless(study, held) for held in study.holdings]
    method = study.request.method or "auto"
    task = replace(study.task, budget=budget, progress=portion(progress, 0, 0.95))
    try:
        estimates = (
            _simulate(study, task) if method == "monte_carlo" else choice.estimate(method, task)
        )
        return reports(study, replace(task, progress=portion(progress, 0.95, 1)), estimates)
    except TooMuchWork as error:
        cost = f"about {error.seconds:.3g} s" if math.isfinite(error.seconds) else "too much memory"
        detail = f"`{method}` would need {cost} here, and the budget is {budget:.3g} s. {advice}"
        raise InvalidInput(detail, pointer="/method") from None


def check_work(study: Study) -> None:
    if study.task is None or study.request.method == "normal":
        return
    economy = study.task.economy
    economy.paths(np.zeros((1, economy.dimension)))  # A model without scenarios says so here.
    if study.request.method == "monte_carlo" and study.request.paths > most_paths(study):
        raise InvalidInput(
            f"Obligors × paths × periods may be at most {study.inputs.settings.max_work:g}, which"
            f" allows {most_paths(study):,} paths here.",
            pointer="/paths",
        )


def most_paths(study: Study) -> int:
    settings, rows = study.inputs.settings, len(study.placed.obligors.count)
    targets = len(study.dates) * len(study.holdings)
    work = rows * study.inputs.periods * len(study.holdings)
    return int(min(settings.max_paths / targets, settings.max_work / work))


def paths_wanted(study: Study, estimate: Estimate, paths: int) -> int:
    """How many paths the target precision calls for, given what so many gave."""
    request = study.request
    if request.target_precision is None:
        return paths
    error = _measured(study, estimate, study.books[-1][-1].bounds[1]).relative_error or 0
    if error <= request.target_precision:
        return paths
    growth = min(1.2 * (error / request.target_precision) ** 2, LARGEST_GROWTH)
    return max(min(math.ceil(paths * growth), request.max_paths, most_paths(study)), paths)


def reports(study: Study, task: Task, estimates: Sequence[Estimate]) -> list[Report]:
    dates = len(study.dates)
    return [
        _report(
            study,
            replace(task, targets=task.targets[at : at + dates]),
            estimates[at:][:dates],
            held,
        )
        for at, held in zip(range(0, len(estimates), dates), study.holdings, strict=True)
    ]


def _simulate(study: Study, task: Task) -> list[Estimate]:
    """All of a simulation in this process. A longer run draws its unfinished block again."""
    simulation = Simulation.of(task, tilted=study.request.importance_sampling)
    drawn = np.zeros((1 + len(task.targets), 0))
    while True:
        whole = drawn.shape[1] // BLOCK
        added = simulation.draw(range(whole, simulation.scenarios.batches), task.progress)
        drawn = np.hstack([drawn[:, : whole * BLOCK], added])
        estimates = simulation.estimates([drawn])
        wanted = paths_wanted(study, estimates[-1], drawn.shape[1])
        if wanted == drawn.shape[1]:
            return estimates
        simulation = simulation.with_paths(wanted)


def _measured(study: Study, estimate: Estimate, ceiling: float) -> Measured:
    distribution = estimate.distribution
    scaled = distribution if study.scale == 1 else distribution.scaled(study.scale)
    return Measured.of(scaled, study.request.confidence, ceiling * study.scale)


def _report(study: Study, task: Task, estimates: Sequence[Estimate], held: Flags | None) -> Report:
    request, last = study.request, estimates[-1]
    measured = [
        _measured(study, estimate, target.book.bounds[1])
        for estimate, target in zip(estimates, task.targets, strict=True)
    ]
    notices = [*study.notices, *last.notices]
    extra: Details = {"already_defaulted": details.already_defaulted(study, held)}
    if request.term_structure:
        extra["term_structure"] = [
            each.fields(study.years(date)) for each, date in zip(measured, study.dates, strict=True)
        ]
    if request.loss == "migration":
        extra["rating_mix"] = details.rating_mix(study, task, held)
    if request.expected_credit_loss or request.discount_rate is not None:
        extra["expected_credit_loss"], more = details.credit_loss(study, task, held)
        notices += more
    tables = {}
    if request.contributions:
        tables = _contributions(study, task, last.tail_shares(), measured[-1], held)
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


def _contributions(
    study: Study, task: Task, tail: TailShares, measured: Measured, held: Flags | None
) -> dict[str, pl.DataFrame]:
    moments = event_moments(replace(task, targets=task.targets[-1:]))[0][0]
    totals = [
        measured.distribution.mean,
        measured.distribution.standard_deviation,
        *(risk.var for risk in measured.risks),
        *(risk.expected_shortfall for risk in measured.risks),
    ]
    unscaled = [total / study.scale for total in totals]
    table = position_contributions(moments, len(study.portfolio.positions), tail, unscaled)
    return contribution_tables(study, table * study.scale, held)


def _cut(name: str, rows: int, limit: int) -> Notice:
    detail = (
        f"The result lists the largest {limit:,} of {rows:,} contributions by {name!r}. All can be"
        " paged or exported at /v1/jobs/{id}/contributions, or at /v1/losses/contributions."
    )
    return Notice("contributions_cut", detail)


def _riskless(study: Study, held: Flags | None) -> Report:
    request = study.request
    measured = Measured.of(Discrete.of(np.zeros(1), np.ones(1)), request.confidence)
    extra: Details = {"already_defaulted": details.already_defaulted(study, held)}
    if request.term_structure:
        extra["term_structure"] = [measured.fields(study.years(date)) for date in study.dates]
    if request.expected_credit_loss or request.discount_rate is not None:
        rate = request.discount_rate or 0
        extra["expected_credit_loss"] = CreditLoss(twelve_month=0, lifetime=0, discount_rate=rate)
    tables = {}
    if request.contributions:
        zeros = np.zeros((2 + 2 * len(request.confidence), len(study.portfolio.positions)))
        tables = contribution_tables(study, zeros, held)
        extra["contributions"] = {name: [] for name in tables}
    result = loss_result(study.inputs, "exact", measured, {}, study.notices, **extra)
    return Report(result, measured.distribution, tables)
