"""Integration over independent standard normal variables."""

import math

import numpy as np
from scipy.special import chdtrc

from app.risk.numerics.arrays import Floats

RADIUS = 7.0
"""How far from the origin the grid reaches, in standard deviations."""


def normal_grid(dimension: int, spacing: float, limit: int) -> tuple[Floats, Floats, float] | None:
    """A quadrature rule for independent standard normals: evenly spaced nodes within `RADIUS`.

    Returns the nodes (nodes, dimension), their weights, and the probability outside the ball.
    Returns None beyond four dimensions or about `limit` nodes.

    Even spacing beats Gauss-Hermite here: a large portfolio's conditional loss is a narrow peak
    that can sit anywhere, and the trapezoid rule converges geometrically once it resolves the peak.
    See Trefethen and Weideman (2014), "The exponentially convergent trapezoidal rule".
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
