"""Sets of transitions, as masks of shape (M, M + 1), and the usual ways to group them."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from app.core.problems import InvalidInput, listing, within
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.ratings.scale import DEFAULT, NOTCHES, notches_of, place_on_scale
from app.risk.ratings.transition_matrix import ROW_TOLERANCE, checked_table

Keyword = Literal[
    "downgrades",
    "upgrades",
    "defaults",
    "one_notch_downgrades",
    "one_notch_upgrades",
    "investment_downgrades",
    "speculative_downgrades",
    "distressed_defaults",
    "other_downgrades",
    "other_defaults",
    "other_upgrades",
]
Transitions = Keyword | Sequence[tuple[str, str]]
"""A keyword, or pairs (from, to). A notch is one step of the model's own scale."""

BY_DIRECTION: Mapping[str, Keyword] = {"downgrade": "downgrades", "upgrade": "upgrades"}
PAPER_FRAILTY: Mapping[str, Keyword] = {
    "downgrade": "one_notch_downgrades",
    "upgrade": "one_notch_upgrades",
}
PAPER_COEFFICIENTS: Mapping[str, Keyword] = {
    "default": "distressed_defaults",
    "speculative_downgrade": "speculative_downgrades",
    "investment_downgrade": "investment_downgrades",
    "upgrade": "one_notch_upgrades",
}
"""The four groups of the paper's table A."""
PAPER_REMAINDER: Mapping[str, Keyword] = {
    "other_default": "other_defaults",
    "other_downgrade": "other_downgrades",
    "other_upgrade": "other_upgrades",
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


def _keyword_masks(ratings: Sequence[str]) -> dict[Keyword, Flags]:
    origin, destination = np.indices((len(ratings), len(ratings) + 1))
    notches, defaults = destination - origin, destination == len(ratings)
    speculative, distressed = _first_speculative_and_distressed(ratings)
    return {
        "downgrades": notches > 0,
        "upgrades": notches < 0,
        "defaults": defaults,
        "one_notch_downgrades": notches == 1,
        "one_notch_upgrades": notches == -1,
        "investment_downgrades": (notches == 1) & ~defaults & (origin < speculative),
        "speculative_downgrades": (notches == 1) & ~defaults & (origin >= speculative),
        "distressed_defaults": defaults & (origin >= distressed),
        "other_downgrades": (notches > 1) & ~defaults,
        "other_defaults": defaults & (origin < distressed),
        "other_upgrades": notches < -1,
    }


def _first_speculative_and_distressed(ratings: Sequence[str]) -> tuple[int, int]:
    """On a bank's own scale, the worse half and the worst grade."""
    best_notches = [span[0] for rating in ratings if (span := notches_of(rating))]
    if len(best_notches) < len(ratings) or best_notches != sorted(best_notches):
        return (len(ratings) + 1) // 2, len(ratings) - 1
    limits = np.searchsorted(best_notches, [NOTCHES.index("BB+"), NOTCHES.index("CCC+")])
    return int(limits[0]), min(int(limits[1]), len(ratings) - 1)
