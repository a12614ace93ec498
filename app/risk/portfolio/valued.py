"""A portfolio that is ready for a loss calculation: placed on a model's scale, and valued."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Floats
from app.risk.portfolio.cell_mapping import CellMapping
from app.risk.portfolio.coverage import Coverage
from app.risk.portfolio.loss_table import LossTable
from app.risk.portfolio.obligors import Obligors, place_obligors
from app.risk.portfolio.positions import Portfolio
from app.risk.portfolio.valuation import LossRule, maturity_warnings


@dataclass(frozen=True)
class PlacedPortfolio:
    """A portfolio's obligors with the model's ratings and sectors, and warnings of what was
    assumed.
    """

    obligors: Obligors
    warnings: list[ResultWarning]

    @classmethod
    def of(
        cls,
        portfolio: Portfolio,
        mapping: CellMapping,
        rule: LossRule,
        variants: Sequence[Flags | None],
    ) -> Self:
        """Give the portfolio's obligors the model's ratings and sectors, and gather the warnings.

        In a before-and-after comparison, `variants` marks the positions of each side.
        """
        obligors = place_obligors(portfolio, mapping, rule.first_year_losses, variants)
        return cls(obligors, [*obligors.warnings, *maturity_warnings(portfolio)])


@dataclass(frozen=True)
class PortfolioVariant:
    """A selection of a portfolio's positions, and what they can lose.

    Most calculations have one variant, the whole portfolio. A what-if has two: before and after.
    """

    held: Flags | None
    """Marks the positions that belong to this version of the portfolio. None means all of them."""
    coverage: Coverage
    loss_tables: list[LossTable]
    """The obligors' possible losses up to each reporting date. The last date is the horizon."""


@dataclass(frozen=True)
class ValuedPortfolio:
    """All that a loss calculation needs to know of its portfolio."""

    portfolio: Portfolio
    placed: PlacedPortfolio
    variants: list[PortfolioVariant]
    scale: float
    """The factor by which computed losses are multiplied. It is the request's LGD where the loss
    tables hold plain exposures, so that they can be reused for any LGD, and otherwise 1.
    """

    @property
    def obligors(self) -> Obligors:
        return self.placed.obligors

    def live_column(self, name: str, missing: float = float("nan")) -> Floats:
        """A numeric field of the positions that are neither in default nor left out as unrated.

        They come in the order of `obligors.position`.
        """
        return self.portfolio.column(name, self.obligors.position, missing)

    def nothing_at_risk(self) -> ResultWarning:
        """The warning for a portfolio that can lose nothing, which says why."""
        if not len(self.obligors.excluded):
            detail = "Every position is in default, so there is nothing to lose."
            return ResultWarning(WarningCode.NOTHING_AT_RISK, detail)
        detail = (
            "Without the unrated positions nothing is left at risk, so every figure is 0. Set"
            " `unrated` to a rating to count them."
        )
        return ResultWarning(WarningCode.NOTHING_AT_RISK, detail, Severity.HIGH)
