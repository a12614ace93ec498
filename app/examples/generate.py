"""Writes the example files: `python -m app.examples.generate`. Nothing in them was observed.

Ratings follow a one-factor model with the asset correlation below. Its yearly factor Z is high when
growth is low and the credit spread wide, with some noise of its own, so a fit has a known answer.
"""

from datetime import date, timedelta

import numpy as np
import polars as pl
from scipy.special import ndtri

from app.examples import FOLDER
from app.risk.numerics.arrays import Floats

SEED = 2026
FIRST_YEAR, YEARS, SCENARIO_YEARS = 2001, 25, 5
RATED_OBLIGORS, BORROWERS = 1200, 400
ASSET_CORRELATION = 0.1
UNEXPLAINED_SD = 0.4
WITHDRAWAL_RATE = 0.02

RATINGS = np.array(["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "D"])
RATING_SHARES = np.array([3, 8, 18, 27, 22, 17, 5]) / 100
SECTORS = np.array(["Manufacturing", "Services", "Trade", "Finance"])
MATRIX = (
    np.array(
        [
            [9100, 800, 70, 20, 7, 2, 0, 1],
            [80, 9100, 720, 70, 15, 9, 2, 4],
            [8, 230, 9130, 530, 65, 22, 4, 11],
            [2, 25, 460, 8900, 470, 95, 18, 30],
            [2, 8, 45, 640, 8320, 770, 100, 115],
            [0, 6, 20, 45, 640, 8350, 469, 470],
            [0, 0, 20, 60, 200, 1320, 6400, 2000],
        ]
    )
    / 10_000
)

GROWTH, UNEMPLOYMENT, SPREAD = "GDP growth", "Unemployment rate", "Credit spread"
# Each downturn's worst quarter, counted from the start of its series; its depth; its half-length.
PAST_DOWNTURNS = [(5.5, 0.65, 3.0), (33.5, 1.15, 3.2), (57.5, 0.3, 2.5), (77.5, 0.85, 2.4)]
ADVERSE_DOWNTURN = [(3.5, 1.1, 3.4)]


def example_tables() -> dict[str, pl.DataFrame]:
    """The contents of every example file, by file name. They are the same on every call."""
    random = np.random.default_rng(SEED)
    macro = _macro(FIRST_YEAR, YEARS, PAST_DOWNTURNS, _persistent_noise(random, 4 * YEARS))
    ahead = FIRST_YEAR + YEARS, SCENARIO_YEARS
    return {
        "synthetic-macro-history.csv": macro,
        "synthetic-baseline.csv": _macro(*ahead, [], np.zeros((3, 1))),
        "synthetic-adverse.csv": _macro(*ahead, ADVERSE_DOWNTURN, np.zeros((3, 1))),
        "synthetic-rating-history.csv": _rating_history(random, _factor(random, macro)),
        "synthetic-loans.csv": _loans(random),
        "synthetic-matrix.csv": pl.DataFrame(
            {"From": RATINGS[:-1]} | dict(zip(RATINGS.tolist(), MATRIX.T, strict=True))
        ),
    }


def _persistent_noise(random: np.random.Generator, quarters: int) -> Floats:
    """AR(1) noise for the three macro variables, with shape (3, quarters)."""
    noise = random.normal(scale=0.6, size=(3, quarters))
    for quarter in range(1, quarters):
        noise[:, quarter] += 0.8 * noise[:, quarter - 1]
    return noise


def _macro(
    first_year: int, years: int, downturns: list[tuple[float, float, float]], noise: Floats
) -> pl.DataFrame:
    """Quarterly growth, unemployment and credit spread in per cent, with bell-shaped downturns."""
    quarters = np.arange(4 * years)

    def slump(lag: float) -> Floats:
        total = np.zeros(len(quarters))
        for worst, depth, half_length in downturns:
            total += depth * np.exp(-(((quarters - lag - worst) / half_length) ** 2))
        return total

    return pl.DataFrame(
        {
            "Date": [f"{first_year + quarter // 4} Q{quarter % 4 + 1}" for quarter in quarters],
            GROWTH: (2.2 - 6 * slump(0) + 0.8 * noise[0]).round(1),
            UNEMPLOYMENT: (5 + 2.2 * (slump(2) + slump(5)) + 0.3 * noise[1]).round(1),
            SPREAD: (1.7 + 2.6 * slump(0.5) + 0.3 * noise[2]).round(2),
        }
    )


def _factor(random: np.random.Generator, macro: pl.DataFrame) -> Floats:
    """The systematic factor Z of each year, with mean 0 and deviation 1. High is a bad year."""

    def standard(values: Floats) -> Floats:
        return (values - values.mean()) / values.std()

    growth, spread = (
        standard(macro[name].to_numpy().reshape(YEARS, 4).mean(axis=1)) for name in (GROWTH, SPREAD)
    )
    return standard(standard(spread - growth) + random.normal(scale=UNEXPLAINED_SD, size=YEARS))


def _rating_history(random: np.random.Generator, factor: Floats) -> pl.DataFrame:
    """Dated rating actions drawn from the one-factor model, given each year's factor.

    An obligor that defaults or is withdrawn is replaced by a new one at the end of the year.
    """
    thresholds = ndtri(np.minimum(MATRIX.cumsum(axis=1)[:, :-1], 1))
    default = len(RATINGS) - 1
    events: list[tuple[int, date, str]] = []
    obligor, rating = np.zeros((2, RATED_OBLIGORS), int)
    gone = np.ones(RATED_OBLIGORS, bool)
    for year, z in enumerate(factor, FIRST_YEAR):
        new_year = date(year, 1, 1)
        obligor[gone] = obligor.max() + 1 + np.arange(gone.sum())
        rating[gone] = random.choice(default, gone.sum(), p=RATING_SHARES)
        events += [(obligor[at], new_year, RATINGS[rating[at]]) for at in np.flatnonzero(gone)]

        own = random.normal(size=RATED_OBLIGORS)
        distress = np.sqrt(ASSET_CORRELATION) * z + np.sqrt(1 - ASSET_CORRELATION) * own
        after = (distress[:, None] > thresholds[rating]).sum(axis=1)
        withdrawn = random.random(RATED_OBLIGORS) < WITHDRAWAL_RATE
        for at in np.flatnonzero((after != rating) | withdrawn):
            day = new_year + timedelta(int(random.integers(1, 364)))
            events.append((obligor[at], day, "NR" if withdrawn[at] else RATINGS[after[at]]))
        rating, gone = after, withdrawn | (after == default)

    # Affirmations, so that the history spans its last year in full.
    end = date(FIRST_YEAR + YEARS - 1, 12, 31)
    events += [(obligor[at], end, RATINGS[rating[at]]) for at in np.flatnonzero(~gone)[:20]]
    sector = random.choice(SECTORS, obligor.max() + 1)
    rows = [(f"S{who:04}", day, str(label), str(sector[who])) for who, day, label in sorted(events)]
    return pl.DataFrame(rows, ["Obligor", "Date", "Rating", "Sector"], orient="row")


def _loans(random: np.random.Generator) -> pl.DataFrame:
    rating = random.choice(len(RATING_SHARES), BORROWERS, p=RATING_SHARES)
    size = random.lognormal(np.log(5e6) - 0.15 * rating, 0.9)
    owner = np.repeat(np.arange(BORROWERS), random.choice([1, 2, 3], BORROWERS, p=[0.7, 0.2, 0.1]))
    loans = len(owner)
    return pl.DataFrame(
        {
            "Loan ID": [f"L{number:04}" for number in range(1, loans + 1)],
            "Borrower": [f"Synthetic {number + 1:03}" for number in owner],
            "Rating": RATINGS[rating[owner]],
            "Sector": random.choice(SECTORS, BORROWERS)[owner],
            "EAD": (size[owner] * random.uniform(0.5, 1.5, loans)).round(-4).astype(int),
            "LGD": random.choice(["25%", "40%", "45%", "60%"], loans),
            "Spread duration": random.uniform(1, 6, loans).round(1),
            "Region": random.choice(["North", "South", "West"], BORROWERS)[owner],
        }
    )


if __name__ == "__main__":
    for name, table in example_tables().items():
        table.write_csv(FOLDER / name)
