"""Warnings about assumed LGDs and ratings. They are more severe if they affect 5% of a
portfolio."""

import math
from collections.abc import Iterator, Sequence

from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.risk.models.loss_law import ExpectedCreditLoss
from app.risk.portfolio.cell_mapping import FallbackKind
from app.risk.portfolio.coverage import Amount, Coverage, FallbackAmount
from app.risk.portfolio.specification import LossSpecification
from app.risk.portfolio.valuation import LossKind

MATERIAL_SHARE = 0.05
"""A warning about assumed values has high severity if they affect at least this fraction of the
exposure, or of the positions where defaults are counted.
"""


def assumption_warnings(
    specification: LossSpecification, coverage: Coverage, fallbacks: Sequence[FallbackAmount]
) -> Iterator[ResultWarning]:
    """Warn of positions that were given an LGD of 1 or an assumed rating, or were left out."""
    parts = (coverage.at_risk, coverage.unrated)
    whole = Amount(sum(one.positions for one in parts), sum(one.exposure for one in parts))
    counts_defaults = specification.loss == LossKind.COUNT

    def extent(part: Amount) -> tuple[str, Severity]:
        share = part.exposure / (whole.exposure or 1)
        weight = part.positions / (whole.positions or 1) if counts_defaults else 0
        percent = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
        words = f"({part.positions:,}, with {percent} of the exposure)"
        return words, Severity.HIGH if max(share, weight) >= MATERIAL_SHARE else Severity.MEDIUM

    for fallback in fallbacks:
        which, severity = extent(fallback.amount)
        if fallback.kind == FallbackKind.LGD and specification.lgd is None:
            detail = (
                f"Positions that have no LGD {which} lose all of their exposure in default. Set"
                " `lgd` to assume another."
            )
            yield ResultWarning(WarningCode.LGD_ASSUMED, detail, severity)
        elif fallback.kind == FallbackKind.UNRATED:
            detail = f"Unrated positions {which} were taken as {fallback.value!r}."
            yield ResultWarning(WarningCode.UNRATED_ASSUMED, detail, severity)
    if coverage.unrated.positions:
        which, severity = extent(coverage.unrated)
        detail = f"Unrated positions {which} were left out. No figure holds their risk."
        yield ResultWarning(WarningCode.UNRATED_EXCLUDED, detail, severity)


def own_pd_warnings(
    specification: LossSpecification, coverage: Coverage, credit_loss: ExpectedCreditLoss | None
) -> Iterator[ResultWarning]:
    """Warn if positions keep an own PD beyond its one year, where a rating would have drifted."""
    looks_further = specification.horizon > 1 + 1e-6 or (
        credit_loss and not math.isclose(credit_loss.lifetime, credit_loss.twelve_month)
    )
    for fallback in coverage.fallbacks:
        if fallback.kind == FallbackKind.OWN_PD and looks_further:
            detail = (
                f"{fallback.amount.positions:,} positions keep their own one-year PD in every year:"
                " unlike a rating, it does not migrate. Beyond the first year this understates the"
                " losses of sound borrowers, severalfold over ten years, and overstates those of"
                " weak ones. Give ratings to follow migration."
            )
            is_material = fallback.amount.exposure >= MATERIAL_SHARE * coverage.at_risk.exposure
            severity = Severity.HIGH if is_material else Severity.MEDIUM
            yield ResultWarning(WarningCode.OWN_PD_WITHOUT_MIGRATION, detail, severity)
