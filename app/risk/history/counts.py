"""A history that is known only by its counts of transitions, or of defaults, in each period."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.history.grades import Grades
from app.risk.history.observations import History, Selection, TransitionCounts
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.numerics.months import first_day, last_day

NO_MIGRATION = ResultWarning(
    WarningCode.NO_MIGRATION,
    "The history counts defaults alone, so whoever survives a period is taken to keep its rating. "
    "Default probabilities and default losses over one period do not depend on that. Over several "
    "periods they are too low for good ratings and too high for poor ones, and every loss from "
    "migration is missing.",
)


@dataclass(frozen=True, eq=False)
class CountHistory(History):
    """A rating history that holds each period's counts of transitions, and no single obligors."""

    tallies: Floats
    """The obligors by starting grade and outcome: shape (periods, sectors or 1, grades, grades +
    2). The last axis has the grades, then default, then withdrawn."""
    grades: Grades
    labels: tuple[str, ...]
    """A name for each period, such as its first day."""
    months: Ints | None
    """The month in which each period starts; None where the periods are only numbered."""
    period_months: int
    sectors: tuple[str, ...] = ()
    defaults_only: bool = False
    """Whether only defaults were counted, and no migrations. All who did not default are then
    counted as keeping their grade."""

    @property
    def contents(self) -> str:
        return "counts of defaults, without migrations" if self.defaults_only else super().contents

    @property
    def span(self) -> tuple[date, date] | None:
        if self.months is None:
            return None
        return first_day(self.months[0]), last_day(self.months[-1] + self.period_months - 1)

    def counts(self, selection: Selection, period_months: int | None = None) -> TransitionCounts:
        if period_months not in (None, self.period_months):
            raise InvalidInput(
                f"This history holds counts over {self.period_months} months, which cannot be "
                f"counted again over {period_months}.",
                field="period",
            )
        grouping = self.grades.on(selection.scale)
        within = self._within(selection)
        tallies, sectors = self.tallies[within], self.sectors
        if selection.sector is not None:
            index = self.sector_index(selection.sector)
            tallies, sectors = tallies[:, [index]], (sectors[index],)
        if not selection.by_sector:
            tallies, sectors = tallies.sum(axis=1, keepdims=True), ()
        merge = np.eye(len(grouping.scale.ratings) + 1)[grouping.states[:-1]]
        counts = merge[:-1, :-1].T @ tallies[..., :-1] @ merge
        if not counts.any():
            raise InvalidInput(
                f"No period with counts lies wholly within the window. The history's periods "
                f"are {self.labels[0]} to {self.labels[-1]}.",
                field="start",
            )
        ratings = grouping.scale.ratings
        if self.defaults_only and selection.scale is None:
            # Nobody migrates into the other ratings, and a model that had them would give their
            # positions no loss at all.
            held = np.unique(grouping.states[np.flatnonzero(self.tallies.any(axis=(0, 1, 3)))])
            ratings = tuple(ratings[state] for state in held)
            counts = counts[:, :, held][..., [*held, -1]]
        return TransitionCounts(
            ratings=ratings,
            rating_groups=grouping.scale.groups,
            sectors=sectors,
            warnings=(*grouping.warnings, *([NO_MIGRATION] if self.defaults_only else [])),
            counts=counts,
            period_months=self.period_months,
            labels=tuple(label for label, kept in zip(self.labels, within, strict=True) if kept),
            months=None if self.months is None else self.months[within],
            withdrawn=float(tallies[..., -1].sum()),
            defaults_only=self.defaults_only,
        )

    def _within(self, selection: Selection) -> Flags:
        """For each period, whether it lies wholly between the selection's start and end."""
        start, end = selection.start or date.min, selection.end or date.max
        if self.months is not None:
            last = self.period_months - 1
            return np.array(
                [start <= first_day(m) and last_day(m + last) <= end for m in self.months]
            )
        if selection.start or selection.end:
            raise InvalidInput(
                "This history's periods are numbered, not dated, so it takes no `start` or `end`.",
                field="start" if selection.start else "end",
            )
        return np.ones(len(self.labels), dtype=bool)
