"""Empirical correlations between two obligors' rating events in the same period.

As in section 4 of Boreiko, Kaniovski and Pflug (n.d.), "Dependent credit rating transitions and
empirical estimates for event correlations". With D events among the N obligors of one sector and
rating in a period, and D' among the N' of another, the frequencies are F = ΣD / ΣN and F' likewise,
summed over periods. The joint frequency is J = ΣDD' / ΣNN', and the correlation is
(J − FF') / √(F(1 − F) F'(1 − F')).
"""

import numpy as np

from app.core.choices import Choice
from app.risk.numerics.arrays import Flags, Floats


class Event(Choice):
    """A kind of rating move whose frequency, or correlation between obligors, is measured."""

    DEFAULT = "default"
    DOWNGRADE = "downgrade"
    """A move to any worse rating, or to default."""
    UPGRADE = "upgrade"


def moves_of(event: Event, ratings: int) -> Flags:
    """Which entries of a transition matrix make up the event: shape (ratings, ratings + 1). A
    default counts as a downgrade too."""
    origin, destination = np.indices((ratings, ratings + 1))
    moves = {
        Event.DEFAULT: destination == ratings,
        Event.DOWNGRADE: destination > origin,
        Event.UPGRADE: destination < origin,
    }
    return moves[event]


def event_frequencies(counts: Floats, moves: Flags) -> Floats:
    """The share of obligors per period that made one of the flagged `moves`: shape (sectors,
    ratings).

    `counts` has shape (periods, sectors, ratings, ratings + 1). NaN for a rating never held.
    """
    return _ratio((counts * moves).sum(axis=(0, 3)), counts.sum(axis=(0, 3)))


def event_correlations(
    counts: Floats, moves: Flags, other_moves: Flags | None = None, *, self_pairs: bool = False
) -> Floats:
    """The correlation between one obligor making one of `moves` and another making one of
    `other_moves` (by default the same) in the same period.

    The shape is (sectors, ratings, sectors, ratings), by each obligor's sector and starting rating.
    It is NaN where an event never or always happens, or where no such pair was observed.

    Among N obligors of one sector and rating with D events, the joint frequency is D(D − 1) over
    N(N − 1). `self_pairs` takes D² over N², which is less often negative but adds about 1/N: see de
    Servigny and Renault (2002), "Default correlation: empirical evidence".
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
