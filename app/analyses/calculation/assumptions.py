"""What a loss result rests on, and the warnings whose severity depends on how much of it does."""

from collections.abc import Iterator, Sequence

from app.analyses.calculation.inputs import Inputs
from app.analyses.calculation.names import name_or_hash
from app.analyses.calculation.request import LossOptions
from app.analyses.calculation.result import Assumptions, ExposureLeftOut, FallbackUsed
from app.analyses.losses.study import Study
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags
from app.risk.portfolio.cell_mapping import FallbackKind
from app.risk.portfolio.coverage import Amount, Coverage, fallback_used
from app.risk.portfolio.valuation import LossKind

MATERIAL_SHARE = 0.05
"""A guess about at least this much of a portfolio may make its figures materially wrong."""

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
    "expected_credit_loss",
}


def assumptions_of(
    study: Study, held: Flags | None, more: Sequence[FallbackUsed] = ()
) -> tuple[Assumptions, list[ResultWarning]]:
    """Of one holding. `more` are the fallbacks that only the calculation came upon."""
    inputs, request, coverage = study.inputs, study.request, study.coverage(held)
    fallbacks = [*coverage.fallbacks, *more]
    if study.uses_lgd and coverage.without_lgd.positions:
        lgd = 1.0 if request.lgd is None else request.lgd
        fallbacks.insert(0, fallback_used(FallbackKind.LGD, lgd, coverage.without_lgd))
    handle = inputs.portfolio
    assumptions = Assumptions(
        portfolio=name_or_hash(handle.name, "portfolio", handle.content_hash),
        model=inputs.model_name,
        scenario=inputs.scenario.name,
        currency=handle.currency,
        amount_unit=handle.amount_unit,
        rating_scale=study.portfolio.rating_scale,
        options=_options(inputs),
        positions=coverage.at_risk.positions,
        exposure=coverage.at_risk.exposure,
        fallbacks=fallbacks,
        left_out=[*coverage.left_out, *map(ExposureLeftOut.model_validate, handle.left_out)],
    )
    return assumptions, list(_warnings(request, coverage, fallbacks))


def _options(inputs: Inputs) -> dict[str, object]:
    request = inputs.request
    # A series is named beside the options; a path of factors or tendencies is spelled out.
    fields = _MODELLING_FIELDS - ({"scenario"} if inputs.scenario.content_hash else set())
    chosen = request.model_dump(mode="json", include=fields, exclude_defaults=True)
    return {"loss": request.loss, "horizon": float(request.horizon)} | chosen


def _warnings(
    request: LossOptions, coverage: Coverage, fallbacks: Sequence[FallbackUsed]
) -> Iterator[ResultWarning]:
    parts = (coverage.at_risk, coverage.unrated)
    whole = Amount(sum(one.positions for one in parts), sum(one.exposure for one in parts))

    def extent(part: Amount | FallbackUsed) -> tuple[str, Severity]:
        share = part.exposure / (whole.exposure or 1)
        weight = part.positions / (whole.positions or 1) if request.loss == LossKind.COUNT else 0
        percent = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
        words = f"({part.positions:,}, with {percent} of the exposure)"
        return words, Severity.HIGH if max(share, weight) >= MATERIAL_SHARE else Severity.MEDIUM

    for fallback in fallbacks:
        which, severity = extent(fallback)
        if fallback.kind == FallbackKind.LGD and request.lgd is None:
            detail = (
                f"Positions that have no LGD {which} lose all of their exposure in default. Set"
                " `lgd` to assume another."
            )
            yield ResultWarning(WarningCode.LGD_ASSUMED, detail, severity)
        elif fallback.kind == FallbackKind.UNRATED:
            detail = f"Unrated positions {which} were taken as {fallback.value!r}."
            yield ResultWarning(WarningCode.UNRATED_ASSUMED, detail, severity)
    if coverage.unrated.positions:
        which, severity = extent(coverage.unrated)
        detail = f"Unrated positions {which} were left out. No figure holds their risk."
        yield ResultWarning(WarningCode.UNRATED_EXCLUDED, detail, severity)
