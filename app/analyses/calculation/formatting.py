"""A calculation's figures as the result that the caller sees. Nothing is computed here."""

from typing import Any, Final

import numpy as np
import polars as pl

from app.analyses.calculation.assumptions import assumptions_of, extent
from app.analyses.calculation.inputs import LossInputs
from app.analyses.calculation.result import (
    Accuracy,
    AlreadyDefaulted,
    Contribution,
    CreditLoss,
    Curve,
    LossResult,
    Measures,
    Provenance,
    RatingShare,
    Risk,
    Stage,
    TrancheLoss,
)
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.release import versions
from app.risk.analytics.contribution_tables import INTERVAL_ENDS
from app.risk.analytics.loss_calculation import LossFigures
from app.risk.measures.loss_measures import LossMeasures, Measure
from app.risk.measures.tranches import TrancheRisk
from app.risk.models.loss_law import ExpectedCreditLoss, RatingMix
from app.risk.numerics.arrays import Floats
from app.risk.ratings.scale import DEFAULT

_INTERVALS: Final = ("var_interval", "expected_shortfall_interval")
_ALLOWANCE_COLUMNS: Final = ("stage", "twelve_month", "lifetime", "allowance")


def loss_result(inputs: LossInputs, figures: LossFigures) -> LossResult:
    """The API's loss result for the computed `figures`, with the warnings, assumptions and input
    hashes that go with them.
    """
    request, limit = inputs.request, inputs.request.contribution_limit
    years = inputs.specification.years if request.term_structure else []
    # With nothing at risk, a list of contributions would hold only zeros, but for an allowance.
    is_riskless = any(each.code == WarningCode.NOTHING_AT_RISK for each in figures.warnings)
    is_riskless &= not figures.coverage.at_risk.hedged
    tables = {
        name: table.clear() if is_riskless and not figures.credit_loss else table
        for name, table in figures.contributions.items()
    }
    cut = [_cut(name, len(table), limit) for name, table in tables.items() if len(table) > limit]
    result = LossResult(
        **dict(measures_of(figures.measures[-1], request.horizon)),
        method=figures.method,
        loss=request.loss,
        distribution=curve_of(*figures.curve),
        already_defaulted=AlreadyDefaulted.model_validate(figures.coverage.defaulted),
        term_structure=list(map(measures_of, figures.measures, years)) or None,
        rating_mix=_rating_shares(figures.rating_mix, inputs.model.built.model.ratings),
        expected_credit_loss=credit_loss_of(figures.credit_loss),
        accuracy=Accuracy(**figures.accuracy),
        warnings=[*inputs.warnings, *figures.warnings, *cut],
        assumptions=assumptions_of(inputs, figures),
        provenance=Provenance(
            portfolio_hash=inputs.portfolio.content_hash,
            model_hash=inputs.model.built.content_hash,
            scenario_hash=inputs.scenario.content_hash,
            seed=inputs.specification.seed,
            versions=versions(),
        ),
    )
    # Validating thousands of rows that we made ourselves would cost as much as making them.
    rows = {name: contribution_rows(table[:limit]) for name, table in tables.items()}
    return result.model_copy(update={"contributions": rows or None})


def measures_of(measures: LossMeasures, horizon: float) -> Measures:
    """The risk measures of the loss at a horizon in years."""
    return Measures(
        horizon=horizon,
        expected_loss=measures.distribution.mean,
        expected_loss_interval=measures.expected_loss_interval,
        standard_deviation=measures.distribution.standard_deviation,
        standard_deviation_interval=measures.standard_deviation_interval,
        risk=[
            Risk(**{name: _rounded(value) for name, value in vars(risk).items()})
            for risk in measures.tail_risks
        ],
        tranches=list(map(_tranche_loss, measures.tranches)) or None,
    )


