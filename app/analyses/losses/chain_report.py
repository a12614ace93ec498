"""The loss result of a multivariate chain, which brings its own calculation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from app.analyses.calculation.assumptions import assumptions_of
from app.analyses.calculation.formatting import Measured, Report, loss_result
from app.analyses.calculation.inputs import Inputs
from app.analyses.calculation.result import Details
from app.analyses.losses.chain_study import ChainStudy
from app.core.problems import InvalidInput
from app.core.progress import Progress, portion
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.measures.distribution import Distribution, Sample
from app.risk.measures.estimate import Method
from app.risk.models.multivariate_chain import losses
from app.risk.models.multivariate_chain.chain import MultivariateChain

SECONDS_PER_PRODUCT = 2e-10
SECONDS_PER_MOVE = 2e-7
"""That of the largest chains, whose tables outgrow the cache. Small ones take a quarter."""
MOVES_IN_A_BLOCK = 2_000_000
MIN_PATHS = 1000


def is_chain(inputs: Inputs) -> bool:
    return isinstance(inputs.built.model, MultivariateChain)


@dataclass(frozen=True)
class ChainPlan:
    """A checked request, and the way to answer it within the budget."""

    study: ChainStudy
    paths: int | None
    """None where the answer is exact."""

    @classmethod
    def of(cls, inputs: Inputs, budget: float) -> "ChainPlan":
        study, request = ChainStudy(inputs), inputs.request
        work = [losses.exact_work(study.chain, date) for date in study.dates]
        affordable = None not in work and SECONDS_PER_PRODUCT * sum(filter(None, work)) <= budget
        if affordable and request.method != Method.MONTE_CARLO:
            return cls(study, None)
        if request.method == Method.EXACT:
            states = f"{len(study.chain.grades)}^{len(study.chain.series)}"
            raise InvalidInput(
                f"Over several periods `exact` follows all {states} joint states, which is too much"
                f" here (the limit is {losses.MAX_STATES:,}, or less for a long horizon). Use"
                " `auto`, or `monte_carlo` as a job.",
                pointer="/method",
            )
        most = int(budget / (SECONDS_PER_MOVE * len(study.chain.series) * sum(study.dates)))
        if most < (request.paths if request.method == Method.MONTE_CARLO else MIN_PATHS):
            raise InvalidInput(
                f"The budget of {budget:.3g} s allows only {most:,} paths here. Ask for fewer"
                " paths or periods. A job at /v1/simulations has the larger budget.",
                pointer="/paths",
            )
        return cls(study, min(request.paths, most))

    def report(self, progress: Progress) -> Report:
        study, request, dates = self.study, self.study.request, self.study.dates
        ceiling = float(study.losses.max(axis=1).sum())
        measured = []
        for index, date in enumerate(dates):
            part = portion(progress, index / len(dates), (index + 1) / len(dates))
            distribution, accuracy = self._distribution(date, part)
            measured.append(Measured.of(distribution, request.confidence, ceiling))
        assumptions, assumed = assumptions_of(study, None)
        extra: Details = {"assumptions": assumptions}
        if request.term_structure:
            years = map(study.years, dates)
            extra["term_structure"] = list(map(Measured.fields, measured, years))
        warnings = [*study.warnings, *assumed]
        if self.paths and self.paths < request.paths:
            warnings.append(
                ResultWarning(WarningCode.PATHS_CUT, f"The budget allowed {self.paths:,} paths.")
            )
        method: Method = Method.MONTE_CARLO if self.paths else Method.EXACT
        result = loss_result(study.inputs, method, measured[-1], accuracy, warnings, **extra)
        return Report(result, measured[-1].distribution)

    def _distribution(self, date: int, progress: Progress) -> tuple[Distribution, dict[str, Any]]:
        chain, amounts = self.study.chain, self.study.losses
        if self.paths is None:
            exact, step = losses.exact_distribution(chain, date, amounts, progress)
            return exact, {"loss_step": step, "losses_rounded": step is not None}
        drawn, size = np.empty(self.paths), MOVES_IN_A_BLOCK // (len(chain.series) * date)
        for block, start in enumerate(range(0, self.paths, size)):
            progress(start / self.paths)
            rng = np.random.default_rng([self.study.request.seed or 0, block])
            paths = min(size, self.paths - start)
            drawn[start : start + paths] = losses.simulate(chain, date, amounts, paths, rng)
        return Sample.drawn(drawn, np.ones(self.paths)), {"paths": self.paths}
