"""Choosing one rating out of several: among agencies, or among an obligor's positions."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from app.core.choices import Choice
from app.core.problems import Fault, InvalidInput, counted, listing
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Ints
from app.risk.ratings.grade_order import suggested_order
from app.risk.ratings.local_scales import is_local, look_own, national_grade
from app.risk.ratings.scale import (
    DEFAULT,
    NOTCHES,
    WITHDRAWN,
    RatingScale,
    notches_of,
    parse_rating,
)


class RatingRule(Choice):
    """Which of a position's several ratings, such as those of three agencies, is used."""

    WORST = "worst"
    BEST = "best"
    SECOND_BEST = "second_best"
    """Basel's rule: the worse of two ratings, or the second best of three or more."""
    FIRST = "first"
    """Use the rating in the first column that rates the position."""


class ObligorRule(Choice):
    """Which rating and PD an obligor takes where its positions have different ones."""

    WORST = "worst"
    BEST = "best"
    LARGEST = "largest"
    """Use the rating and PD of the obligor's position with the largest exposure."""


RATING_RULES = tuple(RatingRule)

_SHORT_TERM = re.compile(r"(?i)[afp]-?[1-3]\+?")


def combine_ratings(
    columns: Sequence[pl.Series], rule: RatingRule, scale: RatingScale | None
) -> tuple[pl.Series, list[ResultWarning]]:
    """Choose one rating per row from several columns, such as three agencies'. Also returns
    warnings.

    The chosen label keeps its spelling. A blank or withdrawn rating is used only if the row has no
    other.
    """
    stated = [column.set(_is_withdrawn(column), None) for column in columns]
    first = pl.select(pl.coalesce(*stated, *columns)).to_series()
    if rule == RatingRule.FIRST:
        return first, []
    order, warnings = _order(pl.concat(columns), scale)
    ranks = np.column_stack([_ranks(column, order, np.inf) for column in columns])
    rated = np.isfinite(ranks).sum(axis=1)
    last = np.maximum(rated - 1, 0)
    place = {
        RatingRule.BEST: 0 * last,
        RatingRule.SECOND_BEST: np.minimum(last, 1),
        RatingRule.WORST: last,
    }[rule]
    rank = np.take_along_axis(np.sort(ranks, axis=1), place[:, None], axis=1)
    chosen = (ranks == rank).argmax(axis=1)
    picked = pl.concat(columns).gather(chosen * len(ranks) + np.arange(len(ranks)))
    combined = picked.zip_with(pl.Series(rated > 0), first)
    overruled = pl.concat([column.filter(column != combined) for column in stated])
    if len(unranked := _unranked(overruled, order)):
        detail = (
            f"{listing(unranked)} cannot be ranked against a position's other ratings, and had no "
            f"say in rating_rule={rule}. The rating that was taken may be too good."
        )
        warnings.append(ResultWarning(WarningCode.RATINGS_COMBINED, detail, Severity.HIGH))
    return combined, warnings


def rating_numbers(ratings: pl.Series, scale: RatingScale | None) -> Ints:
    """An identifier for each rating, equal for equivalent labels such as `BBB` and `Baa2`, and −1
    for a missing one. The numbers are not ranks."""
    labels = ratings.drop_nulls().unique()
    meanings = [_meaning(label, scale) for label in labels]
    numbers = np.unique(meanings, return_inverse=True)[1].astype(np.int32)
    numbered = ratings.replace_strict(labels, numbers, default=-1, return_dtype=pl.Int32)
    return numbered.fill_null(-1).to_numpy()


def settle_obligors(
    positions: pl.DataFrame, first: Ints, rule: ObligorRule, scale: RatingScale | None
) -> tuple[pl.DataFrame, list[ResultWarning]]:
    """Give all of an obligor's positions one rating and one PD, so that they default together.

    `first` holds, for each position, the index of its obligor's first position.
    """
    ratings, pds = positions["rating"], positions["pd"].to_numpy()
    order, warnings = _order(ratings, scale, positions["pd"])
    exposure = (positions["exposure"] * positions["count"]).to_numpy()
    ranks = _ranks(ratings, order, np.nan)
    unrated = _is_unrated(ratings)
    changed = np.zeros(len(first), bool)
    for name, values, badness, lacking in (
        ("rating", rating_numbers(ratings, scale), ranks, unrated),
        ("pd", np.nan_to_num(pds, nan=-1), pds, np.isnan(pds)),
    ):
        rows = np.flatnonzero(np.isin(first, first[values != values[first]]))
        if name == "rating" and rule != ObligorRule.LARGEST:
            _refuse_unranked(ratings.gather(rows), first[rows], order, rule)
        worst, best = np.nan_to_num([-badness[rows], badness[rows]], nan=np.inf)
        keys = {
            ObligorRule.WORST: [worst],
            ObligorRule.BEST: [best],
            ObligorRule.LARGEST: [worst, -exposure[rows]],
        }[rule]
        source = np.arange(len(first))
        source[rows] = _first_by_owner(rows, first[rows], [*keys, lacking[rows]])
        changed |= values[source] != values
        positions = positions.with_columns(positions[name].gather(source))
    if not changed.any():
        return positions, []
    warnings = [
        _settled_warning(positions, first, changed, rule),
        *warnings * (rule != ObligorRule.LARGEST),
    ]
    if overruled := int((unrated & ~np.isnan(pds) & ~_is_unrated(positions["rating"])).sum()):
        detail = (
            f"The obligor's rating now decides for {counted(overruled, 'position')} that had only "
            'a PD, which may be worse. A loss request uses the PDs with "pd_source": "position".'
        )
        warnings.append(ResultWarning(WarningCode.OBLIGOR_RATINGS_SETTLED, detail, Severity.HIGH))
    return positions, warnings


