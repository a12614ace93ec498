"""The normal CDF from a table, several times as fast as SciPy's, for the factor model's scenarios.

A Taylor polynomial at the nearest node keeps the relative error below 1e-9 in the lower tail.
Beyond nine standard deviations the value is 0 or 1.
"""

import numpy as np
from scipy.special import ndtr

from app.risk.measures.distribution import normal_density
from app.risk.numerics.arrays import Floats, Ints, inlined, kernel

_REACH, _PER_UNIT = 9, 128
_NODES = np.arange(-_REACH * _PER_UNIT, _REACH * _PER_UNIT + 1) / _PER_UNIT
_TABLE = np.column_stack([ndtr(_NODES), normal_density(_NODES)])
_TABLE[0], _TABLE[-1] = (0, 0), (1, 0)


@inlined
def _cdf(score: float) -> float:
    score = min(max(score, -_REACH), _REACH)
    index = int((score + _REACH) * _PER_UNIT + 0.5)
    node = index / _PER_UNIT - _REACH
    gap, square = score - node, node * node
    series = (square - 1) * (1 / 6) + gap * node * (3 - square) * (1 / 24)
    row = np.uint64(index)
    return _TABLE[row, 0] + _TABLE[row, 1] * gap * (1 + gap * (gap * series - 0.5 * node))


@kernel
def exceedances(
    factors: Floats, scales: Floats, sector: Ints, slopes: Floats, thresholds: Floats
) -> Floats:
    """The probability that each latent variable exceeds its threshold, shape (scenarios,
    variables): Φ(slope × its sector's factor − threshold × scale).

    `factors` has shape (scenarios, sectors), and `scales` holds each scenario's t copula scale, or
    1. `sector`, `slopes` and `thresholds` have one entry per variable.
    """
    values = np.empty((len(factors), len(slopes)))
    for path in range(len(factors)):
        for column in range(len(slopes)):
            shift = slopes[column] * factors[path, sector[column]]
            values[path, column] = _cdf(shift - thresholds[column] * scales[path])
    return values
