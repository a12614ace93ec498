"""What each position loses if its obligor defaults: its exposure then, times its loss per unit."""

from dataclasses import dataclass
from enum import auto
from functools import cached_property
from typing import Self

import numpy as np

from app.core.choices import Choice
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.portfolio.cell_mapping import refuse_positions
from app.risk.portfolio.exposure import Exposures, exposures_of, signs_of
from app.risk.portfolio.obligors import Obligors
from app.risk.portfolio.positions import Portfolio
from app.risk.portfolio.revaluation import RatingPrices, Revaluation


class LossKind(Choice):
    """What counts as a loss."""

    DEFAULT = auto()
    """Exposure × LGD of the obligors that default."""
    COUNT = auto()
    """The number of obligors that default."""
    MIGRATION = auto()
    """The fall in value from defaults and from changes of rating."""


class LgdModel(Choice):
    """How LGDs depend on the systematic scenario."""

    INDEPENDENT = auto()
    """They do not."""
    FRYE_JACOBS = auto()
    """They rise with the conditional PD."""


@dataclass(frozen=True)
class LossRule:
    """How positions are valued: the kind of loss, and the values that it needs."""

    kind: LossKind = LossKind.DEFAULT
    lgd: float = 1.0
    """The LGD of the positions that have none."""
    prices: RatingPrices | None = None
    """For a migration loss: what the positions are worth in each rating."""

    def first_year_losses(self, portfolio: Portfolio) -> Floats:
        """Each position's mean loss from a default at some time in the first year.

        It is negative for a hedge, and takes the exposure in the middle of the time at risk.
        """
        every = np.arange(len(portfolio.positions))
        exposures, signs = exposures_of(portfolio, every), signs_of(portfolio, every)
        months = np.minimum(exposures.months, 12)
        if self.kind == LossKind.COUNT:
            return (signs > 0) * months / 12
        lgd = portfolio.column("lgd", every, self.lgd)
        return signs * lgd * exposures.at(every, months / 2) * (months / 12)


@dataclass(frozen=True)
class Severities:
    """What a unit of each position's exposure loses in default: `weight` × (its LGD + `premium`).

    The LGD is a beta variable with the mean `lgd` and the standard deviation `lgd_sd`, or is fixed
    where that is 0.
    """

    weight: Floats
    """1, or −1 for a hedge, or 0 for a position that this variant of the portfolio leaves out."""
    lgd: Floats
    lgd_sd: Floats
    premium: Floats | float = 0.0
    """In a migration loss, by how much a unit is worth more than 1 today."""

    @cached_property
    def mean(self) -> Floats:
        return self.weight * (self.lgd + self.premium)

    @cached_property
    def is_random(self) -> bool:
        return bool(self.lgd_sd.any())


@dataclass(frozen=True, eq=False)
class ValuedPositions:
    """The terms of the positions that are neither in default nor left out, for any horizon.

    Arrays are in the order of `obligors.position`, so an obligor's positions lie together.
    """

    obligors: Obligors
    exposures: Exposures
    severities: Severities
    size: Floats
    """Each position's largest mean loss in default, without its sign, whether or not this variant
    of the portfolio holds it. By it the largest names are picked.
    """
    counts_obligors: bool
    """Whether an obligor's default counts as a loss of 1, however many positions it has."""
    revaluation: Revaluation | None
    """For a migration loss: what the positions lose when their rating changes."""

    @classmethod
    def of(
        cls, portfolio: Portfolio, obligors: Obligors, rule: LossRule, held: Flags | None = None
    ) -> Self:
        """Value the positions by `rule`.

        In a before-and-after comparison, `held` marks the positions of this side. The others stay,
        with a loss of 0, so that both sides have the same layout and meet the same random numbers.
        """
        position = obligors.position
        exposures, weight = exposures_of(portfolio, position), signs_of(portfolio, position)
        lgd, lgd_sd = portfolio.column("lgd", position, rule.lgd), np.zeros(len(position))
        if counts := rule.kind == LossKind.COUNT:
            exposures, weight, lgd = exposures.units(), weight.clip(0), np.ones(len(position))
        else:
            lgd_sd = portfolio.column("lgd_sd", position, 0)
            impossible = (lgd_sd > 0) & (lgd_sd**2 >= lgd * (1 - lgd))
            problem = "No beta law has this `lgd_sd`: it must be below √(lgd × (1 − lgd))."
            refuse_positions(portfolio, np.sort(position[impossible]), "lgd_sd", problem)
        if held is not None:
            weight = weight * held[position]
        revaluation = Revaluation.of(portfolio, obligors, rule.prices) if rule.prices else None
        severities = Severities(weight, lgd, lgd_sd, revaluation.today - 1 if revaluation else 0.0)
        return cls(obligors, exposures, severities, exposures.peaks() * lgd, counts, revaluation)

    @cached_property
    def obligor_start(self) -> Ints:
        """Offsets into the positions: obligor k has those from obligor_start[k] up to
        obligor_start[k + 1].
        """
        return np.append(0, np.cumsum(np.bincount(self.obligors.obligor)))

    def outstanding(self, horizon: float) -> tuple[Ints, Floats]:
        """The positions that last beyond a horizon in years, and their exposures at it.

        An exposure is negative for a hedge, and 0 if this variant leaves the position out.
        """
        lasting = np.flatnonzero(self.exposures.months > 12 * horizon + 1e-6)
        exposure = self.exposures.at(lasting, np.full(len(lasting), 12.0 * horizon))
        return lasting, exposure * self.severities.weight[lasting]

    @cached_property
    def depends_on_time(self) -> bool:
        """Whether any position's loss depends on when its obligor defaults."""
        return self.exposures.ends or not self.exposures.is_constant


def maturity_warnings(portfolio: Portfolio) -> list[ResultWarning]:
    """Warn if a maturity or a schedule's time is not a whole number of months."""
    warnings = []
    if _has_broken_months(portfolio.positions["maturity"].drop_nulls().to_numpy()):
        warnings.append("Maturities were rounded up to whole months.")
    if portfolio.has("schedule"):
        times = portfolio.positions["schedule"].explode().drop_nulls().arr.first()
        if _has_broken_months(times.to_numpy()):
            warnings.append("The times of schedules were rounded to the nearest month.")
    return [ResultWarning(WarningCode.MATURITIES_ROUNDED, " ".join(warnings))] if warnings else []


def _has_broken_months(years: Floats) -> bool:
    return bool((np.abs(12 * years - (12 * years).round()) > 1e-6).any())
