"""Cutting the time to the horizon into spans, in each of which an obligor's default is one event.

An obligor's loss changes whenever one of its positions matures or repays. A cut at every change
makes the loss in each span a fixed amount, but gives nearly every obligor events of its own. Those
that amortise, and most in a large portfolio, are therefore cut only at the ends of the model's
periods, so that they share their events. Defaults fall evenly within a period, so the loss in such
a span is a random amount whose law is known: each of its months is equally likely.
"""

from dataclasses import dataclass

import numpy as np

from app.core.problems import InvalidInput
from app.risk.numerics.arrays import Flags, Ints, ranges, sum_by
from app.risk.portfolio.exposure import step_months
from app.risk.portfolio.valuation import ValuedPositions

MAX_EXACT_SPANS, MAX_EXACT_PAIRS = 8192, 2**17
"""The largest obligors that do not amortise are cut at every change, up to so many spans in all,
and so many pairs of one obligor's spans."""
MAX_SPANS = 40_000_000


@dataclass(frozen=True)
class DefaultSpans:
    """Spans of months, by obligor and then by time, in which the obligors can lose by default."""

    obligor: Ints
    start: Ints
    end: Ints
    varies: Flags
    """For each span, whether the loss may differ between its months."""

    def __len__(self) -> int:
        return len(self.obligor)

    def take(self, chosen: Ints) -> "DefaultSpans":
        return DefaultSpans(*(values[chosen] for values in vars(self).values()))


def default_spans(positions: ValuedPositions, months: int, period: float) -> DefaultSpans:
    """Cut the first `months` months into spans, for a model whose periods are `period` years."""
    count = positions.obligors.count
    exposures, every = positions.exposures, np.arange(len(count))
    if exposures.is_constant and (exposures.months >= months).all():
        nothing = np.zeros_like(every)
        return DefaultSpans(every, nothing, nothing + months, nothing > 0)

    owner, change = _changes(positions, months)
    repaying = np.minimum(exposures.months, months) * exposures.amortises
    repays_until = np.maximum.reduceat(repaying, positions.obligor_start[:-1])
    # `step` is the distance between an obligor's possible cuts, in months.
    step = np.ones(len(count), np.int64)
    whole = round(12 * period)
    if whole > 1 and abs(12 * period - whole) < 1e-2 * whole and not positions.counts_obligors:
        step[~_cut_exactly(positions, np.bincount(owner), repays_until > 0)] = whole

    regular = -(-repays_until // step)
    if regular.sum() > MAX_SPANS:
        raise InvalidInput(
            f"Following so many repayments over this horizon takes {regular.sum():,} steps, and"
            f" the limit is {MAX_SPANS:,}. Use a shorter horizon, or a model with longer periods.",
            field="positions",
        )
    each, repayer = step[owner], np.repeat(every, regular)
    cuts = [
        (owner, change // each * each),
        (owner, -(-change // each) * each),
        (repayer, ranges(np.ones_like(every), regular) * step[repayer]),
    ]
    keys = [(who * (months + 1) + np.minimum(cut, months))[cut > 0] for who, cut in cuts]
    obligor, end = np.divmod(_sorted_once(np.concatenate(keys)), months + 1)
    start = np.where(np.diff(obligor, prepend=-1) > 0, 0, np.roll(end, 1))
    return DefaultSpans(obligor, start, end, (step[obligor] > 1) & (end - start <= step[obligor]))


def _changes(positions: ValuedPositions, months: int) -> tuple[Ints, Ints]:
    """The distinct (obligor, month) pairs at which a position ends, or its schedule has a step."""
    exposures, owner = positions.exposures, positions.obligors.obligor
    ends = np.minimum(exposures.months, months)
    stepping = np.repeat(np.arange(len(ends)), np.diff(exposures.step_start))
    steps = np.minimum(step_months(exposures.step_time), ends[stepping])
    of_steps = (owner[stepping] * (months + 1) + steps)[steps > 0]
    return np.divmod(_sorted_once(np.append(owner * (months + 1) + ends, of_steps)), months + 1)


def _cut_exactly(positions: ValuedPositions, changes: Ints, amortises: Flags) -> Flags:
    """Marks the obligors that are cut at each of their `changes`.

    They are those with a single change, which costs nothing, and the largest of the others.
    """
    exact = (changes == 1) & ~amortises
    others = np.flatnonzero(~exact & ~amortises & (changes**2 <= MAX_EXACT_PAIRS))
    sizes = sum_by(positions.obligors.obligor, positions.size) * positions.obligors.count
    others = others[np.argsort(-sizes[others], kind="stable")]
    spans, pairs = np.cumsum(changes[others]), np.cumsum(changes[others] ** 2)
    exact[others[(spans <= MAX_EXACT_SPANS) & (pairs <= MAX_EXACT_PAIRS)]] = True
    return np.asarray(exact)


def _sorted_once(keys: Ints) -> Ints:
    """The distinct keys in increasing order. It is several times as fast as `np.unique`."""
    keys.sort()
    return keys[np.diff(keys, prepend=-1) > 0]
