"""Cutting the time to the horizon into spans, in each of which an obligor's default is one event.

An obligor's loss changes whenever one of its positions matures or repays. A cut at every change
makes the loss in each span a fixed amount, but gives nearly every obligor events of its own. All
but the largest are therefore cut only at the ends of the model's periods, so that they share their
events. Defaults fall evenly within a period, so the loss in such a span is a random amount whose
law is known: each of its months is equally likely.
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
MAX_MONTHLY_PAIRS = 2**15
"""The same for the largest that amortise and have several positions, so that their risk
contributions can be divided among those positions month by month."""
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
        spans = repays_until + np.bincount(
            owner[change > repays_until[owner]], minlength=len(count)
        )
        amortises, has_several = repays_until > 0, np.diff(positions.obligor_start) > 1
        step[spans > 1] = whole
        step[_largest(positions, spans, ~amortises & (spans > 1), MAX_EXACT_PAIRS)] = 1
        step[_largest(positions, spans, amortises & has_several, MAX_MONTHLY_PAIRS)] = 1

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


def _largest(positions: ValuedPositions, spans: Ints, among: Flags, max_pairs: int) -> Ints:
    """The largest of the obligors that `among` marks, for as long as their `spans` are few."""
    obligors = np.flatnonzero(among & (spans**2 <= max_pairs))
    sizes = sum_by(positions.obligors.obligor, positions.size) * positions.obligors.count
    obligors = obligors[np.argsort(-sizes[obligors], kind="stable")]
    spans = spans[obligors]
    return obligors[(np.cumsum(spans) <= MAX_EXACT_SPANS) & (np.cumsum(spans**2) <= max_pairs)]


def _sorted_once(keys: Ints) -> Ints:
    """The distinct keys in increasing order. It is several times as fast as `np.unique`."""
    keys.sort()
    return keys[np.diff(keys, prepend=-1) > 0]
