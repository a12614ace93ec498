"""A what-if: one calculation of a portfolio before and after, on the same random numbers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NoReturn

from app.analyses.calculation.inputs import InputResolver, LossInputs
from app.analyses.runner.analysis import Analysis, Losses, LossReport
from app.analyses.runner.combining import combined_warnings
from app.analyses.what_ifs.positions import ChangedPortfolio
from app.analyses.what_ifs.schemas import (
    Change,
    CreditLossChange,
    RiskChange,
    WhatIf,
    WhatIfRequest,
)
from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.measures.incremental import VarReading, shortfall_change_interval, var_change
from app.risk.models.interface import Feature

# By how a change in VaR was read, the end of the warning that says so.
_READINGS = {
    VarReading.INTERPOLATED: ResultWarning(
        WarningCode.VAR_CHANGE_INTERPOLATED,
        "was read between the loss grid's points, so it differs from `after` less `before` by up to"
        " a step, {step:.4g}.",
    ),
    VarReading.COARSE: ResultWarning(
        WarningCode.COARSE_LOSS_GRID,
        "is known only to about a step of the loss grid, {step:.4g}. The change in shortfall is far"
        " more precise.",
    ),
    VarReading.AVERAGED: ResultWarning(
        WarningCode.VAR_CHANGE_AVERAGED,
        "is the mean over the levels around it, and so is its interval. `after` less `before` rests"
        " on two single paths. In a book of few names, the change at the very level can be far"
        " from this mean: `exact` gives it.",
    ),
}


class WhatIfAnalysis(Analysis[WhatIfRequest]):
    """The change in each risk measure from adding or removing positions."""

    job_kind, job_route, request_type = "what_if", "/v1/simulations/what-ifs", WhatIfRequest

    def calculations(self, resolver: InputResolver) -> dict[str, LossInputs]:
        inputs = resolver.inputs(self.request, resolver.model(self.request.model))
        inputs.model.built.model.require(Feature.WHAT_IF, field="model")
        changed = ChangedPortfolio(inputs.portfolio, self.request, inputs.model.built.model)
        return {"change": replace(inputs, portfolio=changed.handle, variants=changed.variants)}

    def combine(self, losses: Losses) -> WhatIf:
        return _what_if(*losses["change"])

    def refuse(self, errors: Mapping[str, InvalidInput]) -> NoReturn:
        """Raise the calculation's error, with the JSON pointers to added positions corrected from
        `/portfolio/add/` to `/add/`, where the request has them.
        """
        error = errors["change"]
        error.faults = [
            replace(
                fault,
                pointer=fault.pointer and fault.pointer.replace("/portfolio/add/", "/add/", 1),
            )
            for fault in error.faults
        ]
        raise error


def _credit_loss_change(before: LossReport, after: LossReport) -> CreditLossChange | None:
    old, new = before.figures.credit_loss, after.figures.credit_loss
    if old is None or new is None:
        return None
    names = CreditLossChange.model_fields
    return CreditLossChange(**{name: getattr(new, name) - getattr(old, name) for name in names})


def _what_if(before: LossReport, after: LossReport) -> WhatIf:
    old, new = before.result, after.result
    old_loss, new_loss = (each.figures.measures[-1].distribution for each in (before, after))
    step = max(
        (each.accuracy.losses_rounded and each.accuracy.loss_step) or 0 for each in (old, new)
    )
    levels = [risk.confidence for risk in old.risk]
    var_changes = [var_change(old_loss, new_loss, at, step) for at in levels]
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
                    old_loss, new_loss, was.confidence
                ),
            )
            for was, now, var in zip(old.risk, new.risk, var_changes, strict=True)
        ],
        expected_credit_loss=_credit_loss_change(before, after),
    )
    warnings = combined_warnings({"Before": old.warnings, "After": new.warnings}, "".join)
    for reading, warning in _READINGS.items():
        pairs = zip(levels, var_changes, strict=True)
        if read := ", ".join(f"{level:.6g}" for level, var in pairs if var.reading == reading):
            detail = f"The change in VaR at {read} {warning.detail.format(step=step)}"
            warnings.append(replace(warning, detail=detail))
    return WhatIf(before=old, after=new, change=change, warnings=warnings)