def _tranche_loss(risk: TrancheRisk) -> TrancheLoss:
    total, low, high = _rounded((risk.total, *risk.amounts))
    return TrancheLoss(
        attachment=risk.tranche.attachment,
        detachment=risk.tranche.detachment,
        total_exposure=total,
        attachment_amount=low,
        detachment_amount=high,
        expected_loss=risk.expected_loss.value,
        expected_loss_interval=risk.expected_loss.interval,
        hit_probability=risk.hit_probability.value,
        hit_probability_interval=risk.hit_probability.interval,
    )


def curve_of(losses: Floats, cdf: Floats) -> Curve:
    """Points of a distribution function. Losses that differ only by rounding become one point."""
    losses = np.array(_rounded(losses))
    last = np.append(losses[1:] > losses[:-1], True)
    return Curve(loss=losses[last].tolist(), cdf=cdf[last].tolist())


def credit_loss_of(loss: ExpectedCreditLoss | None) -> CreditLoss | None:
    if loss is None:
        return None
    stages = [
        Stage(
            stage=each.stage,
            **extent(each.amount),
            twelve_month=each.twelve_month,
            lifetime=each.lifetime,
            allowance=each.allowance,
        )
        for each in loss.stages
    ]
    by_stage = stages if any(stage.positions for stage in stages[1:]) else None
    return CreditLoss.model_validate(loss).model_copy(update={"by_stage": by_stage})


def contribution_rows(table: pl.DataFrame) -> list[Contribution]:
    """The rows of a table of contributions, each with its tail measures listed by level."""
    var, shortfall = (
        table.select(pl.col(f"^{measure} .*$")).to_numpy().tolist()
        for measure in (Measure.VAR, Measure.EXPECTED_SHORTFALL)
    )
    names = ("key", "exposure", Measure.EXPECTED_LOSS, Measure.STANDARD_DEVIATION)
    columns = (*(table[name].to_list() for name in names), var, shortfall)
    rows: list[Contribution] = [
        {
            "key": key,
            "exposure": exposure,
            "expected_loss": mean,
            "standard_deviation": deviation,
            "var": at_var,
            "expected_shortfall": beyond,
        }
        for key, exposure, mean, deviation, at_var, beyond in zip(*columns, strict=True)
    ]
    for interval in _INTERVALS:
        if pairs := _pairs(table, interval.removesuffix("_interval")):
            for row, by_level in zip(rows, pairs, strict=True):
                row[interval] = by_level
    for name in _ALLOWANCE_COLUMNS:
        if name in table.columns:
            for row, value in zip(rows, table[name].to_list(), strict=True):
                row[name] = value
    return rows


def _pairs(table: pl.DataFrame, measure: str) -> list[tuple[tuple[float, float], ...]]:
    """Each row's intervals of a measure, by level. The list is empty if the table has none."""
    lows, highs = (table.select(pl.col(f"^{measure}_{end} .*$")) for end in INTERVAL_ENDS)
    by_level = [
        zip(low.to_list(), high.to_list(), strict=True)
        for low, high in zip(lows, highs, strict=True)
    ]
    return list(zip(*by_level, strict=True))


def _rating_shares(mix: RatingMix | None, ratings: tuple[str, ...]) -> list[RatingShare] | None:
    if mix is None:
        return None
    return [
        RatingShare(rating=rating, obligors=mix.obligors[index], exposure=mix.exposure[index])
        for index, rating in enumerate((*ratings, DEFAULT))
    ]


def _cut(name: str, rows: int, limit: int) -> ResultWarning:
    detail = (
        f"The result lists the largest {limit:,} of {rows:,} contributions by {name!r}. All can be"
        " paged or exported at /v1/jobs/{id}/contributions, or at /v1/losses/contributions."
    )
    return ResultWarning(WarningCode.CONTRIBUTIONS_CUT, detail)


def _rounded(values: Floats | tuple[float, ...] | float | None) -> Any:
    """Round to thirteen significant digits, to hide floating-point noise in losses."""
    if values is None:
        return None
    sizes = np.clip(np.abs(values), 1e-9, None)
    scale = 10.0 ** np.maximum(12 - np.floor(np.log10(sizes)), 0)
    return (np.rint(np.asarray(values) * scale) / scale + 0.0).tolist()
