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
    """The limit on a calculation's estimated computing time. For models with scenarios, the method
    `monte_carlo` is limited by `paths` and `work` instead.
    """
    paths: int
    """The limit on the number of simulated losses kept in memory: paths × reporting dates × what-if
    variants of the portfolio.
    """
    work: float
    """The limit on a simulation's size: obligors × paths × periods × what-if variants of the
    portfolio.
    """
    pilot_seconds: float
    """The limit on the estimated time of the trial run that sets up importance sampling."""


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
    """The assumptions made about positions' lifetimes (one was missing, or was cut short), each
    with how much of the portfolio it affects.
    """


@dataclass(frozen=True)
class VariantLoss:
    """The loss results for one variant of a portfolio (as given, or with a what-if change), in the
    portfolio's currency units.

    The fields that are None by default are given only where they were asked for.
    """

    estimate: LossEstimate
    """The loss at the horizon, with the method that was used and its accuracy."""
    measures: list[LossMeasures]
    """The risk measures, such as expected loss and VaR, at each reporting date. The last is the
    horizon.
    """
    warnings: Sequence[ResultWarning] = ()
    rating_mix: RatingMix | None = None
    credit_loss: ExpectedCreditLoss | None = None
    contributions: Mapping[MeasureAt, Floats] | None = None
    """For expected loss, standard deviation, and each VaR and expected shortfall at the horizon,
    the amount allocated to each row of the portfolio. A row's amount covers all `count` obligors
    that it stands for, and is 0 if the row is not at risk.
    """


class LossLaw(ABC):
    """Computes one portfolio's loss distribution under one model, and the risk measures from it.

    A simulation is cut into numbered batches of paths, called parts. A part's random numbers depend
    only on its number, so the result is the same whichever worker computes it.
    """

    warnings: Sequence[ResultWarning] = ()
    """What had to be assumed to apply the model to the portfolio."""
    uses_lgd: bool = True
    """False if the calculation ignores the positions' LGDs, so that a missing LGD needs no
    warning."""

    def check_for_job(self) -> None:  # noqa: B027  (most laws check all when they are made)
        """Raise InvalidInput before a background job is queued, for input that would make it fail
        when run.
        """

    @property
    def parts(self) -> int:
        """How many batches of paths to simulate before the precision is first checked. 0 if there
        are no batches, and `estimates` does all the work itself.
        """
        return 0

    @property
    def planning_seconds(self) -> float:
        """The estimated time to plan the calculation, which must be done before its number of
        simulation batches (`parts`) is known.
        """
        return 0.0

    def compute_part(self, index: int, progress: Progress) -> Floats:
        """Simulate batch number `index` of the paths, as a flat array for `estimates` to read. The
        array is empty if `index` is past the last batch.
        """
        raise NotImplementedError

    @abstractmethod
    def estimates(self, parts: Sequence[Floats], progress: Progress) -> list[LossEstimate]:
        """The loss distribution for each what-if variant of the portfolio at each reporting date,
        as a flat list with the first variant's dates first.

        `parts` holds the simulated batches from `compute_part`, in order.
        """

    def parts_needed(self, estimates: Sequence[LossEstimate], parts: int) -> int:
        """The total number of simulation batches needed to reach the requested precision, judging
        by the `estimates` from the first `parts` batches.
        """
        return parts

    @abstractmethod
    def variant_losses(
        self, estimates: Sequence[LossEstimate], progress: Progress
    ) -> list[VariantLoss]:
        """Turn the final loss distributions into results for each what-if variant of the portfolio:
        the risk measures, and any extras requested, such as risk contributions.
        """
