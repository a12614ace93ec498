"""From positions to a loss table: what each position loses, and until when it is at risk.

Migration losses revalue a position in each rating, as in Gupton, Finger and Bhatia (1997),
"CreditMetrics: technical document".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import auto

import numpy as np

from app.core.choices import Choice
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Floats, Ints, distinct, ranges, sum_by
from app.risk.portfolio.cell_mapping import refuse_positions
from app.risk.portfolio.loss_table import DEFAULT, BetaLgd, Events, LossTable, PositionAllocations
from app.risk.portfolio.obligors import Obligors
from app.risk.portfolio.positions import Portfolio


class LossKind(Choice):
    """What counts as a loss."""

    DEFAULT = auto()
    """Exposure × LGD of the obligors that default."""
    COUNT = auto()
    """The number of obligors that default."""
    MIGRATION = auto()
    """The fall in value from defaults and from changes of rating."""


@dataclass(frozen=True)
class LossRule:
    """How positions are valued: the kind of loss, and the values that it needs."""

    kind: LossKind = LossKind.DEFAULT
    lgd: float = 1.0
    """The LGD of the positions that have none."""
    rating_values: tuple[float, ...] | None = None
    """For a migration loss: the value of a unit of exposure in each rating, best first."""
    spreads: tuple[float, ...] | None = None
    """For a migration loss: each rating's credit spread, best first. A unit of exposure is worth 1
    today, and exp(−duration × the rise in spread) in another rating.
    """

    def default_losses(self, portfolio: Portfolio) -> Floats:
        """Each position's exposure × LGD, or 1 where defaults are counted."""
        positions = portfolio.positions
        if self.kind == LossKind.COUNT:
            return np.ones(len(positions))
        return (positions["exposure"] * positions["lgd"].fill_null(self.lgd)).to_numpy()


def months_at_risk(maturity: Floats, limit: int) -> Ints:
    """Maturities in years as whole months, rounded up. Longer or missing ones become `limit`."""
    return np.ceil(np.fmin(maturity * 12 - 1e-6, limit)).clip(0).astype(np.int64)


def build_loss_table(
    portfolio: Portfolio,
    obligors: Obligors,
    rule: LossRule,
    horizon: float,
    held: Flags | None = None,
    changing: Flags | None = None,
) -> LossTable:
    """What each obligor loses in each default or rating move by `horizon` years, valued by `rule`.

    If no position has a maturity, the table does not depend on `horizon`, which may be 0.

    In a before-and-after comparison, `held` marks the positions of this side, and `changing` those
    that differ between the sides. A position that is not held stays in the table with a loss of 0,
    so that both tables have the same layout and meet the same random numbers.
    """
    terms = _Terms(portfolio, obligors, rule, held)
    beyond = int(horizon * 12 + 1e-6) + 1
    months = months_at_risk(terms.column("maturity"), beyond)
    member, start, end = _default_spans(obligors.obligor, months, beyond)
    amount = terms.default_loss[member]
    # An event's code is its span for a default, and comes after all spans for a rating.
    spans = (beyond + 1) ** 2
    code = start * (beyond + 1) + end
    defaults = len(member)
    if rule.kind == LossKind.MIGRATION:
        moves = list(terms.moves(np.flatnonzero(months == beyond)))
        member = np.concatenate([member, *(movers for _, movers, _ in moves)])
        amount = np.concatenate([amount, *(losses for _, _, losses in moves)])
        code = np.concatenate([code, *(np.full(len(who), spans + to) for to, who, _ in moves)])

    owner = obligors.obligor[member]
    codes = spans + terms.ratings
    leader, event = distinct(obligors.cell[owner] * codes + code)
    state = np.where(code[leader] < spans, DEFAULT, code[leader] - spans)
    first, last = np.divmod(np.where(state == DEFAULT, code[leader], beyond), beyond + 1)
    events = Events(
        obligors.cell[owner[leader]], state, first / 12, np.where(last < beyond, last / 12, np.inf)
    )
    row_obligor, pattern_start, entry_start, entry_event, entry = _lay_out(owner, event)

    def by_entry(values: Floats) -> Floats:
        return sum_by(entry[: len(values)], values, len(entry_event))

    if rule.kind == LossKind.COUNT:
        amount = amount / np.maximum(by_entry(amount), 1)[entry]
    beta_lgd, variance = None, None
    if terms.lgd_sd.any():
        span = (terms.exposure * (terms.lgd_sd > 0))[member[:defaults]]
        variance = np.zeros(len(member))
        variance[:defaults] = (span * terms.lgd_sd[member[:defaults]]) ** 2
        beta_lgd = BetaLgd(
            variance=by_entry(variance),
            floor=by_entry(amount) - by_entry(span * terms.lgd[member[:defaults]]),
            span=by_entry(span),
        )
    if changing is not None:
        changing = sum_by(obligors.obligor, changing[obligors.position])[row_obligor] > 0
    shared = len(entry) > len(entry_event)
    return LossTable(
        obligors=obligors,
        events=events,
        row_obligor=row_obligor,
        count=obligors.count[row_obligor],
        row_size=sum_by(obligors.obligor, terms.size)[row_obligor],
        pattern_start=pattern_start,
        entry_start=entry_start,
        entry_event=entry_event,
        amount=by_entry(amount).round() if rule.kind == LossKind.COUNT else by_entry(amount),
        beta_lgd=beta_lgd,
        allocations=PositionAllocations(
            obligors.position[member], entry, amount, variance if shared else None
        ),
        changing=changing,
    )


