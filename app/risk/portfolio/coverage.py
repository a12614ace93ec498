"""How much of a portfolio a result covers, and how much of that rests on assumed values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.portfolio.cell_mapping import FallbackKind
from app.risk.portfolio.currencies import ResultCurrency
from app.risk.portfolio.obligors import Obligors
from app.risk.portfolio.positions import Portfolio, Side
from app.risk.portfolio.terms import SettledTerms


@dataclass(frozen=True)
class Amount:
    """The number and the total exposure of some of a portfolio's positions.

    Hedges are kept apart: they neither add to `exposure` nor net it.
    """

    positions: int
    """A position with a `count` of n counts n times."""
    exposure: float
    """What the long positions have drawn today."""
    undrawn: float = 0
    """The long positions' undrawn amounts times their credit conversion factors."""
    hedged: float = 0
    """The short positions' exposure, with their undrawn amounts, as a positive number."""

    @property
    def gross(self) -> float:
        """The size by which shares of a portfolio are judged, which hedges cannot cancel."""
        return self.exposure + self.undrawn + self.hedged

    def __add__(self, other: "Amount") -> "Amount":
        return Amount(**{name: value + getattr(other, name) for name, value in vars(self).items()})


@dataclass(frozen=True)
class FallbackAmount:
    """A value that was assumed for some positions, and how much of the portfolio those are."""

    kind: FallbackKind
    value: float | str | Mapping[str, str] | None
    """What was assumed, as in `Fallback`."""
    amount: Amount


@dataclass(frozen=True)
class Coverage:
    """A portfolio split into what is at risk and what is left out, with the gaps in its data."""

    at_risk: Amount
    unrated: Amount
    """The positions that the request leaves out because they have no rating."""
    defaulted: Amount
    without_lgd: Amount
    """The positions at risk that have no LGD of their own."""
    defaulted_without_lgd: Amount
    beside_stage_3: Amount
    """The positions at risk whose obligor has another position in stage 3."""
    undrawn_left_out: float
    """The undrawn amounts that have no credit conversion factor, and so are in no figure."""
    currency: ResultCurrency
    fallbacks: tuple[FallbackAmount, ...]
    """What was assumed for the positions' ratings, sectors and loan terms."""

    @classmethod
    def of(
        cls,
        portfolio: Portfolio,
        obligors: Obligors,
        held: Flags | None,
        terms: SettledTerms | None = None,
    ) -> Self:
        """Add up the positions that `held` marks, or all of them if it is None. `terms` are those
        that were applied to the portfolio.
        """
        positions, amount_of = portfolio.positions, AmountCounter(portfolio, held)
        terms = terms or SettledTerms()
        included = np.ones(len(positions), bool)
        included[obligors.excluded] = False
        at_risk = included.copy()
        at_risk[obligors.defaulted] = False
        touched = [
            *((each, each.positions) for each in obligors.fallbacks),
            *((each, each.positions & included) for each in terms.of_amounts),
            *((each, each.positions & at_risk) for each in terms.of_timing),
        ]
        used = (FallbackAmount(each.kind, each.value, amount_of(which)) for each, which in touched)
        no_lgd = positions["lgd"].is_null().to_numpy()
        counted = included if held is None else included & held
        return cls(
            at_risk=amount_of(at_risk),
            unrated=amount_of(obligors.excluded),
            defaulted=amount_of(obligors.defaulted),
            without_lgd=amount_of(at_risk & no_lgd),
            defaulted_without_lgd=amount_of(obligors.defaulted[no_lgd[obligors.defaulted]]),
            beside_stage_3=amount_of(at_risk & _obligor_in_stage_3(portfolio, counted)),
            undrawn_left_out=_undrawn_without_ccf(portfolio, counted),
            currency=terms.currency_of(portfolio, counted),
            fallbacks=tuple(fallback for fallback in used if fallback.amount.positions),
        )


class AmountCounter:
    """A callable that gives the `Amount` of the positions in a mask or index array.

    If a mask `held` is given to the constructor, positions outside it are never counted.
    """

    def __init__(self, portfolio: Portfolio, held: Flags | None) -> None:
        count = portfolio.positions["count"].to_numpy()
        self._count = count if held is None else count * held
        parts = {"exposure": portfolio.positions["exposure"].to_numpy() * self._count}
        if portfolio.has("undrawn"):
            parts["undrawn"] = converted_undrawn(portfolio, np.arange(len(count))) * self._count
        if (short := portfolio.marked("side", Side.SHORT)).any():
            hedged = sum(parts.values()) * short
            parts = {name: part * ~short for name, part in parts.items()} | {"hedged": hedged}
        self._parts = parts

    def __call__(self, chosen: Flags | Ints) -> Amount:
        sums = {name: float(part[chosen].sum()) for name, part in self._parts.items()}
        return Amount(int(self._count[chosen].sum()), **sums)


def converted_undrawn(portfolio: Portfolio, position: Ints) -> Floats:
    """Undrawn × credit conversion factor of the positions with these indices, for one obligor."""
    return portfolio.column("undrawn", position, 0) * portfolio.column("ccf", position, 0)


def _undrawn_without_ccf(portfolio: Portfolio, among: Flags) -> float:
    if not portfolio.has("undrawn"):
        return 0.0
    position = np.flatnonzero(among)
    position = position[np.isnan(portfolio.column("ccf", position))]
    return float(portfolio.column("undrawn", position, 0) @ portfolio.column("count", position))


def _obligor_in_stage_3(portfolio: Portfolio, among: Flags) -> Flags:
    """For each position, whether its obligor has one in stage 3 that `among` marks."""
    impaired = portfolio.in_stage_3 & among
    if not impaired.any():
        return impaired
    names = portfolio.positions["obligor"]
    return names.is_in(names.filter(impaired).drop_nulls().implode()).fill_null(False).to_numpy()
