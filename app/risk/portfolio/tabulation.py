"""From valued positions to a loss table: each obligor's loss in each event up to a horizon."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Floats, Ints, distinct, ranges, sum_by
from app.risk.portfolio.default_spans import DefaultSpans, default_spans
from app.risk.portfolio.loss_table import (
    DEFAULT,
    Events,
    LossTable,
    PositionAllocations,
    RandomLosses,
)
from app.risk.portfolio.valuation import ValuedPositions

LOSSES_AT_ONCE = 2**17
"""About how many (position, month) losses are held in memory at a time."""


def build_loss_table(
    positions: ValuedPositions, horizon: float, period: float = 1, changing: Flags | None = None
) -> LossTable:
    """What each obligor loses in each default or rating move within `horizon` years, under a model
    whose periods are `period` years long.

    Unless `positions.depends_on_time`, the table is the same for every horizon and period. In a
    before-and-after comparison, `changing` marks the portfolio's positions that differ.
    """
    obligors, months = positions.obligors, max(math.ceil(12 * horizon - 1e-6), 1)
    spans = default_spans(positions, months, period)
    is_random = positions.severities.is_random or bool(spans.varies.any())
    by_span = _span_losses(positions, spans, is_random)

    # An event's code is its span for a default, and comes after all spans for a rating.
    first_move = (months + 1) ** 2
    owners, codes, amounts = [spans.obligor], [spans.start * (months + 1) + spans.end], [by_span[0]]
    for destination, movers, losses in _moves(positions, horizon):
        leader, mover = distinct(obligors.obligor[movers])
        owners.append(obligors.obligor[movers[leader]])
        codes.append(np.full(len(leader), first_move + destination))
        amounts.append(sum_by(mover, losses))
    owner, code = np.concatenate(owners), np.concatenate(codes)
    leader, event = distinct(obligors.cell[owner] * (code.max(initial=0) + 1) + code)
    state = np.where(code[leader] < first_move, DEFAULT, code[leader] - first_move)
    start, end = np.divmod(np.where(state == DEFAULT, code[leader], months), months + 1)
    events = Events(
        obligors.cell[owner[leader]], state, start / 12, np.where(end < months, end / 12, np.inf)
    )
    row_obligor, pattern_start, entry_start, source = _lay_out(owner, event)

    amount, random = np.concatenate(amounts)[source], None
    if is_random:
        variance, floor, top = np.pad(by_span[1:], ((0, 0), (0, len(owner) - len(spans))))
        random = RandomLosses(variance[source], floor[source], (top - floor)[source])
        # Contributions are found per unit of the mean loss, so a hedge must not make it exactly 0.
        amount = np.where(amount == 0, 1e-12 * np.sqrt(random.variance), amount)
    if changing is not None:
        changing = sum_by(obligors.obligor, changing[obligors.position])[row_obligor] > 0
    random_lgds = sum_by(obligors.obligor, positions.severities.lgd_sd > 0)
    entry_months = np.ones(len(owner), np.int16)
    entry_months[: len(spans)] = np.where(spans.varies, spans.end - spans.start, 1)
    return LossTable(
        positions=positions,
        months=months,
        events=events,
        row_obligor=row_obligor,
        count=obligors.count[row_obligor],
        row_size=sum_by(obligors.obligor, positions.size)[row_obligor],
        row_is_fixed=random_lgds[row_obligor] == 0,
        pattern_start=pattern_start,
        entry_start=entry_start,
        entry_event=event[source],
        amount=amount,
        random=random,
        entry_months=entry_months[source],
        has_several_lgds=bool((random_lgds > 1).any()),
        monthly_losses=partial(_laws_by_month, positions, spans, source),
        allocate=partial(_allocations, positions, spans, horizon, source, is_random),
        changing=changing,
        warnings=_migration_warnings(positions, horizon),
    )


@dataclass(frozen=True)
class _MonthlyLosses:
    """What positions lose by a default in single months, for a run of consecutive spans.

    A *sample* is one month of a span. A span in which the loss does not vary has only its first.
    """

    spans: slice
    samples: Ints
    """For each span, its number of samples."""
    span: Ints
    """For each sample, its span, counted from the start of the run."""
    sample: Ints
    """For each loss, its sample. The arrays below have one value for each loss too."""
    position: Ints
    exposure: Floats
    mean: Floats

    def by_sample(self, values: Floats) -> Floats:
        """The total of a value of each loss, for each sample."""
        return sum_by(self.sample, values, len(self.span))

    def by_span(self, values: Floats) -> Floats:
        """The mean of a value of each sample, for each span."""
        return sum_by(self.span, values) / self.samples


def _monthly_losses(positions: ValuedPositions, spans: DefaultSpans) -> Iterator[_MonthlyLosses]:
    """Yield the losses of the positions that are at risk in each span's months, run by run."""
    first, exposures = positions.obligor_start, positions.exposures
    all_samples, held = np.where(spans.varies, spans.end - spans.start, 1), np.diff(first)
    run = np.cumsum(all_samples * held[spans.obligor]) // LOSSES_AT_ONCE
    edges = np.flatnonzero(np.diff(run, prepend=-1, append=-2)).tolist()
    for part in map(slice, edges, edges[1:]):
        samples = all_samples[part]
        span, month = (
            np.repeat(np.arange(len(samples)), samples),
            ranges(spans.start[part], samples),
        )
        obligor = spans.obligor[part][span]
        sample = np.repeat(np.arange(len(span)), held[obligor])
        position = ranges(first[obligor], held[obligor])
        at_risk = np.flatnonzero(exposures.months[position] > month[sample])
        sample, position = sample[at_risk], position[at_risk]
        exposure = exposures.at(position, month[sample].astype(float) + 0.5)
        mean = exposure * positions.severities.mean[position]
        if positions.counts_obligors:
            mean /= np.maximum(sum_by(sample, mean), 1)[sample]
        yield _MonthlyLosses(part, samples, span, sample, position, exposure, mean)


