"""Uploading a long history, and estimating its matrix beside the package transitionMatrix."""

import importlib.util
import warnings
from collections.abc import Callable, Iterator
from datetime import date
from functools import partial

import numpy as np
import polars as pl

from app.risk.history.cleaning import clean_events
from app.risk.history.estimators.generators import balanced
from app.risk.history.estimators.matrix import MatrixEstimator, estimate_matrix
from app.risk.history.events import EventHistory
from app.risk.history.grades import Grades
from app.risk.history.observations import Selection
from app.risk.ratings.scale import LETTERS
from app.runtime import use_one_blas_thread
from benchmarks.harness import peak_megabytes, print_table, seconds, service
from tests.support.histories import START, simulated_actions

YEARS = 20
EVENTS = 100_000
SECTORS = [f"Sector {number}" for number in range(12)]
WINDOW = Selection(end=date(START.year + YEARS, 1, 1))
STATES = {label: state for state, label in enumerate([*LETTERS, "D"])}

Race = tuple[Callable[[], np.ndarray], Callable[[], np.ndarray]]
"""Ours and the peer's. Each starts from the same rows, in memory in the form that it asks for."""


def actions(length: int, withdrawal_rate: float) -> pl.DataFrame:
    """So many rating actions on exact dates, about nine to an obligor, by obligor and date."""
    origin, destination = np.indices((7, 8))
    rates = balanced(
        np.where(destination == 7, 0.001 * origin, 0.9 * 0.25 ** abs(origin - destination))
    )
    rng = np.random.default_rng(1)
    frame = simulated_actions(rates, LETTERS, length // 5, YEARS, rng, withdrawal_rate)
    assert frame.height >= length
    return frame.sort("obligor", "date").head(length)


def upload_figures(length: int) -> tuple[float, float, float]:
    """Seconds to upload, the server's peak memory, and seconds for the first matrix."""
    frame = actions(length, 0.03).sample(fraction=1, shuffle=True, seed=1)
    sector = pl.Series(SECTORS).gather(frame["obligor"] % len(SECTORS))
    file = (
        frame.with_columns(obligor=pl.format("C{}", "obligor"), sector=sector).write_csv().encode()
    )
    with service(workers=0) as running:
        paths = []

        def upload() -> None:
            response = running.client.post("/v1/histories", content=file).raise_for_status()
            paths.append(response.headers["Location"])

        taken = seconds(upload, repeats=3)
        peak = peak_megabytes(running.api.pid)
        matrix = seconds(lambda: running.client.get(f"{paths[0]}/matrix").raise_for_status())
    return taken, peak, matrix


def history_of(frame: pl.DataFrame) -> EventHistory:
    columns = frame.select(
        name=pl.col("obligor").cast(pl.String),
        day="date",
        grade=pl.col("rating").replace_strict(STATES),
    )
    return clean_events(columns, Grades(LETTERS)).history


def ours(history: EventHistory, estimator: MatrixEstimator, horizon: int) -> np.ndarray:
    """The matrix, with its intervals worked out too."""
    estimate = estimate_matrix(history, WINDOW, estimator, horizon).estimate
    estimate.interval(0.95)
    return estimate.matrix


def cohort_race(dated: pl.DataFrame, states: object) -> Race:
    """The peer takes only snapshots, so both sides get the ratings at each year's start."""
    import pandas as pd
    from transitionMatrix.estimators.cohort_estimator import CohortEstimator

    series = history_of(dated).series(WINDOW)
    obligor, year = np.indices((EVENTS // (YEARS + 1), YEARS + 1)).reshape(2, -1)
    state = series.states[obligor, year]
    snapshots = pd.DataFrame({"ID": obligor, "Time": year, "State": state})
    yearly = pl.DataFrame({"obligor": obligor}).with_columns(
        date=pl.Series(series.dates).gather(year), rating=pl.Series(list(STATES)).gather(state)
    )

    def peer() -> np.ndarray:
        estimator = CohortEstimator(range(YEARS + 1), states, {"method": "goodman", "alpha": 0.05})
        estimator.fit(snapshots)
        return estimator.get_average()[:-1]

    return partial(ours, history_of(yearly), MatrixEstimator.COHORT, 1), peer


def aalen_johansen_race(dated: pl.DataFrame, states: object, horizon: int) -> Race:
    """The peer multiplies through the whole window, whatever the horizon."""
    import pandas as pd
    from transitionMatrix.estimators.aalen_johansen_estimator import AalenJohansenEstimator

    now = pl.col("rating").replace_strict(STATES)
    moves = dated.select(
        ID="obligor",
        Time=(pl.col("date") - START).dt.total_days(),
        From=now.shift().over("obligor").fill_null(now),
        To=now,
    ).sort("Time")
    # It skips or fails on moves at its last two times, so two idle rows follow the real ones.
    idle = moves.tail(2).with_columns(Time=pl.col("Time").max() + pl.Series([1, 2]), From="To")
    frame = pd.DataFrame(pl.concat([moves, idle]).to_dict(as_series=False))

    def peer() -> np.ndarray:
        labels = {name: name for name in moves.columns}
        return AalenJohansenEstimator(states).fit(frame, labels)[0][:-1, :, -1]

    return partial(ours, history_of(dated), MatrixEstimator.AALEN_JOHANSEN, horizon), peer


def peer_rows() -> Iterator[tuple[str, str, str]]:
    warnings.simplefilter("ignore")  # the peer's own
    from transitionMatrix import StateSpace

    states = StateSpace([(str(state), label) for label, state in STATES.items()])
    dated = actions(EVENTS, withdrawal_rate=0)  # the peer cannot censor
    races = {
        "Cohort": (cohort_race(dated, states), True),
        "Aalen-Johansen, 1 year": (aalen_johansen_race(dated, states, 1), False),
        f"Aalen-Johansen, {YEARS} years": (aalen_johansen_race(dated, states, YEARS), True),
    }
    for name, ((own, peer), comparable) in races.items():
        gap = f"; the matrices differ by {np.abs(own() - peer()).max():.0e}" if comparable else ""
        own_time, peer_time = seconds(own, repeats=15), seconds(peer)
        times = f"{1000 * own_time:.1f} ms against {peer_time:.2f} s"
        yield (
            f"{name}, on {EVENTS:,} events",
            "100 times faster than transitionMatrix",
            f"{peer_time / own_time:.0f} times ({times}{gap})",
        )


def rows() -> Iterator[tuple[str, str, str]]:
    small, _, _ = upload_figures(100_000)
    large, peak, matrix = upload_figures(1_000_000)
    yield "Upload and store a history of 1,000,000 shuffled rows of CSV", "5 s", f"{large:.2f} s"
    yield "The server's peak memory, over three such uploads", "1,000 MB", f"{peak:.0f} MB"
    yield "That time over the time for 100,000 rows", "at most 12", f"{large / small:.1f}"
    yield "Its first cohort matrix over HTTP", "none", f"{matrix:.2f} s"
    if importlib.util.find_spec("transitionMatrix"):
        yield from peer_rows()
    else:
        yield "Beside transitionMatrix", "100 times faster", "not run: use `make benchmarks`"


if __name__ == "__main__":
    use_one_blas_thread()
    print_table(rows())
