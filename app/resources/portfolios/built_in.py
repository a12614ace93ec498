"""The built-in portfolios: two test portfolios with unit exposures, and a synthetic loan book."""

from collections.abc import Callable

import numpy as np
import polars as pl
from scipy.special import ndtri

from app.risk.portfolio.positions import TAG_PREFIX, Portfolio
from app.risk.ratings.scale import NOTCHES

OECD_SECTORS = (
    "mining_construction",
    "manufacturing",
    "transport_utilities",
    "trade",
    "finance",
    "services",
)
_ITRAXX_NAMES = {
    "auto_industrial": 30,
    "consumer": 30,
    "energy_utilities": 20,
    "finance": 25,
    "tmt": 20,
}


def _unit_cells(cells: list[tuple[str, str, int]]) -> Portfolio:
    positions = pl.DataFrame(cells, ["rating", "sector", "count"], orient="row")
    return Portfolio.of(positions.with_columns(id=pl.format("{}-{}", "rating", "sector"), lgd=1.0))


def _oecd() -> Portfolio:
    return _unit_cells([(grade, sector, 100) for grade in ("IG", "SG") for sector in OECD_SECTORS])


def _itraxx() -> Portfolio:
    return _unit_cells([("IG", sector, names) for sector, names in _ITRAXX_NAMES.items()])


def _loan_book() -> Portfolio:
    # Multiples of irrational numbers fill the unit cube evenly and, unlike NumPy's random streams,
    # are the same in every version.
    def evenly(count: int, prime: int) -> np.ndarray:
        return np.arange(1, count + 1) * np.sqrt(prime) % 1

    def drawn(shares: list[float], prime: int) -> np.ndarray:
        return np.searchsorted(np.cumsum(shares) / sum(shares), evenly(obligors, prime))

    obligors = 1_500
    notch = drawn([0.5, 0.5, 1, 2, 4, 6, 8, 11, 14, 13, 10, 9, 7, 5, 4, 2.5, 1.2, 0.8, 0.5], 2)
    sector = np.array(OECD_SECTORS)[drawn([10, 28, 14, 16, 12, 20], 3)]
    region = np.array(["Europe", "North America", "Asia-Pacific"])[drawn([55, 30, 15], 5)]
    size = np.exp(ndtri(evenly(obligors, 7)) - 0.06 * notch) * 4e6
    size[np.flatnonzero((notch >= 6) & (notch <= 11))[:6]] = np.arange(160e6, 40e6, -20e6)

    owner = np.repeat(np.arange(obligors), 1 + drawn([76, 17, 5, 2], 11))
    loans = len(owner)
    positions = {
        "id": [f"L{number:04}" for number in range(1, loans + 1)],
        "obligor": [f"C{number + 1:04}" for number in owner],
        "rating": np.array(NOTCHES)[notch[owner]],
        "sector": sector[owner],
        "exposure": np.round(size[owner] * (0.5 + evenly(loans, 13)), -3),
        "lgd": np.array([0.25, 0.35, 0.45, 0.45, 0.6])[(5 * evenly(loans, 17)).astype(int)],
        "duration": np.round(1 + 6 * evenly(loans, 19), 1),
        TAG_PREFIX + "region": region[owner],
    }
    return Portfolio.of(pl.DataFrame(positions))


BUILT_IN: dict[str, tuple[Callable[[], Portfolio], str]] = {
    "oecd-1200": (
        _oecd,
        "The test portfolio that goes with the model oecd-coupled: 100 obligors of investment "
        "grade and 100 of speculative grade in each of six sectors. Exposure and LGD are 1, so "
        "the loss is the number of defaults.",
    ),
    "itraxx-125": (
        _itraxx,
        "125 investment-grade names with the sector sizes of the iTraxx Europe index, for the "
        "itraxx models. Exposure and LGD are 1, so the loss is the number of defaults.",
    ),
    "example-loan-book": (
        _loan_book,
        "A synthetic corporate loan book, generated and not observed: 1,500 obligors with one to "
        "four loans each, ratings centred on BBB, lognormal exposures and six large names.",
    ),
}
"""For each built-in portfolio's id, the function that builds it and its description."""
