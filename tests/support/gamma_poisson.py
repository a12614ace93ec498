"""CreditRisk+ in two plain ways that share nothing with the service: simulation and recursion."""

import numpy as np


def default_counts(rng, pds, weights, variances, paths):
    """How often each obligor defaults on each path. `weights` is by (obligor, sector)."""
    variances = np.asarray(variances, float)
    factors = rng.gamma(1 / variances, variances, (paths, len(variances)))
    return rng.poisson(pds * (1 - weights.sum(axis=1) + factors @ weights.T))


def panjer(rates, variance, size):
    """One sector's probabilities of the losses below `size`. `rates[j]` is the intensity of
    defaults that lose j units, and `rates[0]` is 0.
    """
    total, units = rates.sum(), np.arange(len(rates))
    found = np.zeros(size)
    found[0] = (1 + variance * total) ** (-1 / variance) if variance else np.exp(-total)
    for n in range(1, size):
        j = units[1 : n + 1]
        terms = (variance * (n - j) + j) * rates[j]
        found[n] = terms @ found[n - j] / (n * (1 + variance * total))
    return found


def recursion(units, pds, weights, variances, size):
    """The portfolio's probabilities of the losses below `size`, for losses in whole `units`."""
    found = np.eye(1, size)[0]
    columns = [*weights.T, 1 - weights.sum(axis=1)]
    for column, variance in zip(columns, [*variances, 0], strict=True):
        rates = np.bincount(units, pds * column)
        found = np.convolve(found, panjer(rates, variance, size))[:size]
    return found


def var_and_shortfall(mass, mean, level):
    """In units, from the probabilities of the losses 0, 1, 2 and so on, at least up to VaR."""
    var = int(np.flatnonzero(np.cumsum(mass) >= level)[0])
    excess = mean - var + mass[:var] @ (var - np.arange(var))
    return var, var + excess / (1 - level)
