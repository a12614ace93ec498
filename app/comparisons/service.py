"""Running one loss request under each of several models."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from app.comparisons.schemas import Comparison, ComparisonRequest, Range, RiskSpread, Spread
from app.jobs.kinds import Job, Outcome, WholeJob
from app.losses import service as losses
from app.losses.inputs import Inputs
from app.losses.results import LossResult
from app.models.service import resolve_model
from app.problems import InvalidInput, Notice, pointer_to
from app.risk.progress import Progress, portion
from app.settings import Settings
from app.storage.store import Store

JOB_ROUTE = "/v1/simulations/comparisons"


def inputs_by_model(
    store: Store, settings: Settings, request: ComparisonRequest
) -> dict[str, Inputs]:
    models = request.models
    named = models if isinstance(models, dict) else {id: id for id in models}
    inputs = {}
    for index, (name, given) in enumerate(named.items()):
        pointer = "/models" + pointer_to(name if named is models else index)
        built = resolve_model(store, given, pointer)
        maps = {
            "rating_map": request.rating_maps.get(name, request.rating_map),
            "sector_map": request.sector_maps.get(name, request.sector_map),
        }
        with _under(name):
            inputs[name] = Inputs.under(built, store, settings, request.model_copy(update=maps))
    return inputs


def check_for_job(inputs: Mapping[str, Inputs]) -> None:
    for name, each in inputs.items():
        with _under(name):
            losses.check_for_job(each)


def compare_inline(inputs: Mapping[str, Inputs]) -> Comparison:
    results = {}
    for name, each in inputs.items():
        with _under(name):
            results[name] = losses.report_inline(each, 1 / len(inputs), JOB_ROUTE).result
    return _comparison(results)


def _run(job: Job, progress: Progress) -> Outcome:
    inputs = inputs_by_model(job.store, job.settings, ComparisonRequest.model_validate(job.request))
    results = {}
    for index, (name, each) in enumerate(inputs.items()):
        step = portion(progress, index / len(inputs), (index + 1) / len(inputs))
        with _under(name):
            results[name] = losses.report_in_job(each, step).result
    return Outcome(_comparison(results))


COMPARISON = WholeJob("comparison", _run)


@contextmanager
def _under(name: str) -> Iterator[None]:
    """Say which model an error came from."""
    try:
        yield
    except InvalidInput as error:
        faults = [replace(one, detail=f"Under {name!r}: {one.detail}") for one in error.faults]
        raise InvalidInput(f"Under {name!r}: {error.detail}", faults=faults) from None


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
    warnings = [
        Notice(notice.code, f"Under {name!r}: {notice.detail}")
        for name, result in results.items()
        for notice in result.warnings
    ]
    return Comparison(results=results, spread=spread, warnings=warnings)


def _range(by_model: Mapping[str, Any], measure: str) -> Range:
    values = {name: getattr(each, measure) for name, each in by_model.items()}
    lowest, *_, highest = sorted(values, key=values.__getitem__)
    low, high = values[lowest], values[highest]
    ratio = high / low if low > 1e-12 * abs(high) else None
    return Range(low=low, high=high, lowest=lowest, highest=highest, ratio=ratio)
