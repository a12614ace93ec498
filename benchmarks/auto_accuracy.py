"""Inline `auto` against answers that share none of its approximations.

The truth is a direct convolution, obligor by obligor, on a fine grid. Above 2,000 obligors it is a
mixture over the largest name's fate of gamma laws with the other obligors' first three cumulants.
"""

from collections.abc import Iterator

import numba
import numpy as np
import polars as pl
from scipy.optimize import brentq
from scipy.special import gammaincc, ndtr, ndtri

from app.resources.models.built_in import BUILT_IN
from benchmarks.harness import print_table
from benchmarks.workloads import RATINGS, SP_FACTOR, Desk, desk, loan_book

LEVELS = np.array([0.95, 0.99, 0.999])
GRID = 100_000


def factor_scenarios(book: pl.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights, PDs by (scenario, cell), and each obligor's cell."""
    factor = np.linspace(-6, 7, 131 if len(book) <= 2000 else 6501)
    rho, weights = SP_FACTOR["asset_correlation"], np.exp(-(factor**2) / 2)
    thresholds = ndtri(np.array(SP_FACTOR["matrix"])[:, -1])
    pds = ndtr((thresholds + np.sqrt(rho) * factor[:, None]) / np.sqrt(1 - rho))
    return weights / weights.sum(), pds, _codes(book["rating"], RATINGS)


def coupled_scenarios(book: pl.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    model = BUILT_IN["oecd-coupled"]
    pd, down = np.array([0.0010, 0.0254]), np.array([0.0268, 0.0254])
    both = down.prod() + 0.7843 * np.sqrt((down * (1 - down)).prod())
    weights = np.array([1 - down.sum() + both, down[0] - both, down[1] - both, both])
    bad, weight = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]), np.array(model["common_weight"])
    pds = (1 - weight) * pd[:, None] + weight * (bad * pd / down)[..., None]
    speculative = _codes(book["rating"], RATINGS) > RATINGS.index("BBB")
    return weights, pds.reshape(4, -1), 6 * speculative + _codes(book["sector"], model["sectors"])


def _codes(column: pl.Series, labels: list[str]) -> np.ndarray:
    return column.cast(pl.Enum(labels)).to_physical().to_numpy().astype(int)


@numba.njit
def _convolve(steps: np.ndarray, pds: np.ndarray) -> np.ndarray:
    masses, reach = np.zeros(steps.sum() + 1), 0
    masses[0] = 1
    for step, pd in zip(steps, pds):  # noqa: B905 (numba's zip takes no keyword)
        for point in range(reach, -1, -1):
            masses[point + step] += pd * masses[point]
            masses[point] *= 1 - pd
        reach += step
        while masses[reach] < 1e-18:
            masses[reach], reach = 0, reach - 1
    return masses


def by_convolution(
    losses: np.ndarray, weights: np.ndarray, pds: np.ndarray, cell: np.ndarray
) -> np.ndarray:
    step, order = losses.sum() / GRID, np.argsort(losses)
    steps = np.rint(losses[order] / step).astype(int)
    masses = weights @ np.array([_convolve(steps, row[cell[order]]) for row in pds])
    grid = step * np.arange(len(masses))
    var = grid[np.searchsorted(np.cumsum(masses), LEVELS)]
    return np.append(var, var + np.maximum(grid - var[:, None], 0) @ masses / (1 - LEVELS))


def by_cumulants(
    losses: np.ndarray, weights: np.ndarray, pds: np.ndarray, cell: np.ndarray
) -> np.ndarray:
    name = losses.argmax()
    rest, falls = np.where(np.arange(len(losses)) == name, 0, losses), pds[:, cell[name]]
    factors = (pds, pds * (1 - pds), pds * (1 - pds) * (1 - 2 * pds))
    mean, variance, third = (
        np.tile(factor @ np.bincount(cell, rest**power, pds.shape[1]), 2)
        for power, factor in enumerate(factors, 1)
    )
    weights = np.append(weights * (1 - falls), weights * falls)
    scale = np.maximum(third / (2 * variance), 1e-3 * np.sqrt(variance))
    shape = variance / scale**2
    start = mean - shape * scale + np.repeat([0, losses[name]], len(falls))

    def tail(loss: float, extra: int = 0) -> np.ndarray:
        return gammaincc(shape + extra, np.maximum(loss - start, 0) / scale)

    var = [brentq(lambda x, a=a: weights @ tail(x) - (1 - a), 0, losses.sum()) for a in LEVELS]
    beyond = [weights @ (shape * scale * tail(x, 1) + (start - x) * tail(x)) for x in var]
    return np.append(var, np.array(var) + np.array(beyond) / (1 - LEVELS))


def worst_error(at: Desk, book: pl.DataFrame, model: str) -> float:
    scenarios = (factor_scenarios if model == "sp-factor" else coupled_scenarios)(book)
    losses = book["exposure"].to_numpy()
    truth = (by_convolution if len(book) <= 2000 else by_cumulants)(losses, *scenarios)
    result = at.run(portfolio=at.keep(book), model=model, method="auto", lgd=1)
    risk, gaps = result.risk, [each.detail for each in result.warnings if each.code == "var_at_gap"]
    found = [level.var for level in risk] + [level.expected_shortfall for level in risk]
    errors = np.abs(found - truth) / np.maximum(truth, 1e-9)
    # A VaR at a gap has no stable value, and the result says so.
    errors[:3][[any(f"The {level} level" in gap for gap in gaps) for level in LEVELS]] = 0
    return float(errors.max())


def rows(at: Desk) -> Iterator[list[str]]:
    for size in (25, 100, 500, 2000, 30_000, 200_000, 1_000_000):
        books = [loan_book(size), *(loan_book(size, 0.2, rating) for rating in ("A", "BBB", "B"))]
        row = [f"{size:,}"]
        for model in ("sp-factor", "oecd-coupled"):
            plain, *concentrated = (worst_error(at, book, model) for book in books)
            row += [f"{plain:.2%}", f"{max(concentrated):.2%}"]
        yield row


if __name__ == "__main__":
    with desk() as opened:
        large = "with one name a fifth"
        print_table(rows(opened), ("Obligors", "`sp-factor`", large, "`oecd-coupled`", large))
