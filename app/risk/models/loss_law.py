"""The one interface through which every loss distribution is computed.

The engines implement it for all models that have scenarios. A model that has none, such as the
multivariate chain, implements it itself.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from app.core.progress import Progress
from app.core.warnings import ResultWarning
from app.risk.measures.estimate import LossEstimate
from app.risk.measures.loss_measures import LossMeasures, MeasureAt
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.coverage import FallbackAmount


@dataclass(frozen=True)
class Budget:
    """How much work one loss calculation may take."""

    seconds: float
    """Estimated computing time. The engines' `monte_carlo` is limited by the next two instead."""
    paths: int
    """Simulated paths × the dates and portfolio variants at which each is valued."""
    work: float
    """Obligors × paths × periods × portfolio variants."""
    pilot_seconds: float
    """The estimated time of the trial run that sets up importance sampling."""


@dataclass(frozen=True)
class RatingMix:
    """What a portfolio is expected to hold in each rating at the horizon, with default last."""

    obligors: Floats
    exposure: Floats


@dataclass(frozen=True)
class ExpectedCreditLoss:
    """The discounted expected loss from defaults within twelve months, and until maturity."""

    twelve_month: float
    lifetime: float
    discount_rate: float
    fallbacks: Sequence[FallbackAmount] = ()
    """The lifetimes that had to be assumed or cut short."""


@dataclass(frozen=True)
class VariantLoss:
    """What a loss law finds for one variant of a portfolio, in the portfolio's own amounts.

    The fields that are None by default are given only where they were asked for.
    """

    estimate: LossEstimate
    """The loss at the horizon, with the method that was used and its accuracy."""
    measures: list[LossMeasures]
    """One for each date at which the loss is measured. The last is the horizon's."""
    warnings: Sequence[ResultWarning] = ()
    rating_mix: RatingMix | None = None
    credit_loss: ExpectedCreditLoss | None = None
    contributions: Mapping[MeasureAt, Floats] | None = None
    """For each of the horizon's `additive_figures`, the amount that is allocated to each row of the
    portfolio, with all of its `count`. It is 0 for a position that is not at risk.
    """


class LossLaw(ABC):
    """Computes the loss distribution of one portfolio under one model, and all that follows from
    it.

    A simulation is cut into numbered parts. Each depends only on its number, so any worker may
    compute it, and the result is the same however the parts are shared out.
    """

    warnings: Sequence[ResultWarning] = ()
    """What had to be assumed to apply the model to the portfolio."""
    uses_lgd: bool = True
    """False if the law ignores the positions' LGDs, so that a missing one needs no warning."""

    def check_for_job(self) -> None:  # noqa: B027  (most laws check all when they are made)
        """Raise InvalidInput now for what a job would refuse later."""

    @property
    def parts(self) -> int:
        """How many parts are simulated at first. 0 if `estimates` does all the work itself."""
        return 0

    @property
    def planning_seconds(self) -> float:
        """The estimated time that it takes to find `parts`."""
        return 0.0

    def compute_part(self, index: int, progress: Progress) -> Floats:
        """Simulate one part, as a flat array that `estimates` reads. Past the last it is empty."""
        raise NotImplementedError

    @abstractmethod
    def estimates(self, parts: Sequence[Floats], progress: Progress) -> list[LossEstimate]:
        """The loss distributions as a flat list: all dates of the first variant, then of the next.

        `parts` are the results of `compute_part`, in order.
        """

    def parts_needed(self, estimates: Sequence[LossEstimate], parts: int) -> int:
        """How many parts the target precision needs in all, judging by the estimates from `parts`
        of them.
        """
        return parts

    @abstractmethod
    def variant_losses(
        self, estimates: Sequence[LossEstimate], progress: Progress
    ) -> list[VariantLoss]:
        """Measure the final estimates, and compute whatever else was asked, for each variant."""
