"""Each position's rating under a model: by its stage, its label or its own PD, or as unrated."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from app.core.problems import Checks, Fault, InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Ints
from app.risk.portfolio.cell_mapping import (
    Assignment,
    CellMapping,
    Fallback,
    FallbackKind,
    PdSource,
    encode,
    labels_in_use,
    refuse_positions,
    unmapped_labels,
    unused_key_warnings,
)
from app.risk.portfolio.positions import Portfolio, Side
from app.risk.ratings.labels import Basis, LabelPlace, default_label, place_labels
from app.risk.ratings.local_scales import national_grade, scale_warning
from app.risk.ratings.scale import RatingScale, Scale, fold_label

EXCLUDE = "exclude"
"""The value of a request's `unrated` that leaves the unrated positions out."""
OWN_PD, UNKNOWN, NOT_RATED = -1, -2, -3
"""Markers in place of a rating's index: the position goes by its own PD, has a label that the model
does not know, or has no rating. With M ratings, the index M means in default and M + 1 left out.
"""
_NO_OWN_PD = "Unlike a `factor` model, this one does not take a position's own `pd`"


def unrated_index(unrated: str | None, scale: Scale) -> int:
    """The rating index for positions without a rating, as the request's option `unrated` sets it.

    It is NOT_RATED if the option is not set. For `exclude` it is the number of ratings plus one.
    A model without ratings has no use for one, which a comparison may give for its other models.
    """
    if unrated is None:
        return NOT_RATED
    if fold_label(unrated) == EXCLUDE:
        return len(scale.ratings) + 1
    (index,) = scale.place([unrated]).indices
    if index is None and not scale.ratings:
        return NOT_RATED
    if index is None:
        detail = (
            f"The model has no rating {listing([unrated])}. Set `unrated` to one of"
            f" {listing(scale.ratings, 40)}, or to 'exclude'."
        )
        choices = (*scale.ratings, EXCLUDE)
        fault = Fault.about("unrated", detail, option="unrated", choices=choices)
        raise InvalidInput(detail, faults=[fault])
    return index


