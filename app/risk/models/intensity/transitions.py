"""Sets of transitions, as masks of shape (M, M + 1), and the usual ways to group them."""

from collections.abc import Mapping, Sequence

import numpy as np

from app.core.choices import Choice
from app.core.problems import InvalidInput, listing, within
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.ratings.scale import DEFAULT, NOTCHES, notches_of, place_on_scale
from app.risk.ratings.transition_matrix import ROW_TOLERANCE, checked_table


class TransitionSet(Choice):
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
"""A keyword, or pairs (from, to). A notch is one step of the model's own scale."""

BY_DIRECTION: Mapping[str, TransitionSet] = {
    "downgrade": TransitionSet.DOWNGRADES,
    "upgrade": TransitionSet.UPGRADES,
}
PAPER_FRAILTY: Mapping[str, TransitionSet] = {
    "downgrade": TransitionSet.ONE_NOTCH_DOWNGRADES,
    "upgrade": TransitionSet.ONE_NOTCH_UPGRADES,
}
PAPER_COEFFICIENTS: Mapping[str, TransitionSet] = {
    "default": TransitionSet.DISTRESSED_DEFAULTS,
    "speculative_downgrade": TransitionSet.SPECULATIVE_DOWNGRADES,
    "investment_downgrade": TransitionSet.INVESTMENT_DOWNGRADES,
    "upgrade": TransitionSet.ONE_NOTCH_UPGRADES,
}
"""The four groups of the paper's table A."""
PAPER_REMAINDER: Mapping[str, TransitionSet] = {
    "other_default": TransitionSet.OTHER_DEFAULTS,
    "other_downgrade": TransitionSet.OTHER_DOWNGRADES,
    "other_upgrade": TransitionSet.OTHER_UPGRADES,
}
"""The transitions that table A does not print. The paper gives the rare ones no coefficients."""


def checked_baseline(rows: Sequence[Sequence[float]], ratings: Sequence[str]) -> Floats:
    """Intensities of shape (M, M + 1) with a zero diagonal, from these or from a generator."""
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
    """Resolve named groups, which must not overlap. Faults point at a group's name."""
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
    states = (*ratings, DEFAULT)
    return [(states[origin], states[destination]) for origin, destination in np.argwhere(mask)]


def group_indices(masks: Sequence[Flags], origin: Ints, destination: Ints) -> Ints:
    """The group of each transition; `len(masks)` for one that is in none."""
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
    """On a bank's own scale, the worse half and the worst grade."""
    best_notches = [span[0] for rating in ratings if (span := notches_of(rating))]
    if len(best_notches) < len(ratings) or best_notches != sorted(best_notches):
        return (len(ratings) + 1) // 2, len(ratings) - 1
    limits = np.searchsorted(best_notches, [NOTCHES.index("BB+"), NOTCHES.index("CCC+")])
    return int(limits[0]), min(int(limits[1]), len(ratings) - 1)
