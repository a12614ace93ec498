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
from app.risk.engines.engine_input import BLOCK, EngineInput
from app.risk.engines.importance_sampling import pilot_seconds
from app.risk.engines.simulation.engine import Simulation
from app.risk.measures.estimate import LossEstimate, Method
from app.risk.numerics.costs import TooMuchWork

Options = TypeVar("Options", bound=LossOptions)

LARGEST_GROWTH = 16
"""Of the paths in one round towards a target precision: a few paths estimate their error badly."""


def for_inline(request: Options, job_route: str = "/v1/simulations") -> Options:
    """The request with the defaults of an inline answer."""
    if request.method == Method.MONTE_CARLO:
        raise InvalidInput(f"`monte_carlo` runs as a job: post to {job_route}.", pointer="/method")
    return request.model_copy(update={"method": request.method or Method.AUTO})


def for_job(request: Options) -> Options:
    """The request with the defaults of a job, and with a seed."""
    # Below 2^53, the seed survives a JavaScript client.
    seed = secrets.randbits(53) if request.seed is None else request.seed
    return request.model_copy(update={"method": request.method or Method.MONTE_CARLO, "seed": seed})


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
    if study.engine_input is None:
        return [riskless_report(study, held) for held in study.variants]
    method = study.request.method or Method.AUTO
    engine_input = replace(study.engine_input, budget=budget, progress=portion(progress, 0, 0.95))
    try:
        estimates = (
            _simulate(study, engine_input)
            if method == Method.MONTE_CARLO
            else choice.estimate(method, engine_input)
        )
        return reports(study, replace(engine_input, progress=portion(progress, 0.95, 1)), estimates)
    except TooMuchWork as error:
        cost = f"about {error.seconds:.3g} s" if math.isfinite(error.seconds) else "too much memory"
        detail = f"`{method}` would need {cost} here, and the budget is {budget:.3g} s. {advice}"
        raise InvalidInput(detail, pointer="/method") from None


def check_work(study: Study) -> None:
    if study.engine_input is None or study.request.method == Method.NORMAL:
        return
    scenario_generator = study.engine_input.scenario_generator
    scenario_generator.paths(
        np.zeros((1, scenario_generator.dimension))
    )  # A model without scenarios says so here.
    if study.request.method == Method.MONTE_CARLO and study.request.paths > max_paths_allowed(
        study
    ):
        raise InvalidInput(
            f"Obligors × paths × periods may be at most {study.inputs.settings.max_work:g}, which"
            f" allows {max_paths_allowed(study):,} paths here.",
            pointer="/paths",
        )
    # A simulation's pilot runs before the 202, since its tilt decides how the job is cut.
    pilot = pilot_seconds(study.engine_input)
    if study.request.importance_sampling and pilot > study.inputs.settings.max_inline_seconds:
        raise InvalidInput(
            f"Finding the tilt would take about {pilot:.3g} s. Use fewer sectors, ratings or"
            " periods, or do without `importance_sampling`.",
            pointer="/importance_sampling",
        )


def max_paths_allowed(study: Study) -> int:
    settings, rows = study.inputs.settings, len(study.placed.obligors.count)
    horizon_losses = len(study.dates) * len(study.variants)
    work = rows * study.inputs.periods * len(study.variants)
    return int(min(settings.max_paths / horizon_losses, settings.max_work / work))


def paths_wanted(study: Study, estimate: LossEstimate, paths: int) -> int:
    """How many paths the target precision calls for, given what so many gave."""
    request = study.request
    if request.target_precision is None:
        return paths
    error = measure(study, estimate, study.loss_tables[-1][-1].bounds[1]).relative_error or 0
    if error <= request.target_precision:
        return paths
    growth = min(1.2 * (error / request.target_precision) ** 2, LARGEST_GROWTH)
    return max(min(math.ceil(paths * growth), request.max_paths, max_paths_allowed(study)), paths)


def _simulate(study: Study, engine_input: EngineInput) -> list[LossEstimate]:
    """All of a simulation in this process. A longer run draws its unfinished block again."""
    simulation = Simulation.of(engine_input, tilted=study.request.importance_sampling)
    drawn = np.zeros((1 + len(engine_input.horizon_losses), 0))
    while True:
        whole = drawn.shape[1] // BLOCK
        added = simulation.draw(range(whole, simulation.scenarios.batches), engine_input.progress)
        drawn = np.hstack([drawn[:, : whole * BLOCK], added])
        estimates = simulation.estimates([drawn])
        wanted = paths_wanted(study, estimates[-1], drawn.shape[1])
        if wanted == drawn.shape[1]:
            return estimates
        simulation = simulation.with_paths(wanted)
