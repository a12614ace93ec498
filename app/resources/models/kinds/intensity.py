"""The intensity model in JSON."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from app.core.problems import InvalidInput, listing, located_at, pointer_to
from app.core.warnings import ResultWarning
from app.infra.web.schema import Schema
from app.resources.models.kinds.base import ModelSchema, Name, Probability
from app.resources.models.kinds.macro_driver import MacroDriverSchema, MacroNumber
from app.risk.models.intensity.frailty import ALPHA_BOUNDS, MAX_YEARS
from app.risk.models.intensity.model import IntensityModel
from app.risk.models.intensity.parameters import CoefficientGroup, FrailtyGroup, FrailtyRecord
from app.risk.models.intensity.terms import MOMENTUM, ObligorCovariate, Terms
from app.risk.models.intensity.transitions import (
    BY_DIRECTION,
    Transitions,
    TransitionSet,
    checked_baseline,
    pairs_of,
    transition_masks,
)
from app.risk.numerics.arrays import Flags, Floats
from app.risk.numerics.months import last_day, whole_months
from app.risk.ratings.transition_matrix import checked_table
from app.risk.scenarios.macro_paths.driver import nearest_month

MAX_FRAILTY_GROUPS = 12

TransitionsField = TransitionSet | Annotated[list[tuple[Name, Name]], Field(max_length=4000)]
Yearly = Annotated[
    list[Annotated[float, Field(ge=0, le=1e9)]], Field(min_length=1, max_length=MAX_YEARS + 1)
]


class TransitionGroupSchema(Schema):
    transitions: TransitionsField | None = None
    """A keyword, or pairs `[from, to]` with `"D"` for default. A group called `downgrade` or
    `upgrade` may leave it out, and then holds all such moves, default being a downgrade."""


class CoefficientGroupSchema(TransitionGroupSchema):
    """Transitions on which the covariates act alike."""

    values: dict[str, MacroNumber]
    """The change in the log intensity per unit of each term; 0 where left out. A term is a macro
    covariate's label, an obligor covariate's name or `name=label`, `up` or `down`."""


class FrailtyRecordSchema(Schema):
    """What a history showed of a frailty group. Forecasts start from the posterior given this."""

    first_year: int = Field(ge=1, le=9999)
    """The calendar year of the first entry."""
    events: Yearly
    """The moves seen in each year."""
    expected: Yearly
    """The moves expected in each year at a frailty of 1."""

    def build(self) -> FrailtyRecord:
        if len(self.events) != len(self.expected):
            raise InvalidInput("Give as many years as in `events`.", pointer="/expected")
        for year, (events, expected) in enumerate(zip(self.events, self.expected, strict=True)):
            if events > 1e12 * expected:
                detail = "A year with events must expect some."
                raise InvalidInput(detail, pointer=f"/expected/{year}")
        return FrailtyRecord(self.first_year, tuple(self.events), tuple(self.expected))


class FrailtyGroupSchema(TransitionGroupSchema):
    """Transitions whose intensities share one unobserved multiplier."""

    alpha: float = Field(ge=ALPHA_BOUNDS[0], le=1e7)
    """The shape and rate of the frailty's yearly gamma multiplier: the larger, the steadier."""
    record: FrailtyRecordSchema | None = None
    """Without one, the frailty is 1 just before the forecast."""


class ObligorCovariateSchema(Schema):
    """A column of the portfolio that acts on an obligor's intensities."""

    name: Name
    """`sector`, or one of the portfolio's tags."""
    labels: Annotated[list[Name], Field(min_length=1, max_length=200)] | None = None
    """For a column of text. The first is the reference, and each other the term `name=label`."""
    fitted_range: tuple[MacroNumber, MacroNumber] | None = None
    """For a column of numbers. A portfolio far outside it gets a warning."""

    def build(self) -> ObligorCovariate:
        return ObligorCovariate(self.name, tuple(self.labels or ()), self.fitted_range)


