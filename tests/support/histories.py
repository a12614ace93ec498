"""Rating histories for tests: written out by hand, or simulated from a known generator."""

from datetime import date

import numpy as np
import polars as pl

from app.risk.history.cleaning import clean_events
from app.risk.history.grades import Notation
from tests.support.uploads import REPEATABLE, fetched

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


def tallies_of(client, history, **query):
    """The counts that are not zero, as {(period's start, from, to): count}, sectors pooled."""
    answer = fetched(client, f"histories/{history['id']}/counts", **query)
    states = [*answer["ratings"], "default"]
    return {
        (answer["periods"][period], states[origin], states[end]): round(float(count), 6)
        for (period, origin, end), count in np.ndenumerate(np.sum(answer["counts"], axis=1))
        if count
    }


def first_choices(client, body, trips=4, **params):
    """The upload that answering every question with its first choice reaches, and the options."""
    options = list(params.items())
    for _ in range(trips):
        response = client.post("/v1/histories", content=body, params=options)
        if response.status_code == 201:
            return response.json(), options
        asked = [cause for cause in response.json()["errors"] if cause.get("choices")]
        assert asked, response.text
        replaced = {cause["option"] for cause in asked} - REPEATABLE
        options = [pair for pair in options if pair[0] not in replaced]
        options += dict.fromkeys((cause["option"], cause["choices"][0]) for cause in asked)
    raise AssertionError(f"Still refused after {trips} trips: {response.text}")