class PositionRatings:
    """Finds each position's index among a model's ratings, and explains the labels that it cannot
    match.

    Call `check` first, and then `assignment`. In a before-and-after comparison, `original` marks
    the positions that were there before.
    """

    def __init__(
        self, portfolio: Portfolio, mapping: CellMapping, original: Flags | None = None
    ) -> None:
        self._portfolio, self._mapping, self._original = portfolio, mapping, original
        self._default = len(mapping.ratings)
        self._codes, self._labels = encode(portfolio.positions["rating"])
        self._places = place_labels(
            self._labels, mapping.scale, dict(mapping.rating_map), portfolio.rating_scale
        )
        self._has_pd = portfolio.positions["pd"].is_not_null().to_numpy()

        index = np.array([*map(self._index_of, self._places), NOT_RATED])[self._codes]
        # In stage 3 the label has no say, so it is neither refused nor reported as mapped.
        impaired = portfolio.in_stage_3
        index[impaired] = self._default
        if not mapping.ratings:
            # Only a label that means default says anything to such a model.
            index[index == UNKNOWN] = NOT_RATED
        if mapping.pd_source == PdSource.POSITION:
            index[self._has_pd & (index < self._default)] = OWN_PD
        elif mapping.takes_own_pd:
            index[self._has_pd & (index == NOT_RATED)] = OWN_PD
        self._unrated = index == NOT_RATED
        self._by_label = (index != OWN_PD) & ~self._unrated & ~impaired
        self._used = {
            code: self._places[code] for code in labels_in_use(self._codes, self._by_label)
        }
        index[self._unrated] = unrated_index(mapping.unrated, mapping.scale)
        self.index: Ints = index
        """Each position's rating index. UNKNOWN or NOT_RATED remain only if `check` refuses."""

    def check(self, checks: Checks) -> None:
        """Add to `checks` an error for unknown labels, unrated positions and PDs that cannot be
        used.
        """
        for refuse in (self._refuse_labels, self._refuse_unrated, self._refuse_own_pds):
            with checks.attempt():
                refuse()

    def assignment(self) -> Assignment:
        """The positions' rating indices and what was assumed for them, once `check` has passed."""
        scale, used = self._mapping.scale, self._used
        warnings = scale.place(place.taken_as for place in used.values()).warnings
        merged = [
            code for code, one in used.items() if warnings and scale.place([one.taken_as]).warnings
        ]
        national = [code for code, place in used.items() if place.basis == Basis.NATIONAL]
        if national:
            detail = (
                f"National ratings, such as {listing(self._named(national[:3]))}, were taken as the"
                " global ones with the same letters, as `rating_scale` says. That understates the"
                " risk wherever the country's own rating is below AAA."
            )
            warnings.append(ResultWarning(WarningCode.NATIONAL_AS_GLOBAL, detail))
        if self._scale_warning and self._in_doubt:
            taken = f" Taken as an agency's: {listing(self._named(self._in_doubt), 40)}."
            warnings.append(replace(self._scale_warning, detail=self._scale_warning.detail + taken))
        by_label: dict[FallbackKind, list[int]] = {
            FallbackKind.RATING_MAP: [
                code for code, place in used.items() if place.basis == Basis.MAP
            ],
            FallbackKind.RATINGS_MERGED: merged,
            FallbackKind.RATINGS_BY_LETTER: [*national, *self._in_doubt],
        }
        fallbacks = [self._fallback(kind, codes) for kind, codes in by_label.items() if codes]
        if self._unrated.any() and (index := self.index[self._unrated.argmax()]) <= self._default:
            fallbacks.append(
                Fallback(FallbackKind.UNRATED, self._unrated, self._rating_name(index))
            )
        for fallback, more in self._pd_fallbacks():
            fallbacks.append(fallback)
            warnings += more
        keys = {place.key for place in self._places}
        unused = [key for key, _ in self._mapping.rating_map if key not in keys]
        return Assignment(self.index, fallbacks, warnings + unused_key_warnings("rating", unused))

    def _index_of(self, place: LabelPlace) -> int:
        """The model's rating index for one of the portfolio's labels, or UNKNOWN or NOT_RATED.

        Even if the model has a rating for `NR`, the request's option `unrated` takes precedence.
        """
        if place.is_unrated and (place.index is None or self._mapping.unrated is not None):
            return NOT_RATED
        return UNKNOWN if place.index is None else place.index

    def _rating_name(self, index: int | None) -> str:
        return (*self._mapping.ratings, default_label(self._mapping.scale))[index or 0]

    def _named(self, codes: Sequence[int]) -> list[str]:
        return [self._labels[code] for code in codes]

    def _fallback(self, kind: FallbackKind, codes: Sequence[int]) -> Fallback:
        taken_as = {self._labels[code]: self._rating_name(self._used[code].index) for code in codes}
        is_listed = np.zeros(len(self._labels) + 1, bool)
        is_listed[codes] = True
        return Fallback(kind, is_listed[self._codes] & self._by_label, taken_as)

    @cached_property
    def _scale_warning(self) -> ResultWarning | None:
        """A warning if the ratings look like a bank's internal grades or a national scale, and the
        user has not said which scale they are on.
        """
        if self._portfolio.rating_scale is not None:
            return None
        overruled = self._portfolio.overruled
        warning = scale_warning([*self._labels, *overruled])
        if warning is None and self._original is not None:
            # One added `BBB` must not make a portfolio of own grades pass for an agency's.
            codes = labels_in_use(self._codes, self._original)
            labels = self._named([code for code in codes if code < len(self._labels)])
            warning = scale_warning([*labels, *overruled])
        return warning

    @cached_property
    def _in_doubt(self) -> list[int]:
        """The numbers of the rating labels that may have been misread: they were matched only
        because they are spelled like an agency's, in a portfolio that seems to use an internal or
        national scale.
        """
        if self._scale_warning is None:
            return []
        used = self._used
        doubtful = [
            code
            for code, one in used.items()
            if one.basis == Basis.NOTATION and one.index is not None
        ]
        # If every non-default label is one of the model's own names, so is the default label.
        others = [place.basis for place in used.values() if place.index != self._default]
        return [] if others and set(others) == {Basis.NAME} else doubtful

    def _refuse_labels(self) -> None:
        unknown = {
            code: place.label if place.basis != Basis.MAP else f"{place.label} → {place.taken_as}"
            for code, place in self._used.items()
            if place.index is None
        }
        if not unknown:
            return
        choices = [*self._mapping.ratings]
        if self._mapping.has_default:
            choices.append(default_label(self._mapping.scale))
        mend = f"Use `rating_map` to map onto {listing(choices, 40)}."
        complaints = {
            code: f"The model has no rating {listing([name])}." for code, name in unknown.items()
        }
        problem = f"The model has no rating for {listing(unknown.values(), 40)}."
        if self._portfolio.rating_scale == RatingScale.OWN:
            problem = (
                "The portfolio's `rating_scale` is 'own', so no grade is read as an agency's"
                f" rating, nor D as default. {listing(unknown.values(), 40)} must be placed."
            )
            complaints = {
                code: f"The own grade {listing([name])} has no place among the model's ratings."
                for code, name in unknown.items()
            }
        for code in self._in_doubt:
            label = listing([self._labels[code]])
            complaints[code] = f"{label} is spelled like a global rating, but may not be one."
        faults = {
            code: (self._labels[code], f"{complaints[code]} {mend}") for code in sorted(complaints)
        }
        detail = " ".join([problem, *self._scale_advice(), mend])
        codes = np.where(self._by_label, self._codes, -1)
        raise unmapped_labels(self._portfolio, "rating", codes, faults, choices, detail)

    def _scale_advice(self) -> Iterator[str]:
        national = [label for label in self._labels if national_grade(label)]
        if self._scale_warning:
            scale = "a national scale" if national else "a bank's own scale"
            also = listing(self._named(self._in_doubt), 40)
            yield (
                f"The portfolio seems to be on {scale}"
                + (f", so map {also} as well" if also else "")
                + ". If its letters are the agencies' global ones, give the portfolio"
                " rating_scale=agency."
            )
        if national:
            yield (
                "One key serves every agency's national rating with its letters: 'AA' covers"
                " 'CRISIL AA' and '[ICRA]AA-', unless they or 'AA-' have a key of their own."
            )

    def _refuse_unrated(self) -> None:
        if not (self.index == NOT_RATED).any():
            return
        positions, ratings = self._portfolio.positions, self._mapping.ratings
        exposure = (positions["exposure"] * positions["count"]).to_numpy()
        exposure = exposure * ~self._portfolio.marked("side", Side.SHORT)
        amount, total = exposure @ self._unrated, exposure.sum()
        detail = (
            f"Positions without a {'rating' if ratings else '`pd`'}: {self._unrated.sum():,}. Their"
            f" exposure is {amount:,.12g}, or {amount / (total or 1):.1%} of the portfolio's."
        )
        if (self._unrated & self._has_pd).any():
            detail += f" {_NO_OWN_PD}."
        detail += (
            f" Set `unrated` to the rating to assume for them, one of {listing(ratings, 40)}, or to"
            " 'exclude' to leave them out."
            if ratings
            else " The model has no ratings from which to take a PD. Give it `ratings` and a"
            " `matrix`, or set `unrated` to 'exclude' to leave them out."
        )
        field = "rating" if ratings else "pd"
        fault = self._portfolio.fault(int(self._unrated.argmax()), field, detail)
        choices = (*ratings, EXCLUDE)
        raise InvalidInput(detail, faults=[replace(fault, option="unrated", choices=choices)])

    def _refuse_own_pds(self) -> None:
        if not self._mapping.takes_own_pd:
            problem = f"{_NO_OWN_PD}: it needs its rating. Leave out `pd_source`."
            wanting = np.flatnonzero(self.index == OWN_PD)
            refuse_positions(self._portfolio, wanting, "rating", problem)

    def _pd_fallbacks(self) -> Iterator[tuple[Fallback, list[ResultWarning]]]:
        """Record which positions used their own PD, which had it ignored for their rating, and
        which used their rating because they have no PD.
        """
        if (own := self.index == OWN_PD).any():
            yield Fallback(FallbackKind.OWN_PD, own), []
        rated = self._by_label & (self.index < self._default)
        if self._mapping.pd_source == PdSource.POSITION:
            if count := int(rated.sum()):
                detail = f"{count:,} positions have no `pd`, so their rating was used."
                yield (
                    Fallback(FallbackKind.RATING_FOR_MISSING_PD, rated),
                    [ResultWarning(WarningCode.PD_MISSING, detail)],
                )
        elif count := int((both := rated & self._has_pd).sum()):
            detail = f"{count:,} positions have both a rating and a `pd`; the rating was used."
            detail += ' Set `pd_source` to "position" to use the PDs.' * self._mapping.takes_own_pd
            yield (
                Fallback(FallbackKind.RATING_OVER_PD, both),
                [ResultWarning(WarningCode.PD_IGNORED, detail)],
            )
