"""A portfolio's loss under a multivariate chain: exact where that is affordable, else simulated."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from app.core.problems import InvalidInput, OverBudget
from app.core.progress import Progress, portion
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.measures.distribution import Sample
from app.risk.measures.estimate import LossEstimate, Method
from app.risk.measures.loss_measures import LossMeasures
from app.risk.models.loss_law import Budget, LossLaw, SimulationRound, VariantLoss
from app.risk.models.multivariate_chain import losses
from app.risk.models.multivariate_chain.chain import MultivariateChain
from app.risk.models.multivariate_chain.positions import SeriesPositions
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.specification import LossSpecification
from app.risk.portfolio.valued import ValuedPortfolio

MOVES_IN_A_BLOCK = 2_000_000
"""The most rating moves (paths × series × periods) in one block of a simulation. Each block has its
own seed.
"""
MIN_PATHS = 1000
"""When the method `auto` has to simulate, it refuses a request whose time budget allows fewer paths
than this.
"""


class ChainLaw(LossLaw):
    """Computes a portfolio's loss distribution, exactly or by simulation, when each position takes
    the rating of one of the chain's series.
    """

    def __init__(
        self,
        chain: MultivariateChain,
        valued: ValuedPortfolio,
        specification: LossSpecification,
        budget: Budget,
    ) -> None:
        positions = SeriesPositions(chain, valued, specification)
        self._chain, self._losses = replace(chain, state=positions.start), positions.losses
        self._specification, self._dates = specification, specification.dates
        self._paths = self._affordable_paths(budget.seconds)
        self.uses_lgd = chain.has_default and not specification.grade_losses
        self.warnings = list(self._warnings(valued, positions))

    @property
    def first_round(self) -> SimulationRound | None:
        blocks = sum(len(self._first_paths(date)) for date in self._dates)
        return SimulationRound(blocks, blocks) if blocks else None

    def simulate(self, blocks: range, progress: Progress) -> Floats:
        """The total loss on each path of these blocks. Each reporting date has blocks of its own,
        which are numbered date after date.
        """
        every = [
            (date, *each) for date in self._dates for each in enumerate(self._first_paths(date))
        ]
        drawn = [np.zeros(0)]
        for done, (date, block, first) in enumerate(every[blocks.start : blocks.stop]):
            progress(done / len(blocks))
            rng = np.random.default_rng([self._specification.seed, block])
            paths = min(self._first_paths(date).step, self._paths - first)
            drawn.append(losses.simulate(self._chain, date, self._losses, paths, rng))
        return np.concatenate(drawn)

    def estimates(self, parts: Sequence[Floats], progress: Progress) -> list[LossEstimate]:
        if self._paths:
            return list(map(self._sampled, np.concatenate(parts).reshape(-1, self._paths)))
        estimates, share = [], 1 / len(self._dates)
        for index, date in enumerate(self._dates):
            own = portion(progress, index * share, (index + 1) * share)
            exact, step = losses.exact_distribution(self._chain, date, self._losses, own)
            accuracy = {"loss_step": step, "losses_rounded": step is not None}
            estimates.append(LossEstimate(Method.EXACT, exact, accuracy=accuracy))
        return estimates

    def variant_losses(
        self, estimates: Sequence[LossEstimate], progress: Progress
    ) -> list[VariantLoss]:
        ceiling, levels = float(self._losses.max(axis=1).sum()), self._specification.confidence
        measures = [LossMeasures.of(each.distribution, levels, ceiling) for each in estimates]
        warnings = [*estimates[-1].warnings, *measures[-1].warnings()]
        return [VariantLoss(estimates[-1], measures, warnings)]

    def _first_paths(self, date: int) -> range:
        """Split the paths that are simulated for `date` periods into blocks, and return the index
        of each block's first path.
        """
        return range(0, self._paths, max(MOVES_IN_A_BLOCK // (len(self._chain.series) * date), 1))

    def _sampled(self, drawn: Floats) -> LossEstimate:
        cut = ResultWarning(WarningCode.PATHS_CUT, f"The budget allowed {self._paths:,} paths.")
        return LossEstimate(
            Method.MONTE_CARLO,
            Sample.drawn(drawn, np.ones(self._paths)),
            accuracy={"paths": self._paths},
            warnings=[cut] if self._paths < self._specification.paths else [],
        )

    def _affordable_paths(self, seconds: float) -> int:
        """How many paths to simulate in the time allowed, or 0 if the answer is to be exact."""
        chain, method, wanted = self._chain, self._specification.method, self._specification.paths
        work = [losses.exact_work(chain, date) for date in self._dates]
        can_be_exact = (
            None not in work and costs.chain_exact_seconds(sum(filter(None, work))) <= seconds
        )
        if can_be_exact and method != Method.MONTE_CARLO:
            return 0
        if method == Method.EXACT:
            states = f"{len(chain.grades)}^{len(chain.series)}"
            raise InvalidInput(
                f"Over several periods `exact` follows all {states} joint states, which is too much"
                f" here (the limit is {losses.MAX_STATES:,}, or less for a long horizon). Use"
                " `auto`, or `monte_carlo` as a job.",
                field="method",
            )
        allowed = int(seconds / costs.chain_path_seconds(len(chain.series), sum(self._dates)))
        if allowed < (wanted if method == Method.MONTE_CARLO else MIN_PATHS):
            raise OverBudget(
                f"The budget of {seconds:.3g} s allows only {allowed:,} paths here. Ask for fewer"
                " paths or periods.",
                field="paths",
            )
        return min(wanted, allowed)

    def _warnings(
        self, valued: ValuedPortfolio, positions: SeriesPositions
    ) -> Iterator[ResultWarning]:
        if not len(valued.obligors.position):
            yield valued.nothing_at_risk()
        if self.uses_lgd and valued.variants[0].loss_tables[-1].random:
            detail = "A multivariate chain uses each position's mean LGD, and not `lgd_sd`."
            yield ResultWarning(WarningCode.LGD_SD_IGNORED, detail)
        if positions.has_counts:
            detail = "A series has one fate, so all of a position's `count` obligors move together."
            yield ResultWarning(WarningCode.COUNTS_MOVE_TOGETHER, detail)
        if self._specification.fixed_scenario.as_of:
            detail = "A multivariate chain starts from its series' grades, whatever `as_of` says."
            yield ResultWarning(WarningCode.AS_OF_IGNORED, detail)
