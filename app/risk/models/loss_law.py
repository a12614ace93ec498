"""The one interface through which every loss distribution is computed.

The engines implement it for all models that have scenarios. A model that has none, such as the
multivariate chain, implements it itself.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl
from scipy.sparse import csr_array

from app.core.progress import Progress
from app.core.warnings import ResultWarning
from app.risk.measures.contribution_intervals import ContributionErrors
from app.risk.measures.estimate import LossEstimate
from app.risk.measures.loss_measures import LossMeasures, MeasureAt
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.coverage import Amount, FallbackAmount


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
class StageAllowance:
    """The positions in one IFRS 9 stage, and their expected credit loss."""

    stage: int
    amount: Amount
    twelve_month: float
    """The discounted expected loss from defaults within twelve months. It is 0 in stage 3."""
    lifetime: float
    """The discounted expected loss from defaults until maturity. It is 0 in stage 3."""
    allowance: float
    """`twelve_month` in stage 1, `lifetime` in stage 2, and exposure × LGD in stage 3."""


@dataclass(frozen=True, eq=False)
class ExpectedCreditLoss:
    """A portfolio's expected credit loss, stage by stage. Its totals are the stages' sums."""

    stages: Sequence[StageAllowance]
    """Stages 1, 2 and 3. The first has the positions without a stage, and the last all that are in
    default.
    """
    discount_rate: float
    """The rate that was asked for, or else the mean of the positions' own."""
    fallbacks: Sequence[FallbackAmount] = ()
    """The assumptions made about positions' lifetimes (one was missing, or was cut short), each
    with how much of the portfolio it affects.
    """
    warnings: Sequence[ResultWarning] = ()
    by_position: pl.DataFrame | None = None
    """Where contributions were asked for: `stage`, `twelve_month`, `lifetime` and `allowance` for
    each row of the portfolio, whichever variant holds it. A row that is left out has stage 0.
    """

    @property
    def twelve_month(self) -> float:
        return sum(stage.twelve_month for stage in self.stages)

    @property
    def lifetime(self) -> float:
        return sum(stage.lifetime for stage in self.stages)

    @property
    def defaulted(self) -> float:
        return self.stages[-1].allowance

    @property
    def allowance(self) -> float:
        return sum(stage.allowance for stage in self.stages)


@dataclass(frozen=True)
class FactorShares:
    """How the positions' contributions divide among a model's named factors."""

    names: tuple[str | None, ...]
    """The factors. None stands for the risk that belongs to no factor."""
    shares: csr_array
    """Shape (names, all positions). Each column sums to 1, and a share may be negative."""
    by_figure: Mapping[MeasureAt, Floats] = field(default_factory=dict)
    """Each name's whole contribution to a figure, where the model has it without `shares`."""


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
    contribution_errors: ContributionErrors | None = None
    """The sampling errors of the contributions to VaR and shortfall, if anything was sampled."""
    factor_shares: FactorShares | None = None
    """Given with the contributions by `factor`, by a model that has named factors."""


@dataclass(frozen=True)
class SimulationRound:
    """How far a simulation is to go before its precision is checked, counted in blocks of paths."""

    end: int
    """The number of blocks that are drawn by the end of the round, with all earlier rounds'."""
    expected_end: int
    """How many blocks the simulation is expected to need in all, for reporting progress."""
    blocks_per_part: int = 1
    """How many blocks one worker should draw at a time."""

    def parts(self, drawn: int) -> list[range]:
        """The numbers of the blocks that remain after the first `drawn`, cut into parts."""
        firsts = range(drawn, self.end, self.blocks_per_part)
        return [range(first, min(first + self.blocks_per_part, self.end)) for first in firsts]


class LossLaw(ABC):
    """Computes one portfolio's loss distribution under one model, and the risk measures from it.

    A simulation draws its paths in numbered blocks. A block's random numbers depend only on its
    number, so the result is the same however the blocks are shared among workers.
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
    def first_round(self) -> SimulationRound | None:
        """The blocks of paths to simulate first. None if `estimates` does all the work itself."""
        return None

    @property
    def planning_seconds(self) -> float:
        """The estimated time that it takes to set up a simulation and find its `first_round`."""
        return 0.0

    def simulate(self, blocks: range, progress: Progress) -> Floats:
        """Draw the blocks of paths with these numbers, as one flat array for `estimates`."""
        raise NotImplementedError

    @abstractmethod
    def estimates(self, parts: Sequence[Floats], progress: Progress) -> list[LossEstimate]:
        """The loss distribution for each what-if variant of the portfolio at each reporting date,
        as a flat list with the first variant's dates first.

        `parts` holds the results of `simulate`, in the order of their blocks.
        """

    def next_round(self, estimates: Sequence[LossEstimate], drawn: int) -> SimulationRound:
        """How far to simulate for the requested precision, judging by the `estimates` from the
        first `drawn` blocks. The round ends at `drawn` if no more are needed.
        """
        return SimulationRound(drawn, drawn)

    @abstractmethod
    def variant_losses(
        self, estimates: Sequence[LossEstimate], progress: Progress
    ) -> list[VariantLoss]:
        """Turn the final loss distributions into results for each what-if variant of the portfolio:
        the risk measures, and any extras requested, such as risk contributions.
        """
