"""Two holdings of one portfolio, computed on the same scenarios and random numbers."""

from dataclasses import replace
from typing import cast

import numpy as np
import polars as pl

from app.analyses.calculation.formatting import Report
from app.analyses.calculation.inputs import Inputs
from app.analyses.calculation.names import name_or_hash
from app.analyses.losses import service as losses
from app.analyses.losses.study import Study
from app.analyses.runner.combining import combined_warnings
from app.analyses.what_ifs.schemas import Change, RiskChange, WhatIf, WhatIfRequest
from app.core.encoding import digest, json_bytes
from app.core.problems import Fault, InvalidInput, listing
from app.core.progress import Progress
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.infra.jobs.kinds import Job, Outcome, WholeJob
from app.resources.portfolios.schemas import PortfolioIn
from app.risk.measures.incremental import shortfall_change_interval, var_change
from app.risk.models.interface import ScenarioModel
from app.risk.numerics.arrays import Flags
from app.risk.portfolio.positions import POSITION_KEY, Portfolio
from app.risk.ratings.scale import WITHDRAWN

JOB_ROUTE = "/v1/simulations/what-ifs"
_READINGS = {
    "interpolated": ResultWarning(
        WarningCode.VAR_CHANGE_INTERPOLATED,
        "was read between the loss grid's points, so it differs from `after` less `before` by up to"
        " a step, {step:.4g}.",
    ),
    "coarse": ResultWarning(
        WarningCode.COARSE_LOSS_GRID,
        "is known only to about a step of the loss grid, {step:.4g}. The change in shortfall is far"
        " more precise.",
    ),
    "averaged": ResultWarning(
        WarningCode.VAR_CHANGE_AVERAGED,
        "is the mean over the levels around it, and so is its interval. `after` less `before` rests"
        " on two single paths. In a book of few names, the change at the very level can be far"
        " from this mean: `exact` gives it.",
    ),
}


class _Extended(Portfolio):
    """A portfolio with the request's positions appended, whose rows count down from −1."""

    def fault(self, position: int, name: str, detail: str) -> Fault:
        row = self.positions["row"][int(position)]
        if row < 0:
            return Fault(detail, pointer=f"/add/{-1 - row}/{name}")
        return super().fault(position, name, detail)

    def _with_remedy(self, fault: Fault, name: str) -> Fault:
        advice = " To change an obligor's terms, list it in `remove_obligors` and add it again."
        return replace(fault, detail=fault.detail + advice)


def study_of(inputs: Inputs) -> Study:
    """Its holdings are the portfolio before and after."""
    request = cast(WhatIfRequest, inputs.request)
    if not isinstance(inputs.built.model, ScenarioModel):
        detail = "This model's series depend on each other, so none can be added or removed."
        raise InvalidInput(detail, pointer="/model")
    original = inputs.portfolio.load()
    kept = ~_named(original, POSITION_KEY, request.remove, "remove")
    kept &= ~_named(original, pl.col("obligor"), request.remove_obligors, "remove_obligors")
    added = np.ones(len(request.add), bool)
    variants = [np.append(np.ones_like(kept), ~added), np.append(kept, added)]
    try:
        if request.add:
            union = _extended(original, request, kept)
            changes = [request.add, request.remove, request.remove_obligors]
            content_hash = digest(json_bytes([inputs.portfolio.content_hash, *changes]))
            name = name_or_hash(inputs.portfolio.name, "portfolio", inputs.portfolio.content_hash)
            handle = replace(
                inputs.portfolio, content_hash=content_hash, load=lambda: union, name=name
            )
            inputs = replace(inputs, portfolio=handle)
        return Study(inputs, variants)
    except InvalidInput as error:
        error.faults = [_in_request(fault) for fault in error.faults]
        raise


def _in_request(fault: Fault) -> Fault:
    """Place a fault of the extended portfolio in the what-if, which has no upload's options."""
    if fault.option in ("obligor_rating", "column"):
        fault = replace(fault, option=None, choices=None)
    if fault.pointer:
        fault = replace(fault, pointer=fault.pointer.replace("/portfolio/add/", "/add/", 1))
    return fault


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
        rating=pl.coalesce("rating", pl.when(pl.col("pd").is_null()).then(pl.lit(WITHDRAWN))),
    )
    added = added.with_columns(_obligors_anew(original, added, kept))
    positions = pl.concat([original.positions, added], how="diagonal")
    extended = _Extended.of(positions, original.headers, original.sheet, original.rating_scale)
    return replace(extended, overruled=original.overruled)


def _obligors_anew(original: Portfolio, added: pl.DataFrame, kept: Flags) -> pl.Expr:
    """An obligor that is removed whole and comes back with other terms is a new one."""
    old = original.positions.with_columns(kept=kept).join(added, "obligor", "semi")
    gone = old.filter(~pl.col("kept").any().over("obligor"))
    terms = ["obligor", "rating", "pd", "sector", "count"]
    returning = added.join(gone, "obligor", "semi")
    changed = returning.join(gone, terms, "anti", nulls_equal=True)["obligor"].to_list()
    obligor = pl.col("obligor")
    return pl.when(obligor.is_in(changed)).then(obligor + " (added)").otherwise(obligor)


def _what_if(before: Report, after: Report) -> WhatIf:
    old, new = before.result, after.result
    step = max(
        (each.accuracy.losses_rounded and each.accuracy.loss_step) or 0 for each in (old, new)
    )
    levels = [risk.confidence for risk in old.risk]
    var_changes = [var_change(before.distribution, after.distribution, at, step) for at in levels]
    expected_loss = new.expected_loss - old.expected_loss
    change = Change(
        expected_loss=expected_loss,
        standard_deviation=new.standard_deviation - old.standard_deviation,
        risk=[
            RiskChange(
                confidence=was.confidence,
                var=var.value,
                var_interval=var.interval,
                expected_shortfall=now.expected_shortfall - was.expected_shortfall,
                economic_capital=var.value - expected_loss,
                expected_shortfall_interval=shortfall_change_interval(
                    before.distribution, after.distribution, was.confidence
                ),
            )
            for was, now, var in zip(old.risk, new.risk, var_changes, strict=True)
        ],
    )
    warnings = combined_warnings({"Before": old.warnings, "After": new.warnings}, "".join)
    for reading, warning in _READINGS.items():
        pairs = zip(levels, var_changes, strict=True)
        if read := ", ".join(f"{level:.6g}" for level, var in pairs if var.reading == reading):
            detail = f"The change in VaR at {read} {warning.detail.format(step=step)}"
            warnings.append(replace(warning, detail=detail))
    return WhatIf(before=old, after=new, change=change, warnings=warnings)