def valuation_warnings(
    portfolio: Portfolio, obligors: Obligors, rule: LossRule
) -> list[ResultWarning]:
    """Warn of what `build_loss_table` approximates, and of values that look like wrong units."""
    warnings = []
    random = portfolio.column("lgd_sd", obligors.position) > 0
    if rule.kind != LossKind.COUNT and (np.diff(obligors.obligor[random]) == 0).any():
        detail = (
            "The independent random LGDs of an obligor's positions are drawn as one beta variable"
            " with the mean and variance of their sum."
        )
        warnings.append(ResultWarning(WarningCode.LGDS_POOLED, detail))
    months = 12 * portfolio.positions["maturity"].drop_nulls().to_numpy()
    if (np.abs(months - months.round()) > 1e-6).any():
        warnings.append(
            ResultWarning(
                WarningCode.MATURITIES_ROUNDED, "Maturities were rounded up to whole months."
            )
        )
    if max(rule.rating_values or [0]) > 2:
        detail = (
            "`rating_values` are per unit of exposure, which in default is worth 1 − LGD. Values"
            " above 2 look like prices per 100: divide them by 100."
        )
        warnings.append(ResultWarning(WarningCode.RATING_VALUES_LARGE, detail))
    if max(rule.spreads or [0]) > 0.5:
        detail = "`spreads` are fractions, so 150 basis points are 0.015. These pass 50% a year."
        warnings.append(ResultWarning(WarningCode.SPREADS_LARGE, detail))
    if rule.rating_values:
        values = np.take(rule.rating_values, obligors.cells.rating[obligors.cell[obligors.obligor]])
        recovered = 1 - portfolio.column("lgd", obligors.position, rule.lgd)
        if gaining := int((recovered > values + 1e-9).sum()):
            detail = (
                f"{gaining:,} positions gain by defaulting, since 1 − LGD is above the value of"
                " their rating. Check `rating_values` against the LGDs."
            )
            warnings.append(ResultWarning(WarningCode.DEFAULT_IS_GAIN, detail))
    return warnings