class IntensitySchema(ModelSchema):
    """Competing risks in continuous time: intensity = baseline × exp(β · covariates) × frailty."""

    kind: Literal["intensity"]
    baseline: list[list[Annotated[float, Field(ge=-1e6, le=1e6)]]]
    """M × (M + 1) intensities a year, default last, at the `centres` and a frailty of 1. The
    diagonal holds 0, or minus its row's sum as in a generator."""
    coefficients: dict[Name, CoefficientGroupSchema] = Field(default={}, max_length=600)
    """By group of transitions. No covariate acts on a transition that is in none."""
    centres: dict[str, MacroNumber] = Field(default={})
    """Subtracted from each term; 0 where left out. It also stands in for an obligor's unknown."""
    frailty: dict[Name, FrailtyGroupSchema] = Field(default={}, max_length=MAX_FRAILTY_GROUPS)
    """By group of transitions. The groups' frailties are independent."""
    macro: MacroDriverSchema | None = None
    """The macro covariates, which move month by month."""
    obligor_covariates: list[ObligorCovariateSchema] = Field(default=[], max_length=50)
    """The obligor's own covariates, which stay as they are over a forecast."""
    recent_moves: list[list[Probability]] | None = None
    """For each rating, the shares of obligors that are `[up, down]`. They stand in for a position
    without the tag `last_move`. By default nobody is."""
    window_end: date | None = None
    """The last day of the frailty's record, after which a forecast starts. By default the end of
    its last year. With `macro`, that object's `window_end` sets the start."""

    @classmethod
    def of(cls, model: IntensityModel, rating_groups: dict[str, list[str]] | None) -> Self:
        labels = model.terms.labels
        coefficients = {
            group.name: CoefficientGroupSchema(
                transitions=pairs_of(group.transitions, model.ratings),
                values=dict(zip(labels, group.coefficients.tolist(), strict=True)),
            )
            for group in model.coefficient_groups
        }
        frailty = {
            group.name: FrailtyGroupSchema(
                transitions=pairs_of(group.transitions, model.ratings),
                alpha=group.alpha,
                record=FrailtyRecordSchema.model_validate(group.record, from_attributes=True),
            )
            for group in model.frailty_groups
        }
        return cls(
            kind="intensity",
            ratings=list(model.ratings),
            rating_groups=rating_groups,
            period=model.period,
            baseline=model.baseline.tolist(),
            coefficients=coefficients,
            centres=dict(zip(labels, model.centres.tolist(), strict=True)),
            frailty=frailty,
            macro=MacroDriverSchema.of(model.macro) if model.macro else None,
            obligor_covariates=[
                ObligorCovariateSchema(
                    name=each.name, labels=list(each.labels) or None, fitted_range=each.fitted_range
                )
                for each in model.terms.obligor
            ],
            recent_moves=None if model.recent_moves is None else model.recent_moves.tolist(),
            window_end=last_day(model.end_month - 1) if model.end_month else None,
        )

    def build(self) -> tuple[IntensityModel, list[ResultWarning]]:
        with located_at("/macro"):
            macro = self.macro.build() if self.macro else None
        named = set(self.centres).union(*(group.values for group in self.coefficients.values()))
        with located_at("/obligor_covariates" if self.obligor_covariates else "/macro"):
            terms = Terms(
                tuple(covariate.build() for covariate in self.obligor_covariates),
                momentum=not named.isdisjoint(MOMENTUM),
                macro=macro.covariates if macro else (),
            )
        period = whole_months(self.period, "period") / 12
        with located_at("/baseline"):
            baseline = checked_baseline(self.baseline, self.ratings)
        model = IntensityModel(
            ratings=tuple(self.ratings),
            period=period,
            baseline=baseline,
            terms=terms,
            centres=_by_term(self.centres, terms, "/centres"),
            coefficient_groups=self._coefficient_groups(terms),
            frailty_groups=self._frailty_groups(),
            macro=macro,
            recent_moves=self._recent_moves(),
            end_month=self._end_month(),
        )
        return model, list(macro.warnings) if macro else []

    def _coefficient_groups(self, terms: Terms) -> tuple[CoefficientGroup, ...]:
        with located_at("/coefficients"):
            masks = self._masks(self.coefficients)
            return tuple(
                CoefficientGroup(
                    name, masks[name], _by_term(group.values, terms, f"{pointer_to(name)}/values")
                )
                for name, group in self.coefficients.items()
            )

    def _frailty_groups(self) -> tuple[FrailtyGroup, ...]:
        with located_at("/frailty"):
            masks, groups = self._masks(self.frailty), []
            for name, group in self.frailty.items():
                with located_at(f"{pointer_to(name)}/record"):
                    record = group.record.build() if group.record else None
                groups.append(FrailtyGroup(name, masks[name], group.alpha, record))
        return tuple(groups)

    def _masks(self, groups: Mapping[str, TransitionGroupSchema]) -> dict[str, Flags]:
        chosen: dict[str, Transitions] = {}
        for name, group in groups.items():
            given = BY_DIRECTION.get(name) if group.transitions is None else group.transitions
            if given is None:
                detail = f"Only the groups {listing(BY_DIRECTION)} may leave out `transitions`."
                raise InvalidInput(detail, pointer=f"{pointer_to(name)}/transitions")
            chosen[name] = given
        return transition_masks(chosen, self.ratings)

    def _recent_moves(self) -> Floats | None:
        if self.recent_moves is None:
            return None
        layout, pointer = "each rating's shares up and down", "/recent_moves"
        with located_at(pointer):
            shares = checked_table(self.recent_moves, (len(self.ratings), 2), layout)
        for row in np.flatnonzero(shares.sum(axis=1) > 1 + 1e-9):
            raise InvalidInput("These shares add up to more than 1.", pointer=f"{pointer}/{row}")
        return shares

    def _end_month(self) -> int | None:
        if self.window_end:
            return nearest_month(self.window_end)
        records = [group.record for group in self.frailty.values() if group.record]
        return max((12 * (each.first_year + len(each.events)) for each in records), default=None)


def _by_term(values: Mapping[str, float], terms: Terms, pointer: str) -> Floats:
    if unknown := [label for label in values if label not in terms.labels]:
        known = dict.fromkeys((*terms.labels, *MOMENTUM))
        raise InvalidInput(
            f"{listing(unknown)} is not among this model's terms: {listing(known, 30)}. Declare a "
            "covariate in `macro` or `obligor_covariates`.",
            pointer=pointer + pointer_to(unknown[0]),
        )
    return np.array([values.get(label, 0.0) for label in terms.labels])
