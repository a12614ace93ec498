"""Rating histories for tests: written out by hand, or simulated from a known generator."""

from datetime import date

import numpy as np
import polars as pl

from app.risk.cleaning import clean_events
from app.risk.grades import Notation

START = date(2000, 1, 1)


def cleaned(rows, covariates=None, **options):
    """Rows are (obligor, ISO date, rating) or (obligor, ISO date, rating, sector)."""
    names, days, labels, *sectors = zip(*rows, strict=True)
    spellings = sorted(set(labels))
    grades, codes = Notation().read(spellings)
    columns = {
        "name": [str(name) for name in names],
        "day": [date.fromisoformat(str(day)) for day in days],
        "grade": [codes[spellings.index(label)] for label in labels],
        **({"sector": sectors[0]} if sectors else {}),
        **{f"covariate:{name}": values for name, values in (covariates or {}).items()},
    }
    return clean_events(pl.DataFrame(columns), grades, **options)


def history_of(rows, covariates=None, **options):
    return cleaned(rows, covariates, **options).history


def simulated_actions(rates, ratings, obligors, years, rng, withdrawal_rate=0.0):
    """A frame of obligor, date and rating: a chain from START, each obligor in a random rating."""
    labels = np.array([*ratings, "D", "NR"])
    jumps = np.column_stack([np.maximum(rates, 0), np.full(len(rates), withdrawal_rate)])
    leaving = jumps.sum(axis=1)
    thresholds = jumps.cumsum(axis=1) / leaving[:, None]
    who, state = np.arange(obligors), rng.integers(len(ratings), size=obligors)
    day, parts = np.zeros(obligors, dtype=int), []
    while len(who):
        parts.append((who, day, state))
        who, day, state = (values[state < len(ratings)] for values in (who, day, state))
        day = day + np.ceil(365.25 * rng.exponential(1 / leaving[state])).astype(int)
        state = (rng.random(len(who))[:, None] > thresholds[state]).sum(axis=1)
        who, day, state = (values[day <= 365.25 * years] for values in (who, day, state))
    who, day, state = map(np.concatenate, zip(*parts, strict=True))
    frame = {"obligor": who, "date": np.datetime64(START) + day, "rating": labels[state]}
    return pl.DataFrame(frame)
