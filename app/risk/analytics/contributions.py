"""Euler contributions: how much of a portfolio's risk measures is due to each position.

A position's contribution is its expected loss given a total loss at VaR, or beyond VaR for the
expected shortfall. See Tasche (2007), "Capital allocation to business units and sub-portfolios: the
Euler principle".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.engines.cyclical_moments import CyclicalMoments
from app.risk.engines.moments import EventMoments
from app.risk.measures.contribution_intervals import ContributionErrors
from app.risk.measures.distribution import normal_density
from app.risk.measures.estimate import EulerWeights, WeightErrors
from app.risk.measures.loss_measures import MOMENTS, LossMeasures, MeasureAt
from app.risk.measures.tail_risk import TailRisk
from app.risk.numerics.arrays import Floats, sum_by
from app.risk.portfolio.loss_table import LossTable

LARGE_LEFTOVER = 0.1
"""A warning is given if the contributions to a VaR or shortfall, before they are rescaled, miss its
value by more than this fraction of their absolute sum.
"""
FEW_LOSSES = 10
"""A VaR below so many typical losses is too lumpy for its sampled contributions to be trusted."""


@dataclass(frozen=True)
class PositionContributions:
    """Each position's part of each risk measure, in the portfolio's currency."""

    amounts: dict[MeasureAt, Floats]
    errors: ContributionErrors | None
    """Present if anything was sampled."""
    warnings: list[ResultWarning]


def position_contributions(
    moments: EventMoments, positions: int, tail: EulerWeights, measures: LossMeasures, scale: float
) -> PositionContributions:
    """Allocate the `measures` to the portfolio's positions, and warn if that is rough.

    `scale` is the loss table's unit in the portfolio's currency. The amounts add up to their total:
    any residual from a loss grid or from sampling is spread as `_Allocator.fractions` says.
    """
    figures, allocator = measures.additive_figures(), _Allocator(moments, positions, tail)
    shares = np.vstack([allocator.of_moments(), allocator.of_tail(tail)])
    unseen = (shares[len(MOMENTS) :] == 0) & (shares[0] != 0)
    expected, fractions, worst = shares[0].copy(), np.empty_like(shares), 0.0
    leftovers = np.array(list(figures.values())) / scale - shares.sum(axis=1)
    for index, (figure, total) in enumerate(figures.items()):
        own, in_tail = shares[index], figure.measure not in MOMENTS
        basis, leftover = own if own.any() else expected, leftovers[index]
        if in_tail and total and abs(leftover) > LARGE_LEFTOVER * np.abs(basis).sum():
            worst = max(worst, abs(leftover * scale / total))
        fractions[index] = allocator.fractions(basis, in_tail)
        if total == 0 and moments.loss_table.bounds[0] == 0:
            own[allocator.unhedged(own) > 0] = 0
        else:
            own += leftover * fractions[index]

    errors = None
    if tail.errors:
        tails = np.tile([1 - risk.confidence for risk in measures.tail_risks], 2)
        # Half of what three more draws could have added, since an interval spans two errors.
        reach = np.minimum(1.5 / (tail.errors.draws * tails), 1)[:, None]
        missed = [unseen * expected * reach] if unseen.any() else []
        fractions = fractions[len(MOMENTS) :]
        parts = partial(_error_parts, allocator, tail.errors, fractions, missed)
        # The engine's own sum is a second estimate of the total, which the intervals must reach.
        margins = np.maximum(
            _margins(measures) / scale, np.outer([1, -1], leftovers[len(MOMENTS) :])
        )
        errors = ContributionErrors(
            parts, tail.errors.replicates, fractions, margins, allocator.limits, scale
        )
    shares *= scale
    amounts = dict(zip(figures, shares, strict=True))
    doubts = list(_reasons_for_doubt(moments, measures, scale, worst, tail.errors is not None))
    warnings = [ResultWarning(WarningCode.CONTRIBUTIONS_ROUGH, " ".join(doubts))] if doubts else []
    return PositionContributions(amounts, errors, warnings)


def _reasons_for_doubt(
    moments: EventMoments, measures: LossMeasures, scale: float, leftover: float, is_sampled: bool
) -> Iterator[str]:
    """Sentences on why contributions to VaR or shortfall may be off by more than any intervals say.

    `leftover` is the largest fraction of a total that had to be spread, or 0 if all were small.
    """
    table, risks = moments.loss_table, measures.tail_risks
    if leftover:
        yield (
            f"The contributions to a VaR or shortfall missed its total by {leftover:.0%}, which was"
            " spread in proportion. They are rough: use more paths, or `exact`, and prefer the"
            " shortfall's."
        )
    chances = moments.mean_weights() * table.entry_count
    # The size of the loss to which a unit of the expected loss belongs, on average.
    typical = scale * (chances @ table.squares) / (chances @ np.abs(table.amount) or 1)
    lumpy = [risk.confidence for risk in risks if 0 < abs(risk.var) < FEW_LOSSES * typical]
    if is_sampled and lumpy:
        yield (
            f"Few losses make up the VaR up to the level {max(lumpy):.6g}. Its contributions are"
            " means over a band around it, and those at the very VaR can lie outside their"
            " intervals. Prefer the shortfall's."
        )
    if table.random is not None:
        several = np.diff(table.positions.obligor_start)[table.row_obligor[table.entry_row]] > 1
        shared = several & (table.entry_months > 1)
        deviation = scale * np.sqrt(table.random.variance[shared])
        if any(_shapes_tail(deviation, chances[shared], risk) for risk in risks):
            yield (
                "A large obligor has positions whose exposures change within a period. Its own"
                " contributions to VaR and shortfall hold, but their division among its positions"
                " is approximate."
            )


def _shapes_tail(deviation: Floats, chances: Floats, risk: TailRisk) -> bool:
    """Whether a loss that is not too rare varies by over half the mean excess over VaR."""
    is_wide = deviation > (risk.expected_shortfall - risk.var) / 2
    return bool((is_wide & (chances > (1 - risk.confidence) / 10)).any())


class _Allocator:
    """Turns contributions per unit of each (obligor, event) loss into amounts by position."""

    def __init__(self, moments: EventMoments, positions: int, tail: EulerWeights) -> None:
        self._moments, table = moments, moments.loss_table
        allocations, obligors = table.allocations, table.obligors
        members = table.entry_count[allocations.entry]
        places, shape = (allocations.position, allocations.entry), (positions, len(table.amount))
        self._amounts = sparse.csr_array((allocations.amount * members, places), shape)
        self._lgd_parts = None
        if tail.chances is not None and table.random is not None:
            self._lgd_parts = sparse.csr_array((_lgd_parts(table) * members, places), shape)
        by_node = moments.cyclical.allocated if isinstance(moments, CyclicalMoments) else ()
        self._sensitivities = [
            sparse.csr_array((each * members, places), shape) for each in by_node
        ]
        self._owner = np.full(positions, len(obligors.count))
        self._owner[obligors.position] = obligors.obligor
        self.limits = _limits(table, positions, bool(self._sensitivities))
        self._pd_ratio = self._tail_pd_ratio = None
        if obligors.pd_ratio is not None:
            self._pd_ratio = np.append(obligors.pd_ratio, 1)[self._owner]
            self._tail_pd_ratio = _tail_pd_ratios(moments, tail)[:, self._owner]

    def of_moments(self) -> Floats:
        """The contributions to the expected loss and to the standard deviation, as two rows."""
        weights = self._moments.euler_weights(with_chances=self._lgd_parts is not None)
        return self._allocate(weights, self._pd_ratio)

    def of_tail(self, tail: EulerWeights) -> Floats:
        """The contributions with these weights, by (VaR or shortfall, position)."""
        return self._allocate(tail, self._tail_pd_ratio)

    def unhedged(self, shares: Floats) -> Floats:
        """For each position, its obligor's net contribution over the sum of the absolute ones."""
        net, gross = (sum_by(self._owner, each) for each in (shares, np.abs(shares)))
        ratio = np.abs(net) / np.where(gross > 0, gross, 1)
        return np.where(ratio > 1e-9, ratio, 0)[self._owner]

    def fractions(self, shares: Floats, in_tail: bool) -> Floats:
        """The fraction of a total's residual or error that each position takes.

        Obligors take it in proportion to their net contribution without its sign, so a perfect
        hedge stays perfect. In the tail, a position near its largest loss or gain takes little.
        """
        sizes = np.abs(shares)
        if in_tail:
            limit = np.maximum(np.where(shares < 0, -self.limits[0], self.limits[1]), 1e-300)
            sizes *= np.maximum(1 - np.minimum(sizes, limit) / limit, 0.01)
        if self.limits[0].any() and (net := sizes * self.unhedged(shares)).any():
            sizes = net
        return sizes / (sizes.sum() or 1)

    def _allocate(self, unit: EulerWeights, pd_ratio: Floats | None) -> Floats:
        if unit.chances is None or self._lgd_parts is None:
            shares = self._amounts @ unit.weights.T
        else:
            shares = self._amounts @ unit.chances.T
            shares += self._lgd_parts @ (unit.weights - unit.chances).T
        if unit.rises is not None:
            shares += sum(
                each @ rise.T for each, rise in zip(self._sensitivities, unit.rises, strict=True)
            )
        shares = np.ascontiguousarray(shares.T)
        return shares if pd_ratio is None else np.multiply(shares, pd_ratio, out=shares)


