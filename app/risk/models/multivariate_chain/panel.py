"""The data to which a multivariate chain is fitted, with its checks and the fit's warnings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.core.choices import Choice
from app.core.problems import InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.history.observations import UNRATED, RatingSeries
from app.risk.models.multivariate_chain.chain import MultivariateChain
from app.risk.numerics.arrays import Floats, Ints
from app.risk.ratings.scale import DEFAULT


class ChainGrades(Choice):
    """The grades among which a fitted multivariate chain moves."""

    OBSERVED = "observed"
    """Only the grades that occur in at least one of the observed rating series."""
    SCALE = "scale"
    """Every rating of the scale, and default."""


@dataclass(frozen=True)
class Panel:
    """A few obligors' rating series, each with a grade on every one of the same evenly spaced
    dates."""

    series: tuple[str, ...]
    grades: tuple[str, ...]
    paths: Ints
    """Each series' grade on each date, as an index into `grades`: shape (dates, series)."""
    period: float = 1.0
    """The time between two dates, in years."""

    def held(self) -> Floats:
        """Each series' grade on each date, one-hot encoded: shape (dates, series, grades)."""
        return np.eye(len(self.grades))[self.paths]


def series_named(observed: RatingSeries, names: Sequence[str]) -> RatingSeries:
    """The rating series of the named obligors alone, in that order. An unknown name is refused."""
    rows = {name: row for row, name in enumerate(observed.obligors)}
    if unknown := [name for name in names if name not in rows]:
        raise InvalidInput(
            f"No obligor {listing(unknown)} is rated in the window. The history has"
            f" {listing(observed.obligors)}.",
            field="obligors",
        )
    chosen = {name: rows[name] for name in names}
    kept = list(chosen.values())
    return replace(
        observed,
        obligors=tuple(chosen),
        states=observed.states[kept],
        reported=observed.reported[kept],
        cured=observed.cured[kept],
    )


def cure_warnings(observed: RatingSeries) -> list[ResultWarning]:
    """A warning that names the obligors that defaulted and left default within one period, if any
    did."""
    names = [name for name, row in zip(observed.obligors, observed.cured, strict=True) if row.any()]
    detail = (
        f"{listing(names)} defaulted and left default within one period. Such a period was taken"
        " to end in default, so that the default counts."
    )
    return [ResultWarning(WarningCode.CURED_WITHIN_PERIOD, detail)] if names else []


def panel_of(observed: RatingSeries, kept: ChainGrades) -> Panel:
    """Convert observed rating series to a table of grades by date and series. `kept` says whether
    the grades are the whole scale or only those observed.

    Refuses series that lack a rating on some date, and data with fewer than two grades.
    """
    _check_lengths(observed)
    labels = (*observed.ratings, DEFAULT)
    used = np.arange(len(labels)) if kept == ChainGrades.SCALE else np.unique(observed.states)
    if len(used) < 2:
        raise InvalidInput(
            f"Every series stays in {labels[used[0]]!r}, so there is no move to fit. Choose a finer"
            " `scale` or a longer window.",
            field="history",
        )
    grades = tuple(labels[state] for state in used)
    paths = np.searchsorted(used, observed.states.T)
    return Panel(observed.obligors, grades, paths, observed.period_months / 12)


def _check_lengths(observed: RatingSeries) -> None:
    """Refuse the series unless each has a rating on every date."""
    missing = observed.states == UNRATED
    # A rating holds until the next one. But in a file with a row for every period, a series whose
    # rows stop has ended, unless it stops in default.
    reported = observed.reported
    affirmed = reported[:, 1:] & (np.diff(observed.states) == 0)
    stopped = ~reported & (observed.states != len(observed.ratings))
    if affirmed.any() and not (stopped[:, :-1] & ~missing[:, :-1] & reported[:, 1:]).any():
        missing |= stopped & reported.any(axis=0)
    if missing.any():
        gaps = [
            f"{name} on {observed.dates[row.argmax()]}"
            for name, row in zip(observed.obligors, missing, strict=True)
            if row.any()
        ]
        raise InvalidInput(
            f"The series are of unequal length: each needs a rating on every date from"
            f" {observed.dates[0]} to {observed.dates[-1]}, and there is none for {listing(gaps)}."
            " Narrow the window with `start` and `end`, or choose the `obligors`.",
            field="history",
        )


def fit_warnings(panel: Panel, chain: MultivariateChain) -> Iterator[ResultWarning]:
    """Warnings about grades and defaults that the panel never shows, and about observed moves that
    the fitted chain all but rules out."""
    held = panel.held()
    never_left = np.argwhere(held[:-1].sum(axis=0) == 0)
    if len(never_left):
        rows = [f"{panel.series[j]} in {panel.grades[grade]}" for j, grade in never_left]
        yield ResultWarning(
            WarningCode.ROWS_NOT_IDENTIFIED,
            f"No period began with {listing(rows)}. Each series' own matrix keeps it in such a"
            " grade.",
        )
    if unseen := [panel.grades[grade] for grade in np.flatnonzero(held.sum(axis=(0, 1)) == 0)]:
        yield ResultWarning(
            WarningCode.RATING_NEVER_HELD,
            f"No series held {listing(unseen, 30)}. Negative weights still send series there, with"
            " a probability that no observation supports.",
        )
    if not (chain.has_default and held[..., -1].any()):
        yield ResultWarning(
            WarningCode.NO_OBSERVED_DEFAULT,
            f"No series defaulted from any of {listing(chain.ratings, 60)}, so the model says"
            " nothing of default risk.",
        )
    elif len(spared := np.flatnonzero(~held[..., -1].any(axis=0))):
        yield ResultWarning(
            WarningCode.NO_OBSERVED_DEFAULT,
            f"{listing([panel.series[j] for j in spared])} never defaulted. The model lets such a"
            " series default only through its weights, so its losses may be badly understated.",
        )
    unlikely = np.argwhere(chain.chances(panel.paths) < 1e-5)
    if len(unlikely):
        names = dict.fromkeys(panel.series[j] for _, j in unlikely)
        yield ResultWarning(
            WarningCode.OBSERVED_MOVES_RULED_OUT,
            f"The weights give next to no chance to moves that {listing(names)} did make, so the"
            " log-likelihood means little. Use `maximum_likelihood` or a tighter `norm_bound`.",
        )
