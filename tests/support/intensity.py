"""Rating histories from a known intensity model, simulated without any of the code under test."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl
from scipy.signal import lfilter

from app.risk.history.observations import CENSORED, Spells
from app.risk.numerics.months import month_label
from app.risk.ratings.scale import LETTERS
from app.risk.scenarios.macro_series import MacroSeries

FIRST_MONTH = 12 * 1982

# Off the diagonal, table C of Delloye, Fermanian and Sbai, taken as yearly intensities.
BASELINE = (
    np.array(
        [
            [0, 7.50, 0.48, 0.12, 0.06, 0, 0, 0],
            [0.65, 0, 8.30, 0.62, 0.05, 0.12, 0.02, 0.01],
            [0.05, 2.20, 0, 5.98, 0.46, 0.18, 0.04, 0.05],
            [0.03, 0.24, 4.26, 0, 5.01, 0.87, 0.22, 0.33],
            [0.03, 0.09, 0.39, 5.91, 0, 8.26, 1.12, 1.36],
            [0, 0.08, 0.24, 0.33, 5.67, 0, 4.97, 6.63],
            [0.10, 0, 0.30, 0.50, 1.59, 10.43, 0, 34.06],
        ]
    )
    / 100
)


@dataclass
class Truth:
    """The true intensity model behind a simulated history.

    Every effect is a pair (on downgrades, on upgrades), added to the logarithm of the intensity.
    `up` and `down` are the effects of such a move within the last twelve months.
    """

    by_month: np.ndarray
    """The joint effect of macro covariates and frailty in each month, shape (months, 2)."""
    by_obligor: np.ndarray
    """The effect of each obligor's own covariates, shape (obligors, 2)."""
    up: tuple = (0.0, 0.0)
    down: tuple = (0.0, 0.0)
    baseline: np.ndarray = field(default_factory=BASELINE.copy)
    withdrawal: float = 0.0


def macro_series(rng, years, variables):
    """Persistent standard normal variables x0, x1, ..., from three years before FIRST_MONTH."""
    noise = rng.standard_normal((variables, 12 * years + 136))
    values = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], noise)[:, 100:]
    return MacroSeries(FIRST_MONTH - 36, 1, {f"x{k}": row for k, row in enumerate(values)})


def log_frailty(rng, years, alphas):
    """A random path of log frailty by month, for downgrades and upgrades: shape (months, 2)."""
    steps = rng.gamma(alphas, 1 / np.array(alphas), (years, 2))
    return np.repeat(np.log(steps).cumsum(axis=0), 12, axis=0)


def simulated_spells(rng, truth, first_rating=None, covariates=None, ratings=LETTERS):
    """Rating spells simulated move by move from the model `truth`.

    Intensities are constant until the month ends or the obligor's last move is twelve months old.
    """
    count, size, months = len(truth.by_obligor), len(ratings), len(truth.by_month)
    state = rng.integers(size, size=count) if first_rating is None else first_rating.copy()
    since, direction, rows = np.zeros(count), np.zeros(count, dtype=int), []
    momentum = np.array([(0, 0), truth.down, truth.up])
    by_direction = np.stack([np.triu(truth.baseline), np.tril(truth.baseline)], axis=1)
    totals = by_direction.sum(axis=2)
    for month in range(months):
        who, now = np.flatnonzero(state < size), np.full((state < size).sum(), float(month))
        while len(who):
            recent = direction[who] * (now < since[who] + 12)
            until = np.where(recent, np.minimum(since[who] + 12, month + 1), month + 1)
            factors = np.exp(truth.by_month[month] + truth.by_obligor[who] + momentum[recent])
            leaving = np.einsum("ik,ik->i", factors, totals[state[who]]) + truth.withdrawal
            now = np.minimum(now + 12 * rng.standard_exponential(len(who)) / leaving, until)
            moves = now < until
            mover = who[moves]
            rates = np.einsum("ik,ikj->ij", factors[moves], by_direction[state[mover]])
            to = ((rng.random(len(mover)) * leaving[moves])[:, None] > rates.cumsum(axis=1)).sum(1)
            rows.append((mover, state[mover], to, since[mover], now[moves], direction[mover]))
            direction[mover], since[mover], state[mover] = (
                np.sign(to - state[mover]),
                now[moves],
                to,
            )
            going_on = (now < month + 1) & (state[who] < size)
            who, now = who[going_on], now[going_on]
    left = np.flatnonzero(state < size)
    ends = np.full(len(left), size + 1), np.full(len(left), months)
    rows.append((left, state[left], ends[0], since[left], ends[1], direction[left]))
    columns = [np.concatenate(column) for column in zip(*rows, strict=True)]
    order = np.lexsort((columns[3], columns[0]))
    obligor, origin, destination, start, end, previous = (column[order] for column in columns)
    return Spells(
        ratings=tuple(ratings),
        window=(FIRST_MONTH, FIRST_MONTH + months),
        obligor=obligor,
        sector=np.zeros_like(obligor),
        origin=origin,
        destination=np.where(destination > size, CENSORED, destination),
        start=FIRST_MONTH + start,
        end=FIRST_MONTH + end,
        previous_move=previous,
        previous_move_time=np.where(previous, FIRST_MONTH + start, -np.inf),
        covariates={name: values[obligor] for name, values in (covariates or {}).items()},
    )


def frailty_history(seed, obligors, years=23, slopes=((-0.3, 0.2),), alphas=(23.6, 52), lag=0):
    """Simulated rating spells with frailty, and the macro series that drove them.

    `slopes` has a pair (on downgrades, on upgrades) for each macro variable.
    """
    rng = np.random.default_rng(seed)
    series = macro_series(rng, years, len(slopes))
    values = np.column_stack(list(series.columns.values()))[36 - lag :][: 12 * years]
    by_month = values @ np.array(slopes) + (log_frailty(rng, years, alphas) if alphas else 0)
    return simulated_spells(rng, Truth(by_month, np.zeros((obligors, 2)))), series


def history_csv(spells):
    """A CSV file of the rating actions behind `spells`, ready to upload as a history."""
    first = np.diff(spells.obligor, prepend=-1) > 0
    ended = spells.end < spells.window[1]
    rows = np.append(np.flatnonzero(first), np.flatnonzero(ended))
    times = np.append(spells.start[first], spells.end[ended])
    states = np.append(spells.origin[first], spells.destination[ended])
    months = (np.ceil(times) - 1 - 12 * 1970).astype("datetime64[M]")
    lengths = ((months + 1).astype("datetime64[D]") - months).astype(int)
    days = np.ceil((times - np.ceil(times) + 1) * lengths).astype(int) - 1
    columns = {
        "obligor": spells.obligor[rows],
        "date": months.astype("datetime64[D]") + days,
        "rating": np.array([*spells.ratings, "D", "NR"])[states],
        **{name: values[rows].tolist() for name, values in spells.covariates.items()},
    }
    return pl.DataFrame(columns).write_csv().encode()


def macro_csv(series):
    months = [month_label(month) for month in range(series.first_month, series.end_month)]
    return pl.DataFrame({"date": months, **series.columns}).write_csv().encode()
