"""The part of a loss result that says what its figures rest on."""

from typing import Any

from app.analyses.calculation.inputs import LossInputs
from app.analyses.calculation.names import name_or_hash
from app.analyses.calculation.request import LossOptions
from app.analyses.calculation.result import (
    Assumptions,
    ExposureLeftOut,
    FallbackUsed,
    LeftOutCause,
)
from app.risk.analytics.loss_calculation import LossFigures
from app.risk.portfolio.coverage import Amount

# Every other field of a request is a modelling choice, and so is any that is added later.
_MODELLING_FIELDS = LossOptions.model_fields.keys() - {
    "portfolio",
    "method",
    "confidence",
    "paths",
    "seed",
    "importance_sampling",
    "target_precision",
    "max_paths",
    "contributions",
    "contribution_limit",
    "term_structure",
    "tranches",
    "expected_credit_loss",
}


def assumptions_of(inputs: LossInputs, figures: LossFigures) -> Assumptions:
    """The inputs' names, the request's modelling choices, and what was assumed or left out."""
    handle, coverage = inputs.portfolio, figures.coverage
    left_out = {
        LeftOutCause.UNRATED: coverage.unrated,
        LeftOutCause.ALREADY_DEFAULTED: coverage.defaulted,
    }
    return Assumptions(
        portfolio=name_or_hash(handle.name, "portfolio", handle.content_hash),
        model=inputs.model.name,
        scenario=inputs.scenario.name,
        currency=coverage.currency.code,
        amount_unit=handle.amount_unit,
        rating_scale=figures.rating_scale,
        options=_options(inputs),
        positions=coverage.at_risk.positions,
        exposure=coverage.at_risk.exposure,
        undrawn=coverage.at_risk.undrawn,
        hedged=coverage.at_risk.hedged,
        fallbacks=[
            FallbackUsed.model_validate({"kind": one.kind, "value": one.value} | extent(one.amount))
            for one in figures.fallbacks
        ],
        left_out=[
            *(
                ExposureLeftOut(cause=cause, **extent(amount))
                for cause, amount in left_out.items()
                if amount.positions
            ),
            *map(ExposureLeftOut.model_validate, handle.left_out),
        ],
    )


def extent(amount: Amount) -> dict[str, Any]:
    """The fields by which a result gives the size of some positions. Undrawn and hedged amounts
    are given only where there are any.
    """
    return vars(amount) | {"undrawn": amount.undrawn or None, "hedged": amount.hedged or None}


def _options(inputs: LossInputs) -> dict[str, object]:
    request = inputs.request
    # A series is named beside the options; a path of factors or tendencies is spelled out.
    fields = _MODELLING_FIELDS - ({"scenario"} if inputs.scenario.content_hash else set())
    chosen = request.model_dump(mode="json", include=fields, exclude_defaults=True)
    return {"loss": request.loss, "horizon": float(request.horizon)} | chosen
