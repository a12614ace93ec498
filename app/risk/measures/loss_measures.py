"""The risk measures that a result reports, read from one loss distribution."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import auto
from typing import Self

from app.core.choices import Choice
from app.core.warnings import ResultWarning
from app.risk.measures.distribution import Distribution
from app.risk.measures.tail_risk import (
    Interval,
    TailRisk,
    chart_points,
    gap_warnings,
    moment_intervals,
    tail_risk,
    thin_tail_warnings,
)
from app.risk.measures.tranches import TrancheRisk
from app.risk.numerics.arrays import Floats


class Measure(Choice):
    """A risk measure, under its name in results."""

    EXPECTED_LOSS = auto()
    STANDARD_DEVIATION = auto()
    VAR = auto()
    EXPECTED_SHORTFALL = auto()
    ECONOMIC_CAPITAL = auto()


MOMENTS = (Measure.EXPECTED_LOSS, Measure.STANDARD_DEVIATION)
"""The measures that have one value for a distribution."""
TAIL_MEASURES = (Measure.VAR, Measure.EXPECTED_SHORTFALL, Measure.ECONOMIC_CAPITAL)
"""The measures that have a value at each confidence level. They are fields of `TailRisk`."""


@dataclass(frozen=True)
class MeasureAt:
    """One figure of a result: a measure and, for a tail measure, its confidence level."""

    measure: Measure
    level_index: int | None = None
    """The level's place in the request's list of confidence levels, which may repeat one."""


@dataclass(frozen=True)
class LossMeasures:
    """A loss distribution and its risk measures, with 95% intervals where it was sampled."""

    distribution: Distribution
    tail_risks: list[TailRisk]
    """VaR, expected shortfall and economic capital at each confidence level."""
    expected_loss_interval: Interval | None
    standard_deviation_interval: Interval | None
    ceiling: float | None = None
    """The largest possible loss, if it is known."""
    tranches: Sequence[TrancheRisk] = ()
    """The tranches that were asked for. The loss calculation adds them, so no loss law has to."""

    @classmethod
    def of(
        cls, distribution: Distribution, levels: Sequence[float], ceiling: float | None = None
    ) -> Self:
        """Measure a distribution. `ceiling`, the largest possible loss, bounds the intervals."""
        intervals = moment_intervals(distribution)
        risks = [tail_risk(distribution, level, ceiling) for level in levels]
        of_mean, of_deviation = intervals.get("mean"), intervals.get("standard_deviation")
        return cls(distribution, risks, of_mean, of_deviation, ceiling)

    @property
    def relative_error(self) -> float | None:
        """The largest relative sampling error of any VaR or shortfall: half the width of its 95%
        interval, divided by its value. None if nothing was sampled.
        """
        if self.tail_risks[0].var_interval is None:
            return None
        return max(risk.relative_error for risk in self.tail_risks)

    def additive_figures(self) -> dict[MeasureAt, float]:
        """The risk measures that are allocated to positions, with their values, in the order of the
        columns of a contributions table.
        """
        figures = {
            MeasureAt(Measure.EXPECTED_LOSS): self.distribution.mean,
            MeasureAt(Measure.STANDARD_DEVIATION): self.distribution.standard_deviation,
        }
        for measure in (Measure.VAR, Measure.EXPECTED_SHORTFALL):
            for index, risk in enumerate(self.tail_risks):
                figures[MeasureAt(measure, index)] = getattr(risk, measure)
        return figures

    def curve(self) -> tuple[Floats, Floats]:
        """Increasing losses and the CDF at each: few enough to chart, and including every VaR."""
        return chart_points(self.distribution, [risk.var for risk in self.tail_risks])

    def warnings(self) -> list[ResultWarning]:
        """Warn of a VaR that too few paths reach, or that lies at a gap in the distribution."""
        distribution, risks = self.distribution, self.tail_risks
        return [*thin_tail_warnings(distribution, risks), *gap_warnings(distribution, risks)]