def _span_losses(positions: ValuedPositions, spans: DefaultSpans, is_random: bool) -> Floats:
    """Rows with the obligor's mean loss from a default in each span and, if `is_random`, with that
    loss's variance, its smallest value and its largest.
    """
    found = np.zeros((4 if is_random else 1, len(spans)))
    for losses in _monthly_losses(positions, spans):
        if not is_random:
            total = losses.by_sample(losses.mean)
            found[0, losses.spans] = total.round() if positions.counts_obligors else total
            continue
        total, variance, low, high = _sample_laws(positions, losses)
        mean, starts = losses.by_span(total), np.cumsum(losses.samples) - losses.samples
        variance = losses.by_span(variance + (total - mean[losses.span]) ** 2)
        low, high = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
        # Where every month has the same fixed loss, averaging would only add rounding errors.
        found[:, losses.spans] = np.where(high > low, mean, low), variance * (high > low), low, high
    return found


def _sample_laws(positions: ValuedPositions, losses: _MonthlyLosses) -> Floats:
    """Rows with the obligor's mean loss in each sample, its variance, its floor and its top."""
    severities, total = positions.severities, losses.by_sample(losses.mean)
    if not severities.is_random:
        return np.array([total, np.zeros(len(total)), total, total])
    lgd, lgd_sd = severities.lgd[losses.position], severities.lgd_sd[losses.position]
    reach = losses.exposure * severities.weight[losses.position] * (lgd_sd > 0)
    low = total + losses.by_sample(np.minimum(reach, 0) - reach * lgd)
    variance, high = losses.by_sample((reach * lgd_sd) ** 2), low + losses.by_sample(np.abs(reach))
    return np.array([total, variance, low, high])


def _laws_by_month(
    positions: ValuedPositions, spans: DefaultSpans, source: Ints, entries: Ints
) -> Floats:
    """What `LossTable.monthly_losses` gives. `source` has each entry's index among the spans."""
    runs = _monthly_losses(positions, spans.take(source[entries]))
    return np.hstack([_sample_laws(positions, losses) for losses in runs])


