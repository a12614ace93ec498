"""Two holdings of one portfolio, computed on the same scenarios and random numbers."""

from dataclasses import replace
from typing import cast

import numpy as np
import polars as pl

from app.encoding import digest, json_bytes
from app.jobs.kinds import Job, Outcome, WholeJob
from app.losses import service as losses
from app.losses.inputs import Inputs
from app.losses.report import Report
from app.losses.study import Study
from app.portfolios.schemas import PortfolioIn
from app.portfolios.service import PortfolioHandle
from app.problems import Fault, InvalidInput, Notice, listing
from app.risk.arrays import Flags
from app.risk.economy import Model
from app.risk.measures import shortfall_change_interval, var_between_points
from app.risk.portfolio import POSITION_KEY, Portfolio
from app.risk.progress import Progress
from app.what_ifs.schemas import Change, RiskChange, WhatIf, WhatIfRequest

JOB_ROUTE = "/v1/simulations/what-ifs"
_NOISY_STEPS, _RESOLVED_STEPS = 10, 200


class _Extended(Portfolio):
    """A portfolio with the request's positions appended, whose rows count down from −1."""

    def fault(self, position: int, name: str, detail: str) -> Fault:
        row = self.positions["row"][int(position)]
        if row < 0:
            return Fault(detail, pointer=f"/add/{-1 - row}/{name}")
        return super().fault(position, name, detail)


def study_of(inputs: Inputs) -> Study:
    """Its holdings are the portfolio before and after."""
    request = cast(WhatIfRequest, inputs.request)
    if not isinstance(inputs.built.model, Model):
        detail = "This model's series depend on each other, so none can be added or removed."
        raise InvalidInput(detail, pointer="/model")
    original = inputs.portfolio.load()
    kept = ~_named(original, POSITION_KEY, request.remove, "remove")
    kept &= ~_named(original, pl.col("obligor"), request.remove_obligors, "remove_obligors")
    added = np.ones(len(request.add), bool)
    holdings = [np.append(np.ones_like(kept), ~added), np.append(kept, added)]
    try:
        if request.add:
            union = _extended(original, request, kept)
            changes = [request.add, request.remove, request.remove_obligors]
            content_hash = digest(json_bytes([inputs.portfolio.content_hash, *changes]))
            inputs = replace(inputs, portfolio=PortfolioHandle(content_hash, lambda: union))
        return Study(inputs, holdings)
    except InvalidInput as error:
        error.faults = [
            replace(fault, pointer=fault.pointer.replace("/portfolio/add/", "/add/", 1))
            if fault.pointer
            else fault
            for fault in error.faults
        ]
        raise


def what_if_inline(inputs: Inputs) -> WhatIf:
    return _what_if(*losses.compute_inline(study_of(inputs), 1, JOB_ROUTE))


def _run(job: Job, progress: Progress) -> Outcome:
    inputs = Inputs.of(job.store, job.settings, WhatIfRequest.model_validate(job.request))
    reports = losses.compute(study_of(inputs), job.settings.max_job_seconds, progress)
    return Outcome(_what_if(*reports))


WHAT_IF = WholeJob("what_if", _run)


def _named(portfolio: Portfolio, key: pl.Expr, names: list[str], field: str) -> Flags:
    if not names:
        return np.zeros(len(portfolio.positions), bool)
    keys = portfolio.positions.select(key).to_series()
    found = keys.is_in(names).fill_null(False)
    if missing := sorted(set(names) - set(keys.filter(found))):
        pointer = f"/{field}/{names.index(missing[0])}"
        raise InvalidInput(f"The portfolio has no {listing(missing)}.", pointer=pointer)
    return found.to_numpy()


def _extended(original: Portfolio, request: WhatIfRequest, kept: Flags) -> Portfolio:
    added = PortfolioIn(positions=request.add).columns()
    added = added.with_columns(
        row=-1 - pl.int_range(pl.len()),
        id=pl.coalesce("id", pl.format("added {}", pl.int_range(pl.len()))),
    )
    added = added.with_columns(_obligors_anew(original, added, kept))
    positions = pl.concat([original.positions, added], how="diagonal")
    return _Extended.of(positions, original.headers)


def _obligors_anew(original: Portfolio, added: pl.DataFrame, kept: Flags) -> pl.Expr:
    """An obligor that is removed whole and comes back with other terms is a new one."""
    old, terms = original.positions, ["obligor", "rating", "pd", "sector", "count"]
    gone = old.filter(~kept).join(old.filter(kept), "obligor", "anti").drop_nulls("obligor")
    returning = added.join(gone, "obligor", "semi")
    changed = returning.join(gone, terms, "anti", nulls_equal=True)["obligor"].to_list()
    obligor = pl.col("obligor")
    return pl.when(obligor.is_in(changed)).then(obligor + " (added)").otherwise(obligor)


def _what_if(before: Report, after: Report) -> WhatIf:
    old, new = before.result, after.result
    var_changes, notices = _var_changes(before, after)
    expected_loss = new.expected_loss - old.expected_loss
    change = Change(
        expected_loss=expected_loss,
        standard_deviation=new.standard_deviation - old.standard_deviation,
        risk=[
            RiskChange(
                confidence=was.confidence,
                var=var,
                expected_shortfall=now.expected_shortfall - was.expected_shortfall,
                economic_capital=var - expected_loss,
                expected_shortfall_interval=shortfall_change_interval(
                    before.distribution, after.distribution, was.confidence
                ),
            )
            for was, now, var in zip(old.risk, new.risk, var_changes, strict=True)
        ],
    )
    warnings = list(dict.fromkeys([*old.warnings, *new.warnings, *notices]))
    return WhatIf(before=old, after=new, change=change, warnings=warnings)


def _var_changes(before: Report, after: Report) -> tuple[list[float], list[Notice]]:
    """A VaR on a lattice moves by whole steps, which may dwarf what a new loan adds."""
    accuracy = after.result.accuracy
    step = (accuracy.loss_step or 0) if accuracy.losses_rounded else 0
    changes, between, coarse = [], [], []
    for was, now in zip(before.result.risk, after.result.risk, strict=True):
        changes.append(now.var - was.var)
        if abs(changes[-1]) < _RESOLVED_STEPS * step:
            old, new = (
                var_between_points(each.distribution, was.confidence, step)
                for each in (before, after)
            )
            if old is not None and new is not None:
                changes[-1] = new - old
                between.append(f"{was.confidence:.6g}")
            elif abs(changes[-1]) < _NOISY_STEPS * step and (was.var or now.var):
                coarse.append(f"{was.confidence:.6g}")
    notices = []
    if between:
        detail = (
            f"The change in VaR at {', '.join(between)} was read between the loss grid's points,"
            f" so it differs from `after` less `before` by up to a step, {step:.4g}."
        )
        notices.append(Notice("var_change_interpolated", detail))
    if coarse:
        detail = (
            f"The change in VaR at {', '.join(coarse)} is known only to about a step of the loss"
            f" grid, {step:.4g}. The change in shortfall is far more precise."
        )
        notices.append(Notice("coarse_loss_grid", detail))
    return changes, notices