def _refuse_unranked(
    ratings: pl.Series, owners: Ints, order: dict[str, float], rule: ObligorRule
) -> None:
    """Refuse an obligor with several ratings of which one cannot be ranked. Otherwise a label such
    as `NPL` would lose to `BBB` merely because it is unknown."""
    stated = pl.DataFrame({"rating": ratings, "owner": owners}).filter(~_is_withdrawn(ratings))
    rivals = stated.drop_nulls().filter(pl.col("rating").n_unique().over("owner") > 1)
    if len(unranked := _unranked(rivals["rating"], order)):
        detail = (
            f"obligor_rating={rule} cannot tell how {listing(unranked)} ranks against an obligor's "
            "other ratings. Use obligor_rating=largest, or leave such rows out with where_not=."
        )
        fault = Fault(detail, option="obligor_rating", choices=(ObligorRule.LARGEST,))
        raise InvalidInput(detail, faults=[fault])


def _first_by_owner(rows: Ints, owners: Ints, keys: Sequence[np.ndarray]) -> Ints:
    """Choose one position for each obligor, the first when sorted by `keys`, and return the chosen
    position for each of `rows`.

    `rows` are position indices, and `owners` their obligors. As in `np.lexsort`, the last key is
    the primary one.
    """
    ordered = np.lexsort([*keys, owners])
    distinct, starts = np.unique(owners[ordered], return_index=True)
    return rows[ordered[starts]][np.searchsorted(distinct, owners)]


def _settled_warning(
    positions: pl.DataFrame, first: Ints, changed: Flags, rule: ObligorRule
) -> ResultWarning:
    touched = positions.filter(changed)
    detail = (
        f"By obligor_rating={rule}, {counted(len(touched), 'position')} of "
        f"{counted(len(np.unique(first[changed])), 'obligor')}, such as "
        f"{listing(touched['obligor'].head(1))}, took the rating or PD of another position of "
        f"the same obligor. The exposure concerned is "
        f"{(touched['exposure'] * touched['count']).sum():,.12g}."
    )
    return ResultWarning(WarningCode.OBLIGOR_RATINGS_SETTLED, detail)


def _meaning(label: str, scale: RatingScale | None) -> str:
    """A standard spelling for a rating label, so that equivalent labels compare equal: `Baa2` gives
    S&P's `BBB`. A bank's own grade or an unknown label is returned unchanged.
    """
    if scale == RatingScale.OWN:
        return WITHDRAWN if parse_rating(label) == WITHDRAWN else label
    national = national_grade(label, among_national=True) if scale == RatingScale.AGENCY else None
    return national or parse_rating(label) or label


def _is_withdrawn(ratings: pl.Series) -> pl.Series:
    labels = [label for label in ratings.drop_nulls().unique() if parse_rating(label) == WITHDRAWN]
    return ratings.is_in(labels).fill_null(False)


def _is_unrated(ratings: pl.Series) -> Flags:
    return (ratings.is_null() | _is_withdrawn(ratings)).to_numpy()


def _ranks(ratings: pl.Series, order: dict[str, float], missing: float) -> np.ndarray:
    ranks = ratings.replace_strict(order, default=None, return_dtype=pl.Float64)
    return ranks.cast(pl.Float64).fill_null(missing).to_numpy()


def _order(
    ratings: pl.Series, scale: RatingScale | None, pds: pl.Series | None = None
) -> tuple[dict[str, float], list[ResultWarning]]:
    """A rank for each label that can be ranked, higher for worse, and a warning if the order was
    assumed.

    A bank's own grades are ordered by their median PD if each has one, and else by their names.
    """
    labels = ratings.filter(~_is_withdrawn(ratings)).drop_nulls().unique().sort().to_list()
    if scale == RatingScale.AGENCY or (scale is None and not look_own(labels)):
        ranks = {label: rank for label in labels if (rank := _agency_rank(label)) is not None}
        if 2 * len(ranks) >= len(labels) or any(map(is_local, labels)):
            return ranks, []
    # On a bank's own scale D is a grade, but Default is default.
    defaults = [name for name in labels if parse_rating(name) == DEFAULT and len(name) > 1]
    grades = [label for label in labels if label not in defaults]
    order = suggested_order(grades)
    if pds is not None:
        frame = pl.DataFrame({"rating": ratings, "pd": pds}).drop_nulls()
        medians = dict(frame.group_by("rating").median().iter_rows())
        if medians.keys() >= set(grades):
            order = sorted(order or grades, key=medians.__getitem__)
    if order is None:
        return {}, []
    detail = f"The grades were taken to be {listing([*order, *defaults], 30)}, best first."
    ranks = {label: float(rank) for rank, label in enumerate([*order, *defaults])}
    return ranks, [ResultWarning(WarningCode.GRADES_ASSUMED, detail)]


def _agency_rank(label: str) -> float | None:
    grade = national_grade(label, among_national=True) or label
    if parse_rating(grade) == DEFAULT:
        return float(len(NOTCHES))
    span = notches_of(grade)
    return (span[0] + span[-1]) / 2 if span else None


def _unranked(ratings: pl.Series, order: dict[str, float]) -> pl.Series:
    """The distinct labels that have no rank in `order`, and so might be better or worse than any
    other.

    Withdrawn, short-term and national-scale labels are not listed: they are simply ignored.
    """
    labels = ratings.filter(~_is_withdrawn(ratings)).drop_nulls().unique(maintain_order=True)
    return labels.filter(
        pl.Series(
            [not (one in order or is_local(one) or _SHORT_TERM.fullmatch(one)) for one in labels],
            dtype=pl.Boolean,
        )
    )