def _lgd_parts(table: LossTable) -> Floats:
    """The amounts by which the effect of an obligor's random LGDs is divided among its positions.

    For each position and event, it is the obligor's mean loss times the position's fraction of that
    loss's variance. A position with a fixed LGD gets 0.
    """
    allocations = table.allocations
    assert table.random is not None
    assert allocations.covariance is not None
    variance = np.where(table.random.variance > 0, table.random.variance, np.inf)
    return allocations.covariance * (table.amount / variance)[allocations.entry]


def _limits(table: LossTable, positions: int, is_cyclical: bool) -> Floats:
    """The smallest and the largest loss that each position can have: shape (2, positions)."""
    allocations, obligors, limits = table.allocations, table.obligors, np.zeros((2, positions))
    if allocations.covariance is not None or is_cyclical:
        severities, varies = table.positions.severities, np.full(positions, is_cyclical)
        if allocations.covariance is not None:
            varies[allocations.position[allocations.covariance != 0]] = True
        lgds = np.where((severities.lgd_sd > 0) | is_cyclical, [[0], [1]], severities.lgd)
        ends = (lgds + severities.premium) * severities.weight * table.positions.exposures.peaks()
        ends *= varies[obligors.position]
        limits[:, obligors.position] = ends.min(axis=0, initial=0), ends.max(axis=0, initial=0)
    np.minimum.at(limits[0], allocations.position, allocations.amount)
    np.maximum.at(limits[1], allocations.position, allocations.amount)
    limits[:, obligors.position] *= obligors.count[obligors.obligor]
    return limits