def _moves(positions: ValuedPositions, horizon: float) -> Iterator[tuple[int, Ints, Floats]]:
    """Yield, for each rating of a migration loss: its index, the positions in other ratings that
    last beyond the horizon, and what each of them loses by moving there.
    """
    if revaluation := positions.revaluation:
        lasting, exposure = positions.outstanding(horizon)
        for destination in range(len(revaluation.prices.ratings)):
            moves = revaluation.rating[lasting] != destination
            losses = exposure * revaluation.falls(horizon, destination)[lasting]
            yield destination, lasting[moves], losses[moves]


def _migration_warnings(positions: ValuedPositions, horizon: float) -> list[ResultWarning]:
    if not positions.revaluation:
        return []
    severities = positions.severities
    in_default = np.where(severities.weight != 0, severities.lgd + severities.premium, np.inf)
    return positions.revaluation.warnings(horizon, in_default, positions.outstanding(horizon)[0])


def _allocations(
    positions: ValuedPositions, spans: DefaultSpans, horizon: float, source: Ints, is_random: bool
) -> PositionAllocations:
    """Divide each entry of the loss table among its obligor's positions.

    `source` has each entry's index among the spans, which are followed by the rating moves.
    """
    severities, owner = positions.severities, positions.obligors.obligor
    parts = [(np.zeros(0, np.int64), np.zeros(0, np.int64), *np.zeros((3, 0)))]
    held, spread = (
        np.diff(positions.obligor_start).max(initial=0),
        severities.weight * severities.lgd_sd,
    )
    by_lgd = severities.weight * severities.lgd
    for losses in _monthly_losses(positions, spans):
        span = losses.span[losses.sample]
        nth = losses.position - positions.obligor_start[owner[losses.position]]
        leader, pair = distinct(span * held + nth)
        total = losses.by_sample(losses.mean)
        surprise = (total - losses.by_span(total)[losses.span])[losses.sample]
        deviation = losses.exposure * spread[losses.position]
        columns = (
            losses.mean,
            losses.exposure * by_lgd[losses.position],
            losses.mean * surprise + deviation**2,
        )
        means = (sum_by(pair, values) / losses.samples[span[leader]] for values in columns)
        parts.append((losses.position[leader], losses.spans.start + span[leader], *means))
    done = len(spans)
    for _, movers, amounts in _moves(positions, horizon):
        leader, mover = distinct(owner[movers])
        parts.append((movers, done + mover, amounts, *np.zeros((2, len(movers)))))
        done += len(leader)
    position, origin, amount, lgd_amount, covariance = map(np.concatenate, zip(*parts, strict=True))
    entry = np.empty_like(source)
    entry[source] = np.arange(len(source))
    return PositionAllocations(
        positions.obligors.position[position],
        entry[origin],
        amount,
        lgd_amount,
        covariance if is_random else None,
    )


def _lay_out(owner: Ints, event: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Order a sparse loss table's entries, from the obligor and the event of each.

    Returns `row_obligor`, `pattern_start` and `entry_start` of a `LossTable`, and for each of its
    entries the index that it has in the arguments.
    """
    events = int(event.max(initial=0)) + 1
    by_obligor, _ = distinct(owner * events + event)
    owner, event = owner[by_obligor], event[by_obligor]
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    lengths = np.diff(starts, append=len(owner))
    signature = event[starts]
    if len(starts) < len(owner):
        marks = np.random.default_rng(0).integers(0, 2**63, events)
        _, signature = np.unique(np.add.reduceat(marks[event], starts), return_inverse=True)
    order = np.argsort(signature, kind="stable")
    pattern_start = np.flatnonzero(np.diff(signature[order], prepend=-1, append=-2))
    entry_start = np.append(0, np.cumsum(lengths[order]))
    source = by_obligor[ranges(starts[order], lengths[order])]
    return owner[starts[order]], pattern_start, entry_start, source
