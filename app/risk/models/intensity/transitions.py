"""Sets of rating transitions, and the usual ways to group them.

A set is a mask of shape (M, M + 1), for M ratings and default.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from app.core.choices import Choice
from app.core.problems import InvalidInput, listing, within
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.ratings.scale import DEFAULT, NOTCHES, notches_of, place_on_scale
from app.risk.ratings.transition_matrix import ROW_TOLERANCE, checked_table


class TransitionSet(Choice):
    """The keywords that name a set of rating transitions. A notch is one step of the model's scale.

    `downgrades` and `one_notch_downgrades` include moves to default. `investment_downgrades` and
    `speculative_downgrades` are one-notch moves from those grades that end short of default.
    `distressed_defaults` start from CCC+ or worse. The `other_*` sets hold the remaining defaults,
    and the other moves of more than one notch.
    """

    DOWNGRADES = "downgrades"
    UPGRADES = "upgrades"
    DEFAULTS = "defaults"
    ONE_NOTCH_DOWNGRADES = "one_notch_downgrades"
    ONE_NOTCH_UPGRADES = "one_notch_upgrades"
    INVESTMENT_DOWNGRADES = "investment_downgrades"
    SPECULATIVE_DOWNGRADES = "speculative_downgrades"
    DISTRESSED_DEFAULTS = "distressed_defaults"
    OTHER_DOWNGRADES = "other_downgrades"
    OTHER_DEFAULTS = "other_defaults"
    OTHER_UPGRADES = "other_upgrades"


Transitions = TransitionSet | Sequence[tuple[str, str]]
"""A set of rating transitions as a user gives it: a keyword, or pairs of ratings (from, to)."""

BY_DIRECTION: Mapping[str, TransitionSet] = {
    "downgrade": TransitionSet.DOWNGRADES,
    "upgrade": TransitionSet.UPGRADES,
}
"""Two named groups of transitions: all downgrades, default included, and all upgrades."""
PAPER_FRAILTY: Mapping[str, TransitionSet] = {
    "downgrade": TransitionSet.ONE_NOTCH_DOWNGRADES,
    "upgrade": TransitionSet.ONE_NOTCH_UPGRADES,
}
"""The two groups of transitions to which Delloye, Fermanian and Sbai give a frailty."""
PAPER_COEFFICIENTS: Mapping[str, TransitionSet] = {
    "default": TransitionSet.DISTRESSED_DEFAULTS,
    "speculative_downgrade": TransitionSet.SPECULATIVE_DOWNGRADES,
    "investment_downgrade": TransitionSet.INVESTMENT_DOWNGRADES,
    "upgrade": TransitionSet.ONE_NOTCH_UPGRADES,
}
"""The four groups of transitions that share coefficients in table A of Delloye, Fermanian and
Sbai."""
PAPER_REMAINDER: Mapping[str, TransitionSet] = {
    "other_default": TransitionSet.OTHER_DEFAULTS,
    "other_downgrade": TransitionSet.OTHER_DOWNGRADES,
    "other_upgrade": TransitionSet.OTHER_UPGRADES,
}
"""Groups for the transitions to which Delloye, Fermanian and Sbai give no coefficients: defaults
from above CCC+, and other moves of several notches. A fit gives such a group coefficients only if
it has enough observed transitions.
"""


def checked_baseline(rows: Sequence[Sequence[float]], ratings: Sequence[str]) -> Floats:
    """Validate yearly transition intensities, and return them with a zero diagonal.

    `rows` has shape (M, M + 1) for M ratings and default, or is a generator matrix, whose diagonal
    is minus each row's sum and whose zero row for default is optional.
    """
    size = len(ratings)
    if len(rows) == size + 1 and not any(rows[-1]):
        rows = rows[:-1]
    layout = "a row per rating, and a column per rating with default last"
    baseline = checked_table(rows, (size, size + 1), layout)
    diagonal = np.diag(baseline).copy()
    np.fill_diagonal(baseline, 0)
    for row, column in np.argwhere(baseline < 0):
        raise InvalidInput("An intensity cannot be negative.", field=(row, column))
    exits = baseline.sum(axis=1)
    for row in np.flatnonzero(
        (diagonal != 0) & (np.abs(diagonal + exits) > ROW_TOLERANCE)
    ).tolist():
        raise InvalidInput(
            f"The diagonal of row {ratings[row]!r} must be 0 or {-exits[row]:.6g}, not "
            f"{diagonal[row]:g}: the rows hold intensities a year, not probabilities.",
            field=(row, row),
        )
    if not baseline.any():
        raise InvalidInput("At least one intensity must be positive.")
    return baseline


def transition_masks(groups: Mapping[str, Transitions], ratings: Sequence[str]) -> dict[str, Flags]:
    """Each named group's transitions as a mask of shape (ratings, ratings + 1), default last.

    Raises InvalidInput, with the group's name as its field, for an impossible or shared transition.
    """
    masks: dict[str, Flags] = {}
    for name, transitions in groups.items():
        with within(name):
            mask = (
                _keyword_masks(ratings)[transitions]
                if isinstance(transitions, str)
                else _pairs_mask(transitions, ratings)
            )
            for other, taken in masks.items():
                if shared := pairs_of(mask & taken, ratings):
                    raise InvalidInput(
                        f"A transition may be in one group only, but {name!r} and {other!r} "
                        f"share {listing(' to '.join(pair) for pair in shared)}."
                    )
        masks[name] = mask
    return masks


def pairs_of(mask: Flags, ratings: Sequence[str]) -> list[tuple[str, str]]:
    """The transitions in a mask, as pairs of rating names (from, to)."""
    states = (*ratings, DEFAULT)
    return [(states[origin], states[destination]) for origin, destination in np.argwhere(mask)]


def group_indices(masks: Sequence[Flags], origin: Ints, destination: Ints) -> Ints:
    """For each transition (origin, destination), the index of the mask that holds it, or
    `len(masks)` if none does."""
    indices = np.full(len(origin), len(masks))
    for index, mask in enumerate(masks):
        indices[mask[origin, destination]] = index
    return indices


def _pairs_mask(pairs: Sequence[tuple[str, str]], ratings: Sequence[str]) -> Flags:
    mask = np.zeros((len(ratings), len(ratings) + 1), dtype=bool)
    for pair in pairs:
        origin, destination = place_on_scale(pair, ratings).indices
        if origin is None or destination is None or origin in (destination, len(ratings)):
            raise InvalidInput(
                f"{pair[0]!r} to {pair[1]!r} is no transition. One leads from a rating "
                f"({listing(ratings, 25)}) to another, or to {DEFAULT!r}."
            )
        mask[origin, destination] = True
    return mask


def _keyword_masks(ratings: Sequence[str]) -> dict[TransitionSet, Flags]:
    origin, destination = np.indices((len(ratings), len(ratings) + 1))
    notches, defaults = destination - origin, destination == len(ratings)
    speculative, distressed = _first_speculative_and_distressed(ratings)
    return {
        TransitionSet.DOWNGRADES: notches > 0,
        TransitionSet.UPGRADES: notches < 0,
        TransitionSet.DEFAULTS: defaults,
        TransitionSet.ONE_NOTCH_DOWNGRADES: notches == 1,
        TransitionSet.ONE_NOTCH_UPGRADES: notches == -1,
        TransitionSet.INVESTMENT_DOWNGRADES: (notches == 1) & ~defaults & (origin < speculative),
        TransitionSet.SPECULATIVE_DOWNGRADES: (notches == 1) & ~defaults & (origin >= speculative),
        TransitionSet.DISTRESSED_DEFAULTS: defaults & (origin >= distressed),
        TransitionSet.OTHER_DOWNGRADES: (notches > 1) & ~defaults,
        TransitionSet.OTHER_DEFAULTS: defaults & (origin < distressed),
        TransitionSet.OTHER_UPGRADES: notches < -1,
    }


def _first_speculative_and_distressed(ratings: Sequence[str]) -> tuple[int, int]:
    """The indices of the best speculative rating (BB+ or worse) and the best distressed one (CCC+
    or worse, else the last rating).

    On a scale other than the agencies', the worse half counts as speculative and the worst rating
    as distressed.
    """
    best_notches = [span[0] for rating in ratings if (span := notches_of(rating))]
    if len(best_notches) < len(ratings) or best_notches != sorted(best_notches):
        return (len(ratings) + 1) // 2, len(ratings) - 1
    limits = np.searchsorted(best_notches, [NOTCHES.index("BB+"), NOTCHES.index("CCC+")])
    return int(limits[0]), min(int(limits[1]), len(ratings) - 1)
