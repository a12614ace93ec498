"""Expected credit loss: exposure × LGD × the probability of default in each span, discounted."""

import numpy as np

from app.risk.numerics.arrays import Floats, Ints


def discounted_loss(
    curves: Floats, period: float, cell: Ints, loss: Floats, years: Floats, discount_rate: float
) -> float:
    """The expected loss of positions that are at risk for `years` each.

    `curves` is the cumulative PD by (period, cell). Within a period defaults fall evenly, and a
    loss is discounted from the period's end, or from the position's if that comes first.
    """
    steps = np.diff(curves, axis=0, prepend=0.0, append=curves[-1:])
    ends = period * np.arange(1, len(steps) + 1)
    through = np.cumsum(steps * (1 + discount_rate) ** -ends[:, None], axis=0)
    through = np.vstack([np.zeros(curves.shape[1]), through])
    whole, part = np.divmod(np.minimum(years / period, len(curves)), 1)
    whole = whole.astype(int)
    last = part * steps[whole, cell] * (1 + discount_rate) ** -years
    return float(loss @ (through[whole, cell] + last))
