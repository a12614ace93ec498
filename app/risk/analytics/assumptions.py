"""Warnings about assumed LGDs, ratings and loan terms. They are more severe if they affect 5% of a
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
gross exposure, or of the positions where defaults are counted.
"""


def assumption_warnings(
    specification: LossSpecification,
    coverage: Coverage,
    fallbacks: Sequence[FallbackAmount],
    credit_loss: ExpectedCreditLoss | None,
) -> Iterator[ResultWarning]:
    """Warn of positions that were given an LGD of 1, a rating or a loan term, or were left out."""
    whole = coverage.at_risk + coverage.unrated
    counts_defaults = specification.loss == LossKind.COUNT

    def extent(part: Amount, with_defaulted: bool = False) -> tuple[str, Severity]:
        base = whole + coverage.defaulted if with_defaulted else whole
        share = part.gross / (base.gross or 1)
        weight = part.positions / (base.positions or 1) if counts_defaults else 0
        words = f"({part.positions:,}, with {_percent(share)} of the exposure)"
        return words, _severity(max(share, weight))

    for fallback in fallbacks:
        which, severity = extent(fallback.amount)
        match fallback.kind:
            case FallbackKind.LGD if specification.lgd is None:
                in_default = coverage.defaulted_without_lgd
                if credit_loss and in_default.positions:
                    # A little exposure in default can be most of the allowance.
                    which, severity = extent(fallback.amount, with_defaulted=True)
                    if in_default.gross > MATERIAL_SHARE * abs(credit_loss.allowance):
                        severity = Severity.HIGH
                detail = (
                    f"Positions that have no LGD {which} lose all of their exposure in default. Set"
                    " `lgd` to assume another."
                )
                yield ResultWarning(WarningCode.LGD_ASSUMED, detail, severity)
            case FallbackKind.UNRATED:
                detail = f"Unrated positions {which} were taken as {fallback.value!r}."
                yield ResultWarning(WarningCode.UNRATED_ASSUMED, detail, severity)
            case FallbackKind.CURRENCY:
                which, severity = extent(fallback.amount, with_defaulted=True)
                detail = (
                    f"Positions without a currency {which} were taken to be in"
                    f" {fallback.value or 'the reporting currency'}, and were not converted."
                )
                yield ResultWarning(WarningCode.CURRENCY_ASSUMED, detail, severity)
            case FallbackKind.PAST_MATURITY:
                detail = (
                    f"Positions with a maturity of 0 {which} are overdue. They stay at risk, with"
                    " no maturity. Leave out those that were repaid, and give those in default"
                    " stage 3."
                )
                yield ResultWarning(WarningCode.PAST_MATURITY, detail, severity)
            case FallbackKind.BULLET_WITHOUT_MATURITY:
                detail = f"Positions without a maturity {which} cannot amortise, and stay `bullet`."
                yield ResultWarning(WarningCode.REPAYMENT_IGNORED, detail)
    if coverage.unrated.positions:
        which, severity = extent(coverage.unrated)
        detail = f"Unrated positions {which} were left out. No figure holds their risk."
        yield ResultWarning(WarningCode.UNRATED_EXCLUDED, detail, severity)
    if coverage.beside_stage_3.positions:
        detail = (
            f"Positions whose obligor has another in stage 3 {extent(coverage.beside_stage_3)[0]}"
            " stay at risk, with their own rating or PD. If the whole obligor is in default, give"
            " them stage 3 too."
        )
        yield ResultWarning(WarningCode.OBLIGOR_PARTLY_DEFAULTED, detail)
    if (undrawn := coverage.undrawn_left_out) and specification.uses_lgd:
        share = undrawn / (undrawn + coverage.at_risk.gross)
        detail = (
            f"Undrawn amounts of {undrawn:,.12g} have no credit conversion factor, and were left"
            f" out. Fully drawn, they would be {_percent(share)} of the exposure. Set `ccf` to"
            " count them."
        )
        yield ResultWarning(WarningCode.UNDRAWN_LEFT_OUT, detail, _severity(share))
    if specification.discount_rate is not None and credit_loss is None:
        detail = "This model gives no expected credit loss, so `discount_rate` has no effect."
        yield ResultWarning(WarningCode.DISCOUNT_RATE_IGNORED, detail)
    yield from coverage.currency.warnings


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"


def _severity(share: float) -> Severity:
    return Severity.HIGH if share >= MATERIAL_SHARE else Severity.MEDIUM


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
            share = fallback.amount.gross / (coverage.at_risk.gross or 1)
            yield ResultWarning(WarningCode.OWN_PD_WITHOUT_MIGRATION, detail, _severity(share))