class _Terms:
    """The exposures, LGDs and losses in default of the positions that are neither in default nor
    left out, in the order of `obligors.position`.
    """

    def __init__(
        self, portfolio: Portfolio, obligors: Obligors, rule: LossRule, held: Flags | None
    ) -> None:
        self.portfolio, self.position, self.rule = portfolio, obligors.position, rule
        self.ratings = len(rule.rating_values or rule.spreads or ())
        variant = 1.0 if held is None else held[self.position]
        self.exposure = self.column("exposure") * variant
        self.lgd = self.column("lgd", rule.lgd)
        self.lgd_sd = self.column("lgd_sd", 0) * (rule.kind != LossKind.COUNT)
        self.size = rule.default_losses(portfolio)[self.position]
        self.default_loss = self.size * variant
        self._refuse(
            (self.lgd_sd > 0) & (self.lgd_sd**2 >= self.lgd * (1 - self.lgd)),
            "lgd_sd",
            "No beta law has this `lgd_sd`: it must be below √(lgd × (1 − lgd)).",
        )
        if rule.kind == LossKind.MIGRATION:
            self.rating = obligors.cells.rating[obligors.cell[obligors.obligor]]
            self._refuse(self.rating < 0, "rating", "A migration loss needs ratings, not PDs.")
            if rule.rating_values:
                self.default_loss += self.exposure * (np.take(rule.rating_values, self.rating) - 1)
            else:
                missing = np.isnan(self.column("duration"))
                self._refuse(missing, "duration", "`spreads` needs each position's `duration`.")

    def column(self, name: str, missing: float = np.nan) -> Floats:
        return self.portfolio.column(name, self.position, missing)

    def moves(self, members: Ints) -> Iterator[tuple[int, Ints, Floats]]:
        """Yield, for each destination rating: its index, the positions among `members` that are in
        another rating, and what each of them loses by moving there.
        """
        table, duration = (
            np.array(self.rule.rating_values or self.rule.spreads),
            self.column("duration"),
        )
        for destination in range(self.ratings):
            movers = members[self.rating[members] != destination]
            change = table[self.rating[movers]] - table[destination]
            if self.rule.spreads:
                change = -np.expm1(duration[movers] * change)
            yield destination, movers, self.exposure[movers] * change

    def _refuse(self, broken: Flags, field: str, problem: str) -> None:
        refuse_positions(self.portfolio, np.sort(self.position[broken]), field, problem)


def _default_spans(owner: Ints, months: Ints, beyond: int) -> tuple[Ints, Ints, Ints]:
    """Cut the time to the horizon at each obligor's maturities, since its exposure changes there.

    Returns three arrays, with a value for each position and each interval in which it is at risk:
    the position, and the interval's start and end in months. `owner` is each position's obligor,
    `months` its maturity, and `beyond` the month after the horizon.
    """
    member = np.flatnonzero(months > 0)
    if (months == beyond).all():
        return member, np.zeros_like(member), months
    cuts, cut = np.unique(owner[member] * (beyond + 1) + months[member], return_inverse=True)
    cut_owner, end = np.divmod(cuts, beyond + 1)
    opens = np.diff(cut_owner, prepend=-1) > 0
    start = np.where(opens, 0, np.roll(end, 1))
    first = np.flatnonzero(opens)[np.cumsum(opens) - 1][cut]
    span = ranges(first, cut - first + 1)
    return np.repeat(member, cut - first + 1), start[span], end[span]


def _lay_out(owner: Ints, event: Ints) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """Work out a sparse loss table's index arrays, from the obligor and event of each position's
    loss.

    Returns `row_obligor`, `pattern_start`, `entry_start` and `entry_event` of a `LossTable`, and
    the index of the stored (obligor, event) value that each position's loss adds to.
    """
    events = int(event.max(initial=0)) + 1
    leader, merged = distinct(owner * events + event)
    owner, event = owner[leader], event[leader]
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    lengths = np.diff(starts, append=len(owner))
    signature = event[starts]
    if len(starts) < len(owner):
        marks = np.random.default_rng(0).integers(0, 2**63, events)
        _, signature = np.unique(np.add.reduceat(marks[event], starts), return_inverse=True)
    order = np.argsort(signature, kind="stable")
    source = ranges(starts[order], lengths[order])
    place = np.empty_like(source)
    place[source] = np.arange(len(source))
    pattern_start = np.flatnonzero(np.diff(signature[order], prepend=-1, append=-2))
    entry_start = np.append(0, np.cumsum(lengths[order]))
    return owner[starts[order]], pattern_start, entry_start, event[source], place[merged]
