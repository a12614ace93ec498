"""Reading contributions from a result, and working them out from their definition."""

import numpy as np


def column(result, name, positions):
    rows = {row["key"]: row[name] for row in result["contributions"]["position"]}
    return np.array([rows[position["id"]] for position in positions])


def euler_contributions(losses, weights, level):
    """By definition, from every outcome's losses by position."""
    total = losses.sum(axis=1).round(9)
    order = np.argsort(total)
    var = total[order][np.searchsorted(np.cumsum(weights[order]), level)]
    at, beyond = weights * (total == var), weights * (total > var)
    tail = beyond + at * (1 - level - beyond.sum()) / at.sum()
    centred = weights * (total - weights @ total)
    return {
        "expected_loss": weights @ losses,
        "standard_deviation": centred @ losses / np.sqrt(centred @ total),
        "var": (at @ losses / at.sum())[:, None],
        "expected_shortfall": (tail @ losses / (1 - level))[:, None],
    }
