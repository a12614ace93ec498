"""Euler contributions under CreditRisk+, by position and by sector.

Given one more default in sector k, the other losses have the portfolio's law with the shape of that
sector's gamma factor raised by 1. A default of size x at the intensity λ in that sector therefore
adds λ x P_k(L = v − x) to E[L; L = v], and likewise beyond v. This is Tasche's result.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from app.risk.measures.loss_measures import LossMeasures, Measure, MeasureAt
from app.risk.measures.tail_risk import TailRisk
from app.risk.models.creditrisk_plus.intensities import Intensities
from app.risk.models.creditrisk_plus.inversion import Inversion
from app.risk.models.creditrisk_plus.refinement import RefinedLoss
from app.risk.numerics.arrays import Floats, Ints, sum_by
from app.risk.portfolio.loss_table import LossTable

MAX_BAND = 0.05
"""The farthest that a band around a VaR reaches, as a fraction of that VaR."""


@dataclass(frozen=True)
class EntryContributions:
    """What the entries of a loss table, and the sectors, add to one figure."""

    amount: Floats
    """Each entry's contribution."""
    per_unit: Floats
    """What each entry's contribution would gain from a unit of loss that comes with its default."""
    by_sector: Floats
    """The contribution of the defaults that each sector causes. Specific risk comes last."""


def entry_contributions(
    loss: RefinedLoss, measures: LossMeasures
) -> dict[MeasureAt, EntryContributions]:
    """The contributions to each of the `additive_figures`. `measures` are in the table's units."""
    found = _to_moments(loss.intensities)
    by_inversion: dict[Inversion, dict[int, TailRisk]] = {}
    for index, risk in enumerate(measures.tail_risks):
        by_inversion.setdefault(loss.inversion_at(risk.var), {})[index] = risk
    for inversion, risks in by_inversion.items():
        found |= _to_tails(inversion, risks, [band(loss, risk.var) for risk in risks.values()])
    return {figure: found[figure] for figure in measures.additive_figures()}


def band(loss: RefinedLoss, var: float) -> int:
    """Over how many lattice points on each side of a VaR its contributions are averaged.

    It is 0 unless LGDs are cut into bins. A single point would favour the obligors whose bins
    happen to fall on it.
    """
    within_reach = np.abs(loss.intensities.table.amount) <= 10 * abs(var)
    reach = min(2 * loss.atoms.bin_width[within_reach].max(initial=0), MAX_BAND * abs(var))
    return 2 * round(reach / loss.inversion_at(var).lattice.step / 2)


def position_contributions(
    table: LossTable, figures: Mapping[MeasureAt, EntryContributions], positions: int
) -> dict[MeasureAt, Floats]:
    """Divide the entries' contributions among all the portfolio's positions.

    Each position gets its mean loss times `per_unit`. What remains comes from the loss being random
    or rounded, and goes by the positions' covariances with their obligor's loss, or by their sizes.
    """
    parts, entries = table.allocations, len(table.amount)
    share = np.abs(parts.amount)
    if table.random and parts.covariance is not None:
        share = np.where(table.random.variance[parts.entry] > 0, parts.covariance, share)
    total = sum_by(parts.entry, share, entries)[parts.entry]
    share = np.divide(share, total, out=np.zeros(len(share)), where=total != 0)
    found = {}
    for figure, each in figures.items():
        rest = each.amount - table.amount * each.per_unit
        amounts = parts.amount * each.per_unit[parts.entry] + share * rest[parts.entry]
        found[figure] = sum_by(parts.position, amounts, positions)
    return found


def _to_moments(intensities: Intensities) -> dict[MeasureAt, EntryContributions]:
    table, total = intensities.table, intensities.total
    deviation = intensities.standard_deviation or 1.0
    systematic = intensities.by_sector @ (intensities.variances * intensities.sector_means)
    return {
        MeasureAt(Measure.EXPECTED_LOSS): EntryContributions(
            total * table.amount, total, intensities.sector_means
        ),
        MeasureAt(Measure.STANDARD_DEVIATION): EntryContributions(
            (total * table.squares + systematic * table.amount) / deviation,
            (total * table.amount + systematic) / deviation,
            intensities.sector_loss_variances / deviation,
        ),
    }


def _to_tails(
    inversion: Inversion, risks: Mapping[int, TailRisk], bands: Sequence[int]
) -> dict[MeasureAt, EntryContributions]:
    """The contributions to the VaRs that lie on one lattice, and to their shortfalls."""
    intensities, law = inversion.intensities, inversion.law
    at = np.array([inversion.lattice.index(risk.var) for risk in risks.values()])
    tails = np.array([1 - risk.confidence for risk in risks.values()])
    rest = at - inversion.points[:, None]
    # The shortfall takes as much of the probability at VaR as its tail lacks.
    lacking = (tails - law.tail[at]) / law.mass[at]
    at_var = np.array([_mass_near(inversion, *each) for each in zip(at, bands, strict=True)])
    amount, per_unit = np.zeros((2, len(intensities.total), 2 * len(at)))
    by_sector = np.zeros((len(intensities.variances), 2 * len(at)))
    for sector, others in inversion.laws_given_default():
        mass, tail = others.mass * others.is_possible, others.tail.clip(0, 1)
        near = [_read(_averaged(mass, each), rest[:, k] + each, 0) for k, each in enumerate(bands)]
        beyond = _read(tail, rest, 1) + _read(mass, rest, 0) * lacking
        weights = np.hstack([np.transpose(near) / at_var, beyond / tails])
        own, rates = sector.rows(inversion.amounts) @ weights, sector.rates[:, None]
        amount[sector.entries] += rates * own
        per_unit[sector.entries] += rates * (sector.rows(inversion.masses) @ weights)
        by_sector[sector.index] = sector.rates @ own
    measures = (Measure.VAR, Measure.EXPECTED_SHORTFALL)
    figures = [MeasureAt(measure, index) for measure in measures for index in risks]
    return dict(
        zip(figures, map(EntryContributions, amount.T, per_unit.T, by_sector.T), strict=True)
    )


def _mass_near(inversion: Inversion, at: int, band: int) -> float:
    """The probability at a VaR. Over a band it is weighted by the loss, so that the contributions
    add up to the VaR and not to the band's mean.
    """
    mass, losses = inversion.law.mass, inversion.lattice.losses
    return float(_averaged(mass * losses, band)[at + band] / losses[at] if band else mass[at])


def _averaged(values: Floats, band: int) -> Floats:
    """Means over `band` points on each side, an even number, with triangular weights. They
    start `band` points before the values.
    """
    values = np.pad(values, band)
    for _ in range(2 if band else 0):
        values = uniform_filter1d(values, band + 1, mode="constant")
    return values


def _read(values: Floats, index: Ints, below: float) -> Floats:
    """Values at lattice points. They are `below` before the lattice, and 0 after it."""
    padded = np.pad(values, 1, constant_values=(below, 0))
    return padded[np.clip(index + 1, 0, len(padded) - 1)]
