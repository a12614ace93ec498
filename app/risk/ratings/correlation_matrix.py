"""Checks that correlations can hold together, and repairs those that cannot.

They can if their matrix is positive semi-definite: no mix of the factors has a negative variance.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from app.core.problems import InvalidInput, listing
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Floats
from app.risk.ratings.transition_matrix import rounding_of

EIGENVALUE_TOLERANCE = 1e-8
"""An eigenvalue that is no further below zero than this counts as zero."""
_COARSEST_ROUNDING = 0.005
"""Correlations such as 0.9 were chosen, and not rounded from anything between 0.85 and 0.95."""
_RANDOM_ROUNDING = 1.5
"""Independent errors of up to h in an n × n matrix move an eigenvalue by about 1.15 h √n at most
(Wigner's semicircle law). This multiple of h √n leaves a margin.
"""
_LARGE_CHANGE = 0.05
_PIVOTS = 10
_MAX_PRUNED = 80


def semidefinite(
    matrix: Floats, names: Sequence[str], *, repair: bool = False
) -> tuple[Floats, list[ResultWarning]]:
    """Return a symmetric matrix with a unit diagonal as it is, if it is positive semi-definite.

    One that fails by no more than the rounding of its digits is repaired, with a warning. Any other
    is refused, unless `repair` is set. `names` are the factors', and may be empty.
    """
    sizes, axes = np.linalg.eigh(matrix)
    if sizes[0] > -EIGENVALUE_TOLERANCE:
        return matrix, []
    names = names or [f"factor {number}" for number in range(1, len(matrix) + 1)]
    group = _contradicting(matrix, axes[:, 0])
    is_rounding = _is_rounding(matrix, sizes[0], axes[:, 0], group)
    if not is_rounding and not repair:
        raise InvalidInput(
            "The correlation matrix is not positive semi-definite: its smallest eigenvalue is "
            f"{sizes[0]:.3g}. {_contradiction(matrix, names, group)}"
        )
    repaired = _clipped(sizes, axes)
    changes = np.abs(repaired - matrix)
    one, other = sorted(divmod(int(changes.argmax()), len(matrix)))
    cause = ", which the rounding of its digits explains" * is_rounding
    detail = (
        f"The correlation matrix had an eigenvalue of {sizes[0]:.3g}{cause}. Its negative "
        f"eigenvalues were set to 0, which moved no correlation by more than {changes.max():.2g}: "
        f"that of {names[one]!r} and {names[other]!r} went from {matrix[one, other]:.6g} to "
        f"{repaired[one, other]:.6g}."
    )
    severity = Severity.HIGH if changes.max() > _LARGE_CHANGE else Severity.MEDIUM
    return repaired, [ResultWarning(WarningCode.CORRELATIONS_REPAIRED, detail, severity)]


def _clipped(sizes: Floats, axes: Floats) -> Floats:
    """The correlation matrix with these eigenvectors and no negative eigenvalue (Rebonato and
    Jäckel's spectral method).
    """
    root = axes * np.sqrt(sizes.clip(0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    product = root @ root.T
    matrix: Floats = np.clip((product + product.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix


def _is_rounding(matrix: Floats, smallest: float, axis: Floats, group: Sequence[int]) -> bool:
    """Whether rounding can explain the `smallest` eigenvalue, whose eigenvector is `axis`, and also
    the contradiction within the `group` of factors.
    """
    error = min(rounding_of(matrix.reshape(-1, 1)), _COARSEST_ROUNDING)
    at_worst = np.abs(axis).sum() ** 2 - 1
    if smallest < -error * min(at_worst, _RANDOM_ROUNDING * math.sqrt(len(matrix))):
        return False
    return _smallest(matrix, group) >= -error * (len(group) - 1)


def _smallest(matrix: Floats, group: Sequence[int]) -> float:
    """The smallest eigenvalue of the correlations among a group of factors."""
    return float(np.linalg.eigvalsh(matrix[np.ix_(group, group)])[0])


def _contradicting(matrix: Floats, axis: Floats) -> list[int]:
    """A small group of factors whose correlations cannot hold together. The search starts from
    those that weigh most in `axis`, the eigenvector of the smallest eigenvalue.
    """

    def fails(group: Sequence[int]) -> bool:
        return _smallest(matrix, group) <= -EIGENVALUE_TOLERANCE

    order: list[int] = np.argsort(-np.abs(axis), kind="stable").tolist()
    triples = [_worst_triple(matrix, pivot) for pivot in order[:_PIVOTS]]
    if fails(triple := min(triples, key=lambda group: _smallest(matrix, group))):
        return triple
    count = bisect_left(range(len(order)), True, lo=1, key=lambda size: fails(order[:size]))
    group = order[:count]
    for factor in reversed(order[:count] if count <= _MAX_PRUNED else []):
        if fails(rest := [one for one in group if one != factor]):
            group = rest
    return sorted(group)


def _worst_triple(matrix: Floats, pivot: int) -> list[int]:
    """The factor `pivot`, and the two whose correlation is furthest outside the range that their
    correlations with it allow.
    """
    shared = matrix[pivot]
    own = np.sqrt((1 - shared**2).clip(0))
    excess = np.abs(matrix - np.outer(shared, shared)) - np.outer(own, own)
    return sorted({pivot, *map(int, np.unravel_index(excess.argmax(), excess.shape))})


def _contradiction(matrix: Floats, names: Sequence[str], group: Sequence[int]) -> str:
    subject = f"The correlations among {listing(names[at] for at in group)} contradict each other"
    if len(group) > 3:
        return f"{subject}: some mix of these {len(group)} factors would have a negative variance."
    pairs = sorted(combinations(group, 2), key=lambda pair: -abs(matrix[pair]))
    first, second, third = (float(matrix[pair]) for pair in pairs)
    said = [f"{names[one]!r} and {names[other]!r}" for one, other in pairs]
    room = math.sqrt((1 - first**2) * (1 - second**2))
    return (
        f"{subject}: with {first:g} between {said[0]}, and {second:g} between {said[1]}, that "
        f"between {said[2]} must be from {first * second - room:.4g} to "
        f"{first * second + room:.4g}, and is {third:g}."
    )
