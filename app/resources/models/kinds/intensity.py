"""The JSON schema of the intensity model, and its conversion to and from the checked model."""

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
    """A named set of rating transitions, such as all downgrades. They share either covariate
    coefficients or a frailty (an unobserved multiplier of their intensities).
    """

    transitions: TransitionsField | None = None
    """The group's transitions: a keyword, or pairs of ratings `[from, to]` with `"D"` for default.
    A group named `downgrade` or `upgrade` may omit this, and then holds all such moves; default
    counts as a downgrade."""


class CoefficientGroupSchema(TransitionGroupSchema):
    """A set of rating transitions on whose intensities the covariates act alike."""

    values: dict[str, MacroNumber]
    """The change in log intensity per unit of each term; 0 for a term left out. A term is a macro
    covariate's label, an obligor covariate's name (`name=label` for a category), or `up` or `down`
    for an upgrade or downgrade within the last twelve months."""


class FrailtyRecordSchema(Schema):
    """A frailty group's observed and expected transitions by calendar year. A forecast starts from
    the frailty's posterior distribution given these counts."""

    first_year: int = Field(ge=1, le=9999)
    """The calendar year of the first number in `events` and `expected`."""
    events: Yearly
    """The number of the group's transitions observed in each year."""
    expected: Yearly
    """The number of the group's transitions expected in each year at a frailty of 1."""

    def build(self) -> FrailtyRecord:
        if len(self.events) != len(self.expected):
            raise InvalidInput("Give as many years as in `events`.", pointer="/expected")
        for year, (events, expected) in enumerate(zip(self.events, self.expected, strict=True)):
            if events > 1e12 * expected:
                detail = "A year with events must expect some."
                raise InvalidInput(detail, pointer=f"/expected/{year}")
        return FrailtyRecord(self.first_year, tuple(self.events), tuple(self.expected))


class FrailtyGroupSchema(TransitionGroupSchema):
    """A set of rating transitions whose intensities share a frailty: an unobserved multiplier that
    is common to all obligors and changes every year."""

    alpha: float = Field(ge=ALPHA_BOUNDS[0], le=1e7)
    """Each year the frailty is multiplied by a gamma variable of mean 1 and variance 1 / `alpha`. A
    larger value means a steadier frailty, and less dependence between obligors."""
    record: FrailtyRecordSchema | None = None
    """The history from which the starting frailty is inferred. By default the frailty is 1 in the
    year before the forecast."""


class ObligorCovariateSchema(Schema):
    """A column of the portfolio, numeric or categorical, that acts on an obligor's intensities."""

    name: Name
    """The column's name: `sector`, or one of the portfolio's tags."""
    labels: Annotated[list[Name], Field(min_length=1, max_length=200)] | None = None
    """The categories of a text column; omit for a numeric one. The first is the reference, and each
    other one gives an indicator term called `name=label`."""
    fitted_range: tuple[MacroNumber, MacroNumber] | None = None
    """The lowest and highest value of a numeric column in the fitted data. A portfolio far outside
    this range gets a warning."""

    def build(self) -> ObligorCovariate:
        return ObligorCovariate(self.name, tuple(self.labels or ()), self.fitted_range)


class IntensitySchema(ModelSchema):
    """A model of rating transitions in continuous time. Each transition has the intensity baseline
    × exp(coefficients · covariates) × frailty, where the frailty is an unobserved yearly multiplier
    common to all obligors."""

    kind: Literal["intensity"]
    baseline: list[list[Annotated[float, Field(ge=-1e6, le=1e6)]]]
    """Transition intensities per year, with the covariates at `centres` and a frailty of 1: a row
    per rating, and a column per rating and then default. The diagonal holds 0, or minus the sum of
    the row's other entries, as in a generator matrix."""
    coefficients: dict[Name, CoefficientGroupSchema] = Field(default={}, max_length=600)
    """The covariates' coefficients, by named group of transitions. No covariate acts on a
    transition that is in no group."""
    centres: dict[str, MacroNumber] = Field(default={})
    """The value subtracted from each covariate, by label, before it is multiplied by its
    coefficient; 0 for a covariate left out. A position that lacks an obligor covariate is given
    this value.
    """
    frailty: dict[Name, FrailtyGroupSchema] = Field(default={}, max_length=MAX_FRAILTY_GROUPS)
    """The frailties, by named group of transitions. A frailty is an unobserved yearly multiplier of
    the group's intensities, common to all obligors. The frailties are independent of each other. By
    default there are none.
    """
    macro: MacroDriverSchema | None = None
    """The macro covariates, which change month by month. By default there are none."""
    obligor_covariates: list[ObligorCovariateSchema] = Field(default=[], max_length=50)
    """The obligor's own covariates, read from the portfolio and constant over a forecast."""
    recent_moves: list[list[Probability]] | None = None
    """For each rating, the fractions of obligors `[upgraded, downgraded]` within the last twelve
    months. They are used for a position without the tag `last_move`. By default both are 0."""
    window_end: date | None = None
    """The last day of the data from which the frailties (unobserved common multipliers) are
    inferred. A forecast starts the next day. By default the end of the last year in their `record`.
    In a model with `macro`, `macro.window_end` sets the start instead.
    """

    @classmethod
    def of(cls, model: IntensityModel, rating_groups: dict[str, list[str]] | None) -> Self:
        """The JSON form of a fitted intensity model. Each frailty (unobserved common multiplier)
        must have its yearly record of observed and expected transitions, as it does after a fit.
        """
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
    """Convert `values`, given by covariate label, to an array in the order of the model's
    covariates (`terms`), with 0 for one left out. An unknown label is refused at the JSON
    `pointer`.
    """
    if unknown := [label for label in values if label not in terms.labels]:
        known = dict.fromkeys((*terms.labels, *MOMENTUM))
        raise InvalidInput(
            f"{listing(unknown)} is not among this model's terms: {listing(known, 30)}. Declare a "
            "covariate in `macro` or `obligor_covariates`.",
            pointer=pointer + pointer_to(unknown[0]),
        )
    return np.array([values.get(label, 0.0) for label in terms.labels])
