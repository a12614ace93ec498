"""How much of a portfolio a result covers, and how much of that rests on assumed values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.risk.numerics.arrays import Flags, Ints
from app.risk.portfolio.cell_mapping import FallbackKind
from app.risk.portfolio.exposure import months_at_risk
from app.risk.portfolio.obligors import Obligors
from app.risk.portfolio.positions import Portfolio


@dataclass(frozen=True)
class Amount:
    """The number and the total exposure of some of a portfolio's positions."""

    positions: int
    """A position with a `count` of n counts n times."""
    exposure: float


@dataclass(frozen=True)
class FallbackAmount:
    """A value that was assumed for some positions, and how much of the portfolio those are."""

    kind: FallbackKind
    value: float | str | Mapping[str, str] | None
    """What was assumed: a number, a rating, or the model's name for each of the user's labels."""
    amount: Amount


@dataclass(frozen=True)
class Coverage:
    """A portfolio split into what is at risk and what is left out, with the gaps in its data."""

    at_risk: Amount
    unrated: Amount
    """The positions that the request leaves out because they have no rating."""
    defaulted: Amount
    matured: Amount
    without_lgd: Amount
    """The positions at risk that have no LGD of their own."""
    without_maturity: Amount
    """The positions at risk that have no maturity."""
    fallbacks: tuple[FallbackAmount, ...]
    """What was assumed in giving the positions the model's ratings and sectors."""

    @classmethod
    def of(cls, portfolio: Portfolio, obligors: Obligors, held: Flags | None) -> Self:
        """Add up the positions that `held` marks, or all of them if it is None."""
        positions, amount_of = portfolio.positions, AmountCounter(portfolio, held)
        at_risk = np.ones(len(positions), bool)
        at_risk[obligors.defaulted] = at_risk[obligors.excluded] = False
        matured = np.zeros(0, np.int64)
        if positions["maturity"].count():
            months = months_at_risk(positions["maturity"].to_numpy(), 1)
            matured = np.flatnonzero(at_risk & (months == 0))
            at_risk[matured] = False
        used = (
            FallbackAmount(fallback.kind, fallback.value, amount_of(fallback.positions))
            for fallback in obligors.fallbacks
        )
        return cls(
            at_risk=amount_of(at_risk),
            unrated=amount_of(obligors.excluded),
            defaulted=amount_of(obligors.defaulted),
            matured=amount_of(matured),
            without_lgd=amount_of(at_risk & positions["lgd"].is_null().to_numpy()),
            without_maturity=amount_of(at_risk & positions["maturity"].is_null().to_numpy()),
            fallbacks=tuple(fallback for fallback in used if fallback.amount.positions),
        )


class AmountCounter:
    """A callable that gives the number and total exposure of the positions in a mask or index
    array.

    If a mask `held` is given to the constructor, positions outside it are never counted.
    """

    def __init__(self, portfolio: Portfolio, held: Flags | None) -> None:
        count = portfolio.positions["count"].to_numpy()
        self._count = count if held is None else count * held
        self._exposure = portfolio.positions["exposure"].to_numpy() * self._count

    def __call__(self, chosen: Flags | Ints) -> Amount:
        return Amount(int(self._count[chosen].sum()), float(self._exposure[chosen].sum()))
