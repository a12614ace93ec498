"""The parts of a result that need the positions, beside the distribution."""

import math
from dataclasses import replace

import numpy as np

from app.losses.inputs import MOST_PERIODS
from app.losses.results import AlreadyDefaulted, CreditLoss, RatingShare
from app.losses.study import Study
from app.problems import Notice
from app.risk.arrays import Flags, Floats, sum_by
from app.risk.credit_loss import discounted_loss
from app.risk.economy import Question
from app.risk.engines.moments import mean_outcomes
from app.risk.engines.task import Task
from app.risk.ratings import DEFAULT
from app.risk.valuation import months_at_risk


def already_defaulted(study: Study, held: Flags | None) -> AlreadyDefaulted:
    defaulted = study.placed.obligors.defaulted
    count = study.portfolio.column("count", defaulted) * (1 if held is None else held[defaulted])
    exposure = study.portfolio.column("exposure", defaulted) @ count
    return AlreadyDefaulted(positions=int(count.sum()), exposure=float(exposure))


def rating_mix(study: Study, task: Task, held: Flags | None) -> list[RatingShare]:
    """Of the positions that have not matured by the horizon."""
    obligors = study.placed.obligors
    mean = mean_outcomes(task)[0][-1]
    alive = ~(study.portfolio.column("maturity", obligors.position) <= study.request.horizon)
    exposure = _exposures(study, held) * alive
    present = sum_by(obligors.obligor, alive * (1 if held is None else held[obligors.position]))
    by_cell = (
        sum_by(obligors.cell, obligors.count * (present > 0), len(mean)),
        sum_by(obligors.cell[obligors.obligor], exposure, len(mean)),
    )
    counts, exposures = np.array(by_cell) @ mean
    return [
        RatingShare(rating=rating, obligors=counts[index], exposure=exposures[index])
        for index, rating in enumerate((*study.model.ratings, DEFAULT))
    ]


def credit_loss(study: Study, task: Task, held: Flags | None) -> tuple[CreditLoss, list[Notice]]:
    request, obligors, period = study.request, study.placed.obligors, study.model.period
    maturity = study.portfolio.column("maturity", obligors.position)
    years = np.where(np.isnan(maturity), request.horizon, months_at_risk(maturity, 12_000) / 12)
    longest = min(study.inputs.settings.max_horizon, MOST_PERIODS * period)
    longest = request.horizon if request.scenario else longest
    notices = []
    if cut := int((years > longest + 1e-9).sum()):
        cause = "the horizon, where the scenario ends" if request.scenario else "the limit"
        detail = f"The lifetime of {cut:,} positions was cut at {cause}: {longest:g} years."
        notices.append(Notice("lifetime_cut", detail))
    if open_ended := int(np.isnan(maturity).sum()):
        detail = f"{open_ended:,} positions have no maturity, so their lifetime is the horizon."
        notices.append(Notice("lifetime_assumed", detail))
    years = np.minimum(years, longest)

    periods = math.ceil(max(years.max(), 1) / period - 1e-2)
    question = Question(
        obligors.cells, tuple(range(1, periods + 1)), False, study.inputs.conditions
    )
    economy = study.model.economy(question)
    curves, scenarios = mean_outcomes(replace(task, economy=economy, targets=()))
    if scenarios and scenarios.sampled:
        detail = f"The expected credit loss is a mean over {scenarios.count:,} sampled scenarios."
        notices.append(Notice("scenarios_sampled", detail))

    lgd = study.portfolio.column(
        "lgd", obligors.position, 1 if request.lgd is None else request.lgd
    )
    loss = _exposures(study, held) * lgd
    rate, cell = request.discount_rate or 0.0, obligors.cell[obligors.obligor]
    first_year = np.where(np.isnan(maturity), 1, np.minimum(years, 1))
    twelve_month, lifetime = (
        discounted_loss(curves[..., 0], period, cell, loss, span, rate)
        for span in (first_year, years)
    )
    return CreditLoss(twelve_month=twelve_month, lifetime=lifetime, discount_rate=rate), notices


def _exposures(study: Study, held: Flags | None) -> Floats:
    """Of the live positions, each with all the obligors that it stands for."""
    position = study.placed.obligors.position
    exposure = study.portfolio.column("exposure", position) * study.portfolio.column(
        "count", position
    )
    return exposure if held is None else exposure * held[position]
