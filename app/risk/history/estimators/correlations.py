"""Empirical correlations between two obligors' rating events in the same period.

As in section 4 of Boreiko, Kaniovski and Pflug, "Dependent credit rating transitions and empirical
estimates for event correlations". With D events among the N obligors of one cell in a period, and
D' among the N' of another, the frequencies are F = ΣD / ΣN and F' likewise, the joint frequency is
J = ΣDD' / ΣNN', and the correlation is (J − FF') / √(F(1 − F) F'(1 − F')).
"""

from typing import Literal

import numpy as np

from app.risk.numerics.arrays import Flags, Floats

Event = Literal["default", "downgrade", "upgrade"]


def moves_of(event: Event, ratings: int) -> Flags:
    """Shape (M, M + 1): the moves that make up an event. A default is a downgrade too."""
    origin, destination = np.indices((ratings, ratings + 1))
    moves = {
        "default": destination == ratings,
        "downgrade": destination > origin,
        "upgrade": destination < origin,
    }
    return moves[event]


def event_frequencies(counts: Floats, moves: Flags) -> Floats:
    """Shape (sectors, M), from counts of shape (periods, sectors, M, M + 1). NaN if never held."""
    return _ratio((counts * moves).sum(axis=(0, 3)), counts.sum(axis=(0, 3)))


def event_correlations(
    counts: Floats, moves: Flags, other_moves: Flags | None = None, *, self_pairs: bool = False
) -> Floats:
    """Shape (sectors, M, sectors, M): `moves` in the first cell with `other_moves` in the second.

    Within a cell the pairs are of distinct obligors, D(D − 1) over N(N − 1). `self_pairs` is de
    Servigny and Renault's D² over N², which is less often negative but adds about 1/N. The result
    is NaN where an event never or always happens, or where the cells never held a pair.
    """
    other_moves = moves if other_moves is None else other_moves
    periods, sectors, ratings, _ = counts.shape
    held = counts.sum(axis=3).reshape(periods, -1)
    events, others, both = (
        (counts * mask).sum(axis=3).reshape(periods, -1)
        for mask in (moves, other_moves, moves & other_moves)
    )
    joint, pairs = events.T @ others, held.T @ held
    if not self_pairs:
        joint -= np.diag(both.sum(axis=0))
        pairs -= np.diag(held.sum(axis=0))
    first, second = (event_frequencies(counts, mask).ravel() for mask in (moves, other_moves))
    variances = np.outer(first * (1 - first), second * (1 - second))
    covariances = _ratio(joint, pairs) - np.outer(first, second)
    correlations = _ratio(covariances, np.sqrt(np.maximum(variances, 0)))
    return correlations.reshape(sectors, ratings, sectors, ratings)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return numerator / np.where(denominator > 0, denominator, np.nan)
