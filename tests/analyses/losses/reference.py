"""Reference values, computed by independent prototypes.

The coupled ones are exact mixtures of convolutions. Those of the loan tape come from a direct
convolution on a grid of one unit, confirmed by ten million draws.
"""

# years: mean, deviation, (VaR, shortfall) at 95%, 99% and 99.9%
OECD = {
    1: (15.840, 16.667, [(21, 70.046), (119, 125.791), (134, 137.704)]),
    3: (43.791, 26.587, [(126, 141.204), (146, 165.987), (222, 235.615)]),
    5: (67.793, 32.014, [(149, 168.477), (172, 210.985), (250, 267.340)]),
    7: (88.802, 35.705, [(169, 194.175), (220, 248.438), (273, 300.526)]),
}
# years: the 95% VaR of `normal` and of `conditional_normal`
OECD_HEURISTICS = {3: (87.5, 125.8), 5: (120.5, 148.8), 7: (147.5, 168.6)}
# The one-year 99.9% shortfall, from 300,000 paths
OECD_SHARED_DESTINATIONS = {"cell": 149.5, "class": 199}
OECD_TENDENCY_LAW = {"11": 0.9684, "10": 0.0048, "01": 0.0062, "00": 0.0206}

# Five years: mean, deviation, VaR and shortfall at 95%
ITRAXX = {
    "itraxx-asynchronous": (4.258, 2.034, 8, 8.898),
    "itraxx-common-matrix": (2.920, 1.846, 6, 7.516),
    "itraxx-synchronous": (2.967, 1.913, 6, 7.893),
}

# One year under `sp-factor` with an LGD of 0.45
LOAN_TAPE = (350.608, 365.95, [(1055, 1498.3), (1759, 2258.8), (2924, 3486.2)])
LOAN_TAPE_DEFAULTED = {"positions": 3, "exposure": 44.06}
