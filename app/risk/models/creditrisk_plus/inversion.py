"""The loss distribution on one even grid (a lattice), by an FFT of its generating function.

An FFT wraps the probability beyond the lattice around to its start. A *whole* lattice is so long
that there is none to speak of. A *damped* lattice covers only the lower losses, more finely. It
inverts the probabilities times a falling exponential, which shrinks what wraps around.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.sparse import csr_array

from app.risk.models.creditrisk_plus.atoms import Atoms
from app.risk.models.creditrisk_plus.intensities import Intensities, Sector
from app.risk.numerics.arrays import Flags, Floats, Ints, distinct, sum_by

Spectrum = NDArray[np.complex128]

DAMPING = 16.0
"""Over a damped lattice the exponential falls by exp(−this). Undoing it magnifies rounding errors,
so only the lattice's first half is used."""


@dataclass(frozen=True)
class LossGrid:
    """The losses (origin + k) × step, for k below `size`."""

    step: float
    size: int
    origin: int
    is_exact: bool
    """Whether every loss that matters is a whole number of steps, so that nothing is rounded."""
    top: float = np.inf
    """The largest loss for which a damped lattice is used. It is infinite for a whole one."""

    @property
    def damping(self) -> float:
        """The exponential's rate for each step."""
        return DAMPING / self.size if self.top < np.inf else 0.0

    @property
    def losses(self) -> Floats:
        return (self.origin + np.arange(self.size, dtype=float)) * self.step

    def index(self, loss: float) -> int:
        return round(loss / self.step) - self.origin


@dataclass(frozen=True)
class LatticeLaw:
    """A loss distribution at each point of a lattice."""

    mass: Floats
    tail: Floats
    """P(L > loss)."""
    is_possible: Flags
    """Whether `mass` is more than the FFT's rounding error."""


class Inversion:
    """A portfolio's loss on one lattice.

    Each obligor's loss is split between the two nearest points, which keeps its mean.
    """

    def __init__(self, intensities: Intensities, atoms: Atoms, lattice: LossGrid) -> None:
        self.intensities, self.lattice = intensities, lattice
        size, rates = lattice.size, atoms.each(intensities.total) * atoms.mass
        steps = np.clip(atoms.loss / lattice.step, -size, size)
        steps = np.rint(steps) if lattice.is_exact else steps
        below = np.floor(steps)
        above, is_beyond = steps - below, np.abs(steps) == size
        self.added_variance = float(rates @ (above * (1 - above))) * lattice.step**2
        """By how much the rounding raises the variance of the portfolio's loss."""
        self._mean_beyond = float(rates @ (atoms.loss * (steps == size)))

        points = np.minimum(below.astype(np.int64)[:, None] + [0, 1], size)
        sample, column = distinct(points.ravel() + size)
        self.points: Ints = points.ravel()[sample]
        """The rounded losses in steps, increasing. ±`size` stands for any beyond the lattice."""
        masses = atoms.mass[:, None] * np.column_stack([1 - above, above])
        amounts = masses * np.where(is_beyond[:, None], atoms.loss[:, None], points * lattice.step)
        shape = (len(intensities.total), len(sample))
        self.masses = csr_array((masses.ravel(), column, 2 * atoms.start), shape)
        """For each entry, the probability of each of `points`, given its default."""
        self.amounts = csr_array((amounts.ravel(), column, 2 * atoms.start), shape)
        """`masses` times the losses."""

        self._log_spectrum = np.zeros(size // 2 + 1, complex)
        for sector, exponent in self._exponents():
            self._log_spectrum += _gamma_mixed(exponent, intensities.variances[sector.index])
        self.law = self._inverted(self._log_spectrum)

    @cached_property
    def excess(self) -> Floats:
        """E[(L − loss)⁺] at each point."""
        lattice, tail = self.lattice, self.law.tail
        if not lattice.damping:
            return np.cumsum(tail[::-1])[::-1] * lattice.step + self._mean_beyond
        return self.intensities.mean - lattice.losses[0] - (np.cumsum(tail) - tail) * lattice.step

    def laws_given_default(self) -> Iterator[tuple[Sector, LatticeLaw]]:
        """Yield each sector, and the law of all other losses given a default in it. That is the
        portfolio's law, with the shape of the sector's gamma factor raised by 1.
        """
        spectrum = np.exp(self._log_spectrum + self.lattice.damping * self.lattice.origin)
        for sector, exponent in self._exponents():
            variance, law = self.intensities.variances[sector.index], self.law
            if variance:
                law = self._law_of(fft.irfft(spectrum / (1 - variance * exponent)))
            yield sector, law

    def _exponents(self) -> Iterator[tuple[Sector, Spectrum]]:
        """Yield each sector, and its Σ intensity × (z^loss − 1) on the circle.

        That is found as (z − 1) times the transform of the intensities' tail sums, in which nothing
        cancels however many defaults there are.
        """
        size, damping, points = self.lattice.size, self.lattice.damping, self.points
        rise = np.expm1(-damping - 2j * np.pi * np.arange(size // 2 + 1) / size)
        decay = np.exp(-damping * np.arange(size))
        within = np.abs(points) < size
        losses, gains = (np.flatnonzero(within & side) for side in (points > 0, points < 0))
        for sector in self.intensities.sectors():
            by_point = sector.rates @ sector.rows(self.masses)
            tails = np.cumsum(sum_by(size - points[losses], by_point[losses], size))[::-1] * decay
            if len(gains):
                heads = np.cumsum(sum_by(size + points[gains], by_point[gains], size))
                tails -= heads * decay * np.exp(damping * size)
            # A loss beyond the lattice takes its probability off the lattice.
            yield sector, rise * fft.rfft(tails) - by_point[~within].sum()

    def _inverted(self, log_spectrum: Spectrum) -> LatticeLaw:
        if self.lattice.damping or self.intensities.total.sum() > 1:
            shift = self.lattice.damping * self.lattice.origin
            return self._law_of(fft.irfft(np.exp(log_spectrum + shift)))
        # With few defaults, the rounding error of the mass at 0 could hide all the others.
        mass = fft.irfft(np.expm1(log_spectrum))
        mass[0] += 1
        return self._law_of(mass)

    def _law_of(self, wrapped: Floats) -> LatticeLaw:
        lattice = self.lattice
        mass = np.roll(wrapped, -lattice.origin % lattice.size)
        is_possible = mass > 4 * max(-mass.min(), 0)
        if not lattice.damping:
            return LatticeLaw(mass, np.append(np.cumsum(mass[:0:-1])[::-1], 0), is_possible)
        mass *= np.exp(lattice.damping * np.arange(lattice.size))
        return LatticeLaw(mass, 1 - np.cumsum(mass), is_possible)


def _gamma_mixed(exponent: Spectrum, variance: float) -> Spectrum:
    """−ln(1 − variance × exponent) / variance. NumPy's complex `log1p` loses small arguments."""
    if not variance:
        return exponent
    real, imaginary = -variance * exponent.real, -variance * exponent.imag
    modulus = np.log1p(real * (2 + real) + imaginary**2) / 2
    return (modulus + 1j * np.arctan2(imaginary, 1 + real)) * (-1 / variance)
