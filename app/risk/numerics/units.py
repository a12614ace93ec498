"""The unit of which some amounts are whole multiples, so that a lattice need not round them."""

import math

import numpy as np

from app.risk.numerics.arrays import Floats


def common_unit(amounts: Floats) -> float | None:
    """The largest amount of which all are multiples, to eleven digits, or None if it is useless."""
    amounts = np.abs(amounts)
    if not amounts.any():
        return 1.0
    scale = 10.0 ** (11 - math.ceil(math.log10(amounts.max())))
    # A few losses usually show that there is no useful unit, which spares a pass over all.
    for sample in (amounts[amounts > 0][:64], amounts):
        digits = np.rint(sample * scale).astype(np.int64)
        divisor = np.gcd.reduce(digits)
        if divisor < 100 or np.count_nonzero(digits) < np.count_nonzero(sample):
            return None
    return float(amounts.max() / round(amounts.max() * scale / divisor))
