"""The discounted exposure that each position is expected to have at default, over its life."""

import math

import numpy as np

from app.risk.numerics.arrays import Floats, Ints, kernel
from app.risk.portfolio.exposure import Exposures


@kernel
def discounted_exposures(
    exposures: Exposures,
    years: Floats,
    discount_rate: Floats,
    period_pds: Floats,
    period: float,
    first: Ints,
    weights: Floats,
) -> Floats:
    """For each position, the sum over its `years` of exposure × probability of default, discounted.

    `period_pds` has the probability of default in each period, by (curve, period). Position i has
    the sum of the curves from `first[i]` on, times `weights[i]`. Defaults fall evenly within a
    period, and meet the exposure in the middle of their month. They are discounted at the yearly
    `discount_rate` from the period's end, or from the position's if that comes first.
    """
    found, span = np.zeros(len(years)), 12 * period
    step_time, step_amount = exposures.step_time, exposures.step_amount
    last_rate, force, period_discount = 0.0, 0.0, 1.0
    for at in range(len(years)):
        if discount_rate[at] != last_rate:
            last_rate, force = discount_rate[at], math.log1p(discount_rate[at]) / 12
            period_discount = math.exp(-force * span)
        level, slope, curve = exposures.level[at], exposures.slope[at], exposures.curve[at]
        step, steps_end = exposures.step_start[at], exposures.step_start[at + 1]
        is_constant = slope == 0 and curve == 0 and step == steps_end
        is_smooth = step == steps_end and span == math.floor(span)
        # An annuity's `curve` is a geometric series over the months.
        growth, period_growth, period_sum = 1.0, 1.0, span
        if curve != 0:
            monthly, whole = math.expm1(exposures.rate[at]), math.expm1(exposures.rate[at] * span)
            growth, period_growth, period_sum = 1 + monthly, 1 + whole, whole / monthly
            curve *= math.exp(exposures.offset[at] + exposures.rate[at] / 2)

        life, start, discount, total = 12 * years[at], 0.0, 1.0, 0.0
        # `month` months have been begun, and `exposure` is that of the last of them.
        month, exposure, scheduled = 0.0, 0.0, 0.0
        for index in range(period_pds.shape[1]):
            end = (index + 1) * span
            discount *= period_discount
            if end > life:
                end, discount = life, math.exp(-force * life)
            if is_constant:
                area = level * (end - start)
            elif is_smooth and end == start + span:
                area = (level + slope * (start + span / 2)) * span + curve * period_sum
                curve *= period_growth
                month = end
            else:
                area = exposure * (month - start)
                while month < end:
                    while step < steps_end and step_time[step] <= month + 0.5:
                        scheduled = step_amount[step]
                        step += 1
                    exposure = level + scheduled + slope * (month + 0.5) + curve
                    area += exposure
                    curve *= growth
                    month += 1
                area -= exposure * (month - end)
            pd = 0.0
            for node in range(weights.shape[1]):
                pd += weights[at, node] * period_pds[first[at] + node, index]
            total += pd * area * discount
            start = end
            if end >= life:
                break
        found[at] = total / span
    return found
