"""From a distribution to the result that the caller sees."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from app.analyses.calculation.inputs import Inputs
from app.analyses.calculation.result import (
    Accuracy,
    AlreadyDefaulted,
    Assumptions,
    Curve,
    LossResult,
    Risk,
)
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.measures.distribution import Distribution
from app.risk.measures.estimate import Method
from app.risk.measures.tail_risk import (
    TailRisk,
    chart_points,
    gap_warnings,
    moment_intervals,
    tail_risk,
    thin_tail_warnings,
)
from app.risk.numerics.arrays import Floats

AUTO_PRECISION = 0.01


@dataclass(frozen=True)
class Report:
    result: LossResult
    distribution: Distribution
    contributions: dict[str, pl.DataFrame] = field(default_factory=dict)
    """The whole lists, of which the result may hold only the start."""


@dataclass(frozen=True)
class Measured:
    distribution: Distribution
    risks: list[TailRisk]

    @classmethod
    def of(
        cls, distribution: Distribution, levels: Sequence[float], ceiling: float | None = None
    ) -> "Measured":
        return cls(distribution, [tail_risk(distribution, level, ceiling) for level in levels])

    @property
    def relative_error(self) -> float | None:
        if self.risks[0].var_interval is None:
            return None
        return max(risk.relative_error for risk in self.risks)

    @property
    def curve(self) -> Curve:
        losses, cdf = chart_points(self.distribution, [risk.var for risk in self.risks])
        # Sums taken in another order differ in their last digits, and are one loss.
        losses = np.array(_tidy(losses))
        last = np.append(losses[1:] > losses[:-1], True)
        return Curve(loss=losses[last].tolist(), cdf=cdf[last].tolist())

    @property
    def warnings(self) -> list[ResultWarning]:
        distribution, risks = self.distribution, self.risks
        return [*thin_tail_warnings(distribution, risks), *gap_warnings(distribution, risks)]

    def fields(self, horizon: float) -> dict[str, Any]:
        """Those of `Measures`."""
        distribution = self.distribution
        intervals = moment_intervals(distribution)
        return {
            "horizon": horizon,
            "expected_loss": distribution.mean,
            "expected_loss_interval": intervals.get("mean"),
            "standard_deviation": distribution.standard_deviation,
            "standard_deviation_interval": intervals.get("standard_deviation"),
            "risk": [
                Risk(**{name: _tidy(value) for name, value in vars(risk).items()})
                for risk in self.risks
            ],
        }


def loss_result(
    inputs: Inputs,
    method: Method,
    measured: Measured,
    accuracy: dict[str, Any],
    warnings: Sequence[ResultWarning],
    assumptions: Assumptions,
    **details: Any,
) -> LossResult:
    """`details` are the result's optional fields."""
    request, error = inputs.request, measured.relative_error
    accuracy = accuracy | {"relative_error": error}
    warnings = [*warnings, *measured.warnings]
    wanted = request.target_precision or (AUTO_PRECISION if request.method == Method.AUTO else None)
    if request.target_precision and error is not None:
        accuracy["target_precision_met"] = error <= request.target_precision
    if wanted and error and error > wanted:
        advice = (
            "Raise `max_paths`, or use `importance_sampling`."
            if method == Method.MONTE_CARLO
            else "For a tighter answer, run `monte_carlo` with a `target_precision` as a job."
        )
        detail = f"The widest 95% interval is ±{error:.2%}, more than ±{wanted:.2%}. {advice}"
        warnings.append(ResultWarning(WarningCode.PRECISION_MISSED, detail))
    # Checking thousands of rows that we made ourselves would cost as much as making them.
    unchecked = {"contributions": details.pop("contributions", None)}
    defaulted = [part for part in assumptions.left_out if part.cause == "already_defaulted"]
    return LossResult(
        method=method,
        loss=request.loss,
        distribution=measured.curve,
        accuracy=Accuracy(**accuracy),
        warnings=warnings,
        assumptions=assumptions,
        already_defaulted=AlreadyDefaulted(
            positions=sum(part.positions for part in defaulted),
            exposure=sum(part.exposure for part in defaulted),
        ),
        provenance=inputs.provenance,
        **measured.fields(request.horizon),
        **details,
    ).model_copy(update=unchecked)


def _tidy(values: Floats | tuple[float, ...] | float | None) -> Any:
    """Thirteen digits, so that three steps of 0.45 read 1.35."""
    if values is None:
        return None
    sizes = np.clip(np.abs(values), 1e-9, None)
    scale = 10.0 ** np.maximum(12 - np.floor(np.log10(sizes)), 0)
    return (np.rint(np.asarray(values) * scale) / scale + 0.0).tolist()
