"""The sampling error of contributions to VaR and shortfall, from independent replicates.

An engine finds a contribution as a sum over the outcomes at VaR, or beyond it. VaR itself comes
from the same sample, so a replicate that puts too much probability there also moves VaR, and that
takes back the surplus at the contribution to VaR.

The arrays here have a first axis with each level's VaR, and then each level's shortfall.
"""

import math

import numpy as np

from app.risk.engines.scenario_sets import REPLICATES
from app.risk.numerics.arrays import Floats


def replicate_error(sums: Floats, masses: Floats, whole: Floats, whole_masses: Floats) -> Floats:
    """One replicate's part of the sampling error: over all replicates, the squares of these parts
    add up to the variance.

    `whole` is the sum over all replicates, and `sums` is this one's term in it. `whole_masses` and
    `masses` are the same for the probability of the outcomes that were summed over, and must
    broadcast against the sums. They are scaled so that `whole_masses` is 1 for each VaR.
    """
    at_var = np.concatenate([whole[: len(whole) // 2]] * 2)
    surplus = REPLICATES * masses - whole_masses
    return (REPLICATES * sums - whole - at_var * surplus) / math.sqrt(REPLICATES * (REPLICATES - 1))
