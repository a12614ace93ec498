"""Integration over independent standard normal variables."""

import math

import numpy as np
from scipy.special import chdtrc

from app.risk.numerics.arrays import Floats

RADIUS = 7.0


def normal_grid(dimension: int, spacing: float, limit: int) -> tuple[Floats, Floats, float] | None:
    """Trapezoid nodes in a ball, their weights and the mass outside; None beyond `limit` nodes.

    Even spacing beats Gauss-Hermite here: a large book's conditional loss is a narrow peak that
    can sit anywhere, and the trapezoid rule converges geometrically once it resolves the peak.
    """
    if dimension == 0:
        return np.zeros((1, 0)), np.ones(1), 0.0
    reach = int(RADIUS / spacing)
    log_nodes = dimension * math.log(reach * math.sqrt(math.pi)) - math.lgamma(dimension / 2 + 1)
    if dimension > 4 or log_nodes > math.log(limit):
        return None
    axis = np.arange(-reach, reach + 1) * spacing
    nodes = np.stack(np.meshgrid(*[axis] * dimension, indexing="ij"), -1).reshape(-1, dimension)
    squared = (nodes**2).sum(axis=1)
    inside = squared <= RADIUS**2
    weights = np.exp(-squared[inside] / 2)
    return nodes[inside], weights / weights.sum(), float(chdtrc(dimension, RADIUS**2))
