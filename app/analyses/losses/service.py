"""Running a loss request within its budget, inline or in a job."""

import math
import secrets
from dataclasses import replace
from typing import TypeVar

import numpy as np

from app.analyses.calculation.formatting import Report
from app.analyses.calculation.inputs import Inputs
from app.analyses.calculation.request import LossOptions
from app.analyses.losses.chain_report import ChainPlan, is_chain
from app.analyses.losses.study import Study
from app.analyses.losses.study_report import measure, reports, riskless_report
from app.core.problems import InvalidInput
from app.core.progress import Progress, portion, unobserved
from app.risk.engines import choice
from app.risk.engines.engine_input import BLOCK, Estimate, Task, TooMuchWork
from app.risk.engines.importance_sampling import pilot_seconds
from app.risk.engines.simulation.engine import Simulation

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
        return [riskless_report(study, held) for held in study.holdings]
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
    # A simulation's pilot runs before the 202, since its tilt decides how the job is cut.
    pilot = pilot_seconds(study.task)
    if study.request.importance_sampling and pilot > study.inputs.settings.max_inline_seconds:
        raise InvalidInput(
            f"Finding the tilt would take about {pilot:.3g} s. Use fewer sectors, ratings or"
            " periods, or do without `importance_sampling`.",
            pointer="/importance_sampling",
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
    error = measure(study, estimate, study.books[-1][-1].bounds[1]).relative_error or 0
    if error <= request.target_precision:
        return paths
    growth = min(1.2 * (error / request.target_precision) ** 2, LARGEST_GROWTH)
    return max(min(math.ceil(paths * growth), request.max_paths, most_paths(study)), paths)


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
