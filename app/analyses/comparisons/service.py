"""Running one loss request under each of several models."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast

from app.analyses.calculation.inputs import Inputs
from app.analyses.calculation.names import model_name
from app.analyses.calculation.result import LossResult
from app.analyses.comparisons.schemas import (
    Comparison,
    ComparisonRequest,
    Range,
    RiskSpread,
    Spread,
)
from app.analyses.losses import service as losses
from app.analyses.runner.combining import combined_warnings, refuse_together
from app.core.problems import Fault, InvalidInput, listing, pointer_to
from app.core.progress import Progress, portion
from app.infra.jobs.kinds import Job, Outcome, WholeJob
from app.infra.settings import Settings
from app.infra.storage.store import Store
from app.resources.models.service import resolve_model
from app.risk.portfolio.position_ratings import EXCLUDE
from app.risk.ratings.scale import Scale

T = TypeVar("T")

JOB_ROUTE = "/v1/simulations/comparisons"


def inputs_by_model(
    store: Store, settings: Settings, request: ComparisonRequest
) -> dict[str, Inputs]:
    models = request.models
    named = models if isinstance(models, dict) else {id: id for id in models}
    built = {
        name: resolve_model(store, given, "/models" + pointer_to(name if named is models else at))
        for at, (name, given) in enumerate(named.items())
    }
    inputs, errors = {}, {}
    for name, model in built.items():
        title = model_name(named[name], model)
        try:
            inputs[name] = Inputs.under(model, title, store, settings, request.under(name))
        except InvalidInput as error:
            errors[name] = error
    refuse_together(errors, _under)
    return inputs


def check_for_job(inputs: Mapping[str, Inputs]) -> None:
    _for_each(inputs, lambda _, each: losses.check_for_job(each))


def compare_inline(inputs: Mapping[str, Inputs]) -> Comparison:
    share = 1 / len(inputs)
    return _comparison(
        _for_each(inputs, lambda _, each: losses.report_inline(each, share, JOB_ROUTE).result)
    )


def _run(job: Job, progress: Progress) -> Outcome:
    inputs = inputs_by_model(job.store, job.settings, ComparisonRequest.model_validate(job.request))

    def result(index: int, each: Inputs) -> LossResult:
        step = portion(progress, index / len(inputs), (index + 1) / len(inputs))
        return losses.report_in_job(each, step).result

    return Outcome(_comparison(_for_each(inputs, result)))


COMPARISON = WholeJob("comparison", _run)


def _for_each(inputs: Mapping[str, Inputs], compute: Callable[[int, Inputs], T]) -> dict[str, T]:
    """After one model's error the others are only checked, so that a refusal has all causes."""
    results: dict[str, T] = {}
    errors: dict[str, InvalidInput] = {}
    for index, (name, each) in enumerate(inputs.items()):
        try:
            if errors:
                losses.check_for_job(each)
            else:
                results[name] = compute(index, each)
        except InvalidInput as error:
            error.faults = [_for_all_models(fault, name, inputs) for fault in error.faults]
            errors[name] = error
    refuse_together(errors, _under)
    return results


def _for_all_models(fault: Fault, name: str, inputs: Mapping[str, Inputs]) -> Fault:
    """Offer for `unrated` only the ratings that have a place on each scale that it applies to."""
    own = cast(ComparisonRequest, inputs[name].request).unrated_by_model
    if fault.option != "unrated":
        return fault
    if name in own:
        pointer = "/unrated_by_model" + pointer_to(name)
        return replace(fault, pointer=pointer, option="unrated_by_model", value=name)
    schemas = [each.built.schema for other, each in inputs.items() if other not in own]
    ratings = list(dict.fromkeys(rating for schema in schemas for rating in schema.ratings))
    places = [Scale(tuple(one.ratings), one.rating_groups).place(ratings) for one in schemas]
    common = [
        rating
        for at, rating in enumerate(ratings)
        if all(placement.indices[at] is not None for placement in places)
    ]
    advice = " `unrated_by_model` gives each model its own." * (common != ratings)
    return replace(fault, detail=fault.detail + advice, choices=(*common, EXCLUDE))


def _under(names: Sequence[str]) -> str:
    return f"Under {listing(names)}"


def _comparison(results: dict[str, LossResult]) -> Comparison:
    levels = [
        dict(zip(results, by_model, strict=True))
        for by_model in zip(*(result.risk for result in results.values()), strict=True)
    ]
    spread = Spread(
        expected_loss=_range(results, "expected_loss"),
        standard_deviation=_range(results, "standard_deviation"),
        risk=[
            RiskSpread(
                confidence=next(iter(level.values())).confidence,
                var=_range(level, "var"),
                expected_shortfall=_range(level, "expected_shortfall"),
                economic_capital=_range(level, "economic_capital"),
            )
            for level in levels
        ],
    )
    warnings = combined_warnings({name: one.warnings for name, one in results.items()}, _under)
    return Comparison(results=results, spread=spread, warnings=warnings)


def _range(by_model: Mapping[str, Any], measure: str) -> Range:
    values = {name: getattr(each, measure) for name, each in by_model.items()}
    lowest, *_, highest = sorted(values, key=values.__getitem__)
    low, high = values[lowest], values[highest]
    ratio = high / low if low > 1e-12 * abs(high) else None
    return Range(low=low, high=high, lowest=lowest, highest=highest, ratio=ratio)
