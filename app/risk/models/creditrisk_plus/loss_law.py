"""A portfolio's loss under CreditRisk+, for each variant and date. Nothing is simulated."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from app.core.progress import Progress
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.risk.measures.estimate import LossEstimate, Method, ScenarioAveraging
from app.risk.measures.loss_measures import LossMeasures
from app.risk.models.creditrisk_plus.contributions import (
    band,
    entry_contributions,
    position_contributions,
)
from app.risk.models.creditrisk_plus.intensities import Intensities
from app.risk.models.creditrisk_plus.inversion import LossGrid
from app.risk.models.creditrisk_plus.parameters import Parameters
from app.risk.models.creditrisk_plus.refinement import RefinedLoss, refine
from app.risk.models.creditrisk_plus.repeated_defaults import repeated_default_warnings
from app.risk.models.creditrisk_plus.sector_weights import sector_weights
from app.risk.models.loss_law import Budget, FactorShares, LossLaw, VariantLoss
from app.risk.numerics.arrays import Floats
from app.risk.numerics.costs import TooMuchWork
from app.risk.portfolio.horizon_loss import within_period_warnings
from app.risk.portfolio.specification import LossSpecification
from app.risk.portfolio.valued import ValuedPortfolio

POINT_SECONDS, ATOM_SECONDS, WEIGHT_SECONDS = 4e-8, 2e-7, 3e-8
"""The estimated time of one lattice: for each point and sector, for each possible loss of an
obligor, and for each such loss and sector."""
LEVEL_COST = 0.5
"""The estimated time of the contributions at each confidence level, in lattices."""
COARSE = 0.003
"""A result warns if rounding may move a VaR by more than this fraction."""


class CreditRiskPlusLaw(LossLaw):
    """Inverts the loss's generating function on lattices that all the variants share."""

    def __init__(
        self,
        model: Parameters,
        valued: ValuedPortfolio,
        specification: LossSpecification,
        budget: Budget,
    ) -> None:
        self._model, self._valued, self._specification = model, valued, specification
        self._seconds = budget.seconds
        self._weights, assumed = sector_weights(model, valued, specification.sector_map)
        self.warnings = [*assumed, *self._assumptions()]
        self._at_horizon: list[RefinedLoss] = []

    def estimates(self, parts: Sequence[Floats], progress: Progress) -> list[LossEstimate]:
        dates, by_date = self._specification.dates, []
        for index in range(len(dates)):
            progress(index / len(dates))
            self._at_horizon = self._refined(index)
            by_date.append([self._estimate(loss) for loss in self._at_horizon])
        return [each for by_variant in zip(*by_date, strict=True) for each in by_variant]

    def variant_losses(
        self, estimates: Sequence[LossEstimate], progress: Progress
    ) -> list[VariantLoss]:
        dates, levels = len(self._specification.dates), self._specification.confidence
        found = []
        for index, loss in enumerate(self._at_horizon):
            progress(index / len(self._at_horizon))
            own = estimates[index * dates : (index + 1) * dates]
            measures = [LossMeasures.of(each.distribution, levels) for each in own]
            unscaled = LossMeasures.of(loss.distribution, levels)
            warnings = [
                *(warning for each in own for warning in each.warnings),
                *measures[-1].warnings(),
                *repeated_default_warnings(loss, self._weights, unscaled.tail_risks),
            ]
            variant = VariantLoss(own[-1], measures, list(dict.fromkeys(warnings)))
            if self._specification.contributions:
                variant = self._with_contributions(variant, loss, unscaled)
            found.append(variant)
        return found

    def _refined(self, index: int) -> list[RefinedLoss]:
        """The variants' losses at one date. Raises TooMuchWork beyond the date's share of time."""
        specification, spent = self._specification, 0.0
        dates = specification.dates
        losses = [
            RefinedLoss(
                Intensities.of(self._model, each.loss_tables[index], self._weights, dates[index])
            )
            for each in self._valued.variants
        ]
        passes = len(dates) + bool(specification.contributions) * (
            1 + LEVEL_COST * len(specification.confidence)
        )

        def spend(lattice: LossGrid) -> None:
            nonlocal spent
            spent += passes * sum(_lattice_seconds(loss, lattice) for loss in losses)
            if spent > self._seconds:
                raise TooMuchWork(spent)

        refine(losses, specification.confidence, spend)
        return losses

    def _estimate(self, loss: RefinedLoss) -> LossEstimate:
        levels, scale = self._specification.confidence, self._valued.scale
        lattices = [loss.inversion_at(loss.distribution.quantile(at)).lattice for at in levels]
        accuracy = {
            "scenarios": ScenarioAveraging.CLOSED_FORM,
            "loss_step": max(each.step for each in lattices) * scale,
            "losses_rounded": not all(each.is_exact for each in lattices),
        }
        warnings = list(self._approximations(loss))
        return LossEstimate(
            Method.EXACT, loss.distribution.scaled(scale), accuracy=accuracy, warnings=warnings
        )

    def _with_contributions(
        self, variant: VariantLoss, loss: RefinedLoss, unscaled: LossMeasures
    ) -> VariantLoss:
        valued, table = self._valued, loss.intensities.table
        obligors, positions = valued.obligors, len(valued.portfolio.positions)
        by_entry = entry_contributions(loss, unscaled)
        by_position = position_contributions(table, by_entry, positions)
        owners = csr_array(
            (np.ones(len(obligors.position)), (obligors.obligor, obligors.position)),
            (len(obligors.count), positions),
        )
        shares = FactorShares(
            (*self._model.sectors, None),
            csr_array(self._weights.T @ owners),
            {figure: each.by_sector * valued.scale for figure, each in by_entry.items()},
        )
        warnings = [*variant.warnings, *_contribution_warnings(loss, unscaled)]
        contributions = {figure: each * valued.scale for figure, each in by_position.items()}
        return replace(
            variant, warnings=warnings, contributions=contributions, factor_shares=shares
        )

    def _approximations(self, loss: RefinedLoss) -> Iterator[ResultWarning]:
        for level in self._specification.confidence:
            error, var = loss.var_error(level), abs(loss.distribution.quantile(level))
            if error > COARSE * var:
                detail = (
                    f"The loss ranges so far beyond the VaR at {level:.6g} that it is known to only"
                    f" ±{error * self._valued.scale:.3g}. A large hedge can cause that."
                )
                is_material = error > 0.05 * max(var, abs(loss.distribution.mean))
                severity = Severity.HIGH if is_material else Severity.MEDIUM
                yield ResultWarning(WarningCode.COARSE_LOSS_GRID, detail, severity)
        if loss.intensities.table.has_several_lgds or loss.atoms.pools_months:
            detail = (
                "One beta variable with the right mean and variance stands for an obligor's several"
                " random LGDs, or for both its LGD and the month of its default."
            )
            yield ResultWarning(WarningCode.LGDS_POOLED, detail)

    def _assumptions(self) -> Iterator[ResultWarning]:
        valued, specification = self._valued, self._specification
        if not len(valued.obligors.position):
            yield valued.nothing_at_risk()
            return
        changes = valued.variants[-1].loss_tables[-1].change_years
        yield from within_period_warnings(changes, self._model.period)
        if abs(specification.horizon - 1) > 1e-6:
            detail = (
                f"Each obligor's Poisson intensity is its PD over {specification.horizon:g} years."
                " Each sector's factor is drawn once for all that time, with the variance as given."
            )
            yield ResultWarning(WarningCode.POISSON_DEFAULTS, detail, Severity.LOW)
        if specification.fixed_scenario.as_of:
            detail = "CreditRisk+ has no calendar, so `as_of` has no effect."
            yield ResultWarning(WarningCode.AS_OF_IGNORED, detail)


def _contribution_warnings(loss: RefinedLoss, measures: LossMeasures) -> list[ResultWarning]:
    reach = max(
        band(loss, risk.var) * loss.inversion_at(risk.var).lattice.step / (abs(risk.var) or 1)
        for risk in measures.tail_risks
    )
    details = []
    if reach:
        details.append(
            f"With random LGDs, contributions to VaR are means over a band of up to ±{reach:.2%}"
            " around it."
        )
    if loss.intensities.table.divides_random_losses:
        details.append(
            "An obligor's contributions to VaR and shortfall are divided among its positions by"
            " their means and covariances, which is approximate where its loss is random."
        )
    code = WarningCode.CONTRIBUTIONS_ROUGH
    return [ResultWarning(code, " ".join(details), Severity.LOW)] if details else []


def _lattice_seconds(loss: RefinedLoss, lattice: LossGrid) -> float:
    intensities, atoms = loss.intensities, len(loss.atoms.loss)
    weights = intensities.by_sector.nnz / max(len(intensities.total), 1)
    by_point = POINT_SECONDS * lattice.size * (intensities.sector_count + 2)
    return by_point + atoms * (ATOM_SECONDS + WEIGHT_SECONDS * weights)
