"""How much of a portfolio a result covers, and how much of that rests on each fallback."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from app.analyses.calculation.result import ExposureLeftOut, FallbackUsed
from app.risk.numerics.arrays import Flags, Ints
from app.risk.portfolio.cell_mapping import Fallback, FallbackKind
from app.risk.portfolio.obligors import Obligors
from app.risk.portfolio.positions import Portfolio
from app.risk.portfolio.valuation import months_at_risk


@dataclass(frozen=True)
class Amount:
    positions: int
    """A position with a `count` is that many."""
    exposure: float


@dataclass(frozen=True)
class Coverage:
    """Sums over positions. They are kept with the placement, so a request makes no pass."""

    at_risk: Amount
    unrated: Amount
    """Excluded for having no rating."""
    defaulted: Amount
    matured: Amount
    without_lgd: Amount
    without_maturity: Amount
    """Both among those at risk."""
    fallbacks: tuple[FallbackUsed, ...]
    """Those of the placement that touch a position."""

    @classmethod
    def of(cls, portfolio: Portfolio, obligors: Obligors, held: Flags | None) -> "Coverage":
        positions, measure = portfolio.positions, Measure(portfolio, held)
        at_risk = np.ones(len(positions), bool)
        at_risk[obligors.defaulted] = at_risk[obligors.excluded] = False
        matured = np.zeros(0, np.int64)
        if positions["maturity"].count():
            months = months_at_risk(positions["maturity"].to_numpy(), 1)
            matured = np.flatnonzero(at_risk & (months == 0))
            at_risk[matured] = False
        used = (measure.used(fallback) for fallback in obligors.fallbacks)
        return cls(
            at_risk=measure(at_risk),
            unrated=measure(obligors.excluded),
            defaulted=measure(obligors.defaulted),
            matured=measure(matured),
            without_lgd=measure(at_risk & positions["lgd"].is_null().to_numpy()),
            without_maturity=measure(at_risk & positions["maturity"].is_null().to_numpy()),
            fallbacks=tuple(fallback for fallback in used if fallback.positions),
        )

    @property
    def left_out(self) -> list[ExposureLeftOut]:
        parts = {
            "unrated": self.unrated,
            "already_defaulted": self.defaulted,
            "matured": self.matured,
        }
        return [
            ExposureLeftOut.model_validate({"cause": cause, **vars(amount)})
            for cause, amount in parts.items()
            if amount.positions
        ]


class Measure:
    """Adds up chosen positions, of which only those that are `held` count."""

    def __init__(self, portfolio: Portfolio, held: Flags | None) -> None:
        count = portfolio.positions["count"].to_numpy()
        self._count = count if held is None else count * held
        self._exposure = portfolio.positions["exposure"].to_numpy() * self._count

    def __call__(self, chosen: Flags | Ints) -> Amount:
        return Amount(int(self._count[chosen].sum()), float(self._exposure[chosen].sum()))

    def used(self, fallback: Fallback) -> FallbackUsed:
        return fallback_used(fallback.kind, fallback.value, self(fallback.positions))


def fallback_used(
    kind: FallbackKind, value: float | str | Mapping[str, str] | None, amount: Amount
) -> FallbackUsed:
    return FallbackUsed.model_validate({"kind": kind, "value": value, **vars(amount)})