def _tail_pd_ratios(moments: EventMoments, tail: EulerWeights) -> Floats:
    """Each obligor's chance of default in the tail at its own PD, over that at its cell's PD.

    A bad scenario moves nearly equal PDs by about the same distance on the probit scale, so they
    differ by less there than they do on average. The shape is (VaR or shortfall, obligors + 1), and
    the last column, of ones, serves the positions that are not at risk.
    """
    table, obligors = moments.loss_table, moments.loss_table.obligors
    assert obligors.pd_ratio is not None
    ratios = np.tile(np.append(obligors.pd_ratio, 1), (len(tail.weights), 1))
    obligor, starts = table.row_obligor, table.entry_start[:-1]
    pd = obligors.own_pd[obligor].clip(1e-12, 1 - 1e-6)
    usual = np.add.reduceat(moments.mean_weights(), starts).clip(1e-300)
    later_years = np.maximum(usual / pd - 1, 0)

    def steepness(chance: Floats) -> Floats:
        return normal_density(ndtri(chance)) / chance

    usual_steepness = steepness(pd)
    for row, chances in zip(
        ratios, tail.weights if tail.chances is None else tail.chances, strict=True
    ):
        yearly = (pd * (np.add.reduceat(chances, starts) / usual)).clip(1e-12, 1 - 1e-6)
        # An obligor that is likelier to default early is less often there to default later.
        row[obligor] **= steepness(yearly) / usual_steepness * (1 - yearly) ** (later_years / 2)
    return ratios


def _margins(measures: LossMeasures) -> Floats:
    """How far each VaR's and shortfall's interval reaches below and above it, as two rows."""
    risks = measures.tail_risks
    totals = [risk.var for risk in risks] + [risk.expected_shortfall for risk in risks]
    ends = [risk.var_interval for risk in risks]
    ends += [risk.expected_shortfall_interval for risk in risks]
    return np.abs(np.array(ends).T - totals)


def _error_parts(
    allocator: _Allocator, errors: WeightErrors, fractions: Floats, missed: list[Floats]
) -> Iterator[Floats]:
    """The field `parts` of `ContributionErrors`. `missed` has the error of any positions that no
    draw told anything about.
    """
    for part in chain(map(allocator.of_tail, errors.parts()), missed):
        # What an error adds to the total was taken back when the residual was spread.
        for row, borne in zip(part, fractions, strict=True):
            row -= borne * row.sum()
        yield part
