"""A comparison: one loss calculation for each of several models."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NoReturn

from app.analyses.calculation.inputs import InputResolver, LossInputs
from app.analyses.calculation.result import Measures, Risk
from app.analyses.comparisons.schemas import (
    Comparison,
    ComparisonRequest,
    Range,
    RiskSpread,
    Spread,
)
from app.analyses.runner.analysis import Analysis, Losses
from app.analyses.runner.combining import combined_warnings, refuse_together
from app.core.problems import Fault, InvalidInput, listing, pointer_to
from app.risk.measures.loss_measures import MOMENTS, TAIL_MEASURES, Measure
from app.risk.portfolio.position_ratings import EXCLUDE
from app.risk.ratings.scale import Scale


class ComparisonAnalysis(Analysis[ComparisonRequest]):
    """One portfolio's loss under each model, and the range of every measure over the models."""

    job_kind, job_route = "comparison", "/v1/simulations/comparisons"
    request_type = ComparisonRequest

    def calculations(self, resolver: InputResolver) -> dict[str, LossInputs]:
        given = self.request.models
        named = given if isinstance(given, dict) else {id: id for id in given}
        models = {
            name: resolver.model(model, "/models" + pointer_to(name if named is given else at))
            for at, (name, model) in enumerate(named.items())
        }
        inputs, errors = {}, {}
        for name, model in models.items():
            try:
                inputs[name] = resolver.inputs(self.request.under(name), model)
            except InvalidInput as error:
                errors[name] = error
        if errors:
            refuse_together(errors, _under)
        return inputs

    def combine(self, losses: Losses) -> Comparison:
        results = {name: loss.result for name, (loss,) in losses.items()}
        levels = [
            dict(zip(results, by_model, strict=True))
            for by_model in zip(*(result.risk for result in results.values()), strict=True)
        ]
        risk = [
            RiskSpread(
                confidence=next(iter(level.values())).confidence, **_ranges(level, TAIL_MEASURES)
            )
            for level in levels
        ]
        spread = Spread(risk=risk, **_ranges(results, MOMENTS))
        warnings = combined_warnings({name: one.warnings for name, one in results.items()}, _under)
        return Comparison(results=results, spread=spread, warnings=warnings)

    def refuse(self, errors: Mapping[str, InvalidInput]) -> NoReturn:
        for name, error in errors.items():
            error.faults = [self._for_all_models(fault, name) for fault in error.faults]
        refuse_together(errors, _under)

    def _for_all_models(self, fault: Fault, name: str) -> Fault:
        """Adapt an error about the option `unrated` (the rating assumed for unrated positions) to a
        comparison. It offers only ratings that all models sharing the option accept, or points at
        `unrated_by_model` if the model `name` has its own value there.
        """
        own = self.request.unrated_by_model
        if fault.option != "unrated":
            return fault
        if name in own:
            pointer = "/unrated_by_model" + pointer_to(name)
            return replace(fault, pointer=pointer, option="unrated_by_model", value=name)
        if not self.inputs[name].model.built.schema.ratings:
            return fault
        # A model without ratings takes any value, and needs none if the positions have PDs.
        sharing = (each for other, each in self.inputs.items() if other not in own)
        schemas = [each.model.built.schema for each in sharing if each.model.built.schema.ratings]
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


def _ranges(
    by_model: Mapping[str, Measures | Risk], measures: Sequence[Measure]
) -> dict[str, Range]:
    """For each measure, its lowest and its highest value among the models."""
    ranges = {}
    for measure in measures:
        values = {name: getattr(each, measure) for name, each in by_model.items()}
        lowest, *_, highest = sorted(values, key=values.__getitem__)
        low, high = values[lowest], values[highest]
        ratio = high / low if low > 1e-12 * abs(high) else None
        ranges[measure.value] = Range(
            low=low, high=high, lowest=lowest, highest=highest, ratio=ratio
        )
    return ranges
