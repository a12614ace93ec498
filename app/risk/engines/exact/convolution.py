"""Computing a loss distribution on an evenly spaced grid, by inverting its characteristic function.

The work is planned first, so that its cost is known before it runs. For the inversion, see Abate
and Whitt (1992), "The Fourier-series method for inverting transforms of probability distributions".
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from app.core.progress import Progress
from app.risk.engines.exact.rounding import RoundedLosses
from app.risk.engines.exact.spectrum import (
    MAX_TERMS,
    PRODUCT,
    Transform,
    add_spectra,
    euler_spectrum,
)
from app.risk.numerics import costs
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.portfolio.loss_table import LossTable

SERIES_ERROR = 1e-13
"""The error allowed in the logarithm of the characteristic function, where a series is cut off."""


@dataclass(frozen=True)
class Convolution:
    """A prepared calculation of a portfolio's loss distribution on a grid, with its estimated time.

    It convolves the obligors' losses in each scenario, and averages over the scenarios.
    """

    rounded: RoundedLosses
    transform: Transform
    live_counts: Floats
    """For each frequency, about how many scenarios have a characteristic function that is not
    negligible there."""
    frequency_seconds: Floats
    """The estimated time that `masses` spends on each frequency of the Fourier transform."""

    @property
    def seconds(self) -> float:
        """The estimated time of computing the distribution with `masses`."""
        return float(self.frequency_seconds.sum())

    @property
    def euler_seconds(self) -> float:
        """The estimated time of computing risk contributions with `euler_weights`."""
        rounded = self.rounded
        return costs.exact_euler_seconds(
            self.seconds,
            self.live_counts,
            groups=len(rounded.simple.size),
            general_entries=len(rounded.general.event),
            events=len(rounded.loss_table.events),
        )

    def masses(self, replicate: Ints, progress: Progress) -> Floats:
        """The probability of each loss on the grid, split by replicate: shape (replicates, points).

        Replicates are independent subsamples of the scenarios, and `replicate` gives each
        scenario's. The rows add up to the distribution.
        """
        lattice = self.rounded.lattice
        spectra = np.zeros((replicate.max() + 1, len(self.frequency_seconds)), complex)
        for first, last in self._bands(self.seconds, progress):
            add_spectra(self.transform, first, last, replicate, spectra)
        return np.roll(fft.irfft(spectra, lattice.size), -lattice.origin, axis=1)

    def euler_weights(self, functions: Floats, progress: Progress) -> Floats:
        """Risk contributions per unit of loss: E[X × f(total loss)] / x, shape (functions,
        entries).

        An entry is one obligor in one default or rating move. X is its realised loss, and x its
        mean loss if that event happens. `functions` has each f, such as a tail indicator, on the
        loss grid.
        """
        rounded, loss_table = self.rounded, self.rounded.loss_table
        groups, entries = len(rounded.simple.size), len(rounded.general.event)
        spectra = fft.rfft(np.roll(functions, rounded.lattice.origin, axis=1))
        spectra[:, 1:-1] *= 2
        probes: Floats = np.stack([spectra.real, spectra.imag], axis=-1) / rounded.lattice.size
        items = np.zeros((len(functions), groups + entries + 2 * len(loss_table.events)))
        for first, last in self._bands(self.euler_seconds, progress):
            live = first + np.flatnonzero(self.transform.live[first:last].any(axis=1))
            for frequency in live.tolist():
                items += probes[:, frequency] @ euler_spectrum(self.transform, frequency)
        level, slope = np.split(items[:, groups + entries :], 2, axis=1)
        steps = loss_table.amount / rounded.lattice.step
        weights = level[:, loss_table.entry_event] + slope[:, loss_table.entry_event] * steps
        weights[:, rounded.simple_entries] = items[:, rounded.simple_group]
        weights[:, rounded.general_entries] = items[:, groups : groups + entries]
        return np.where(np.abs(weights) < 1e-11, 0.0, weights)

    def within(self, scenarios: Flags) -> "Convolution":
        """A copy that sums over only the marked scenarios."""
        live = self.transform.live & scenarios
        return replace(self, transform=self.transform._replace(live=live))

    def at_mean_lgds(self) -> "Convolution":
        """A copy whose `euler_weights` give E[1(an obligor has its event) × f(total loss)].

        The original also weights each outcome by the size of that obligor's random LGD.
        """
        general = self.transform.general._replace(moment=self.transform.general.mass)
        return replace(self, transform=self.transform._replace(general=general))

    def _bands(self, seconds: float, progress: Progress) -> Iterator[tuple[int, int]]:
        """Cut the Fourier frequencies into ranges (first, end) of about equal work, and report
        progress before each. `seconds`, the estimated time of all of them, sets the number of
        ranges.
        """
        done = np.cumsum(self.frequency_seconds) / self.seconds
        cuts = int(costs.BANDS_PER_SECOND * seconds)
        ends = np.searchsorted(done, np.linspace(0, 1, cuts + 2)[1:-1])
        first = 0
        for last in (*np.unique(ends).tolist(), len(done)):
            progress(float(done[first]))
            yield first, last
            first = last


def tails_of(masses: Floats) -> Floats:
    """P(loss > x) at each grid point x, from each row of point probabilities in `masses`."""
    return np.pad(masses[:, :0:-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))


def plan_convolution(
    rounded: RoundedLosses, probabilities: Floats, weights: Floats, negligible: float
) -> Convolution:
    """Prepare the tables of a convolution, and estimate its time.

    `probabilities` has shape (scenarios, events), and `weights` are the scenarios' probabilities.
    Values of the characteristic function that weigh less than `negligible` will be skipped.
    """
    simple, general, size = rounded.simple, rounded.general, rounded.lattice.size
    histograms = rounded.histograms()
    power_sums = fft.rfft(histograms[0])
    roots = np.exp(-2j * np.pi * np.arange(size) / size)
    shift, rate = rounded.sub_unit_law(probabilities)

    # An obligor's |φ|² is at most 1 − 2 P(no event) Σ P(event) (1 − Re φ of the event's loss).
    together = power_sums.real + (fft.rfft(histograms[1]).real if len(general.event) else 0)
    decay = np.vstack([together[:, :1] - together, 1 - roots.real[: size // 2 + 1]])
    damping = np.column_stack(
        [probabilities * _no_event_chances(rounded.loss_table, probabilities), rate]
    )
    room = np.log(np.maximum(weights, 1e-300) / negligible)
    live = np.empty((len(decay.T), len(weights)), bool)
    band = max(200_000 // len(weights), 1)
    for first in range(0, len(live), band):
        np.less(decay.T[first : first + band] @ damping.T, room, out=live[first : first + band])

    members = histograms[0].sum(axis=1)
    terms, nanoseconds = _terms(rounded, probabilities, members)
    likelier = np.maximum(probabilities, 1 - probabilities)
    transform = Transform(
        simple=simple,
        general=general,
        roots=roots,
        power_sums=power_sums,
        total_steps=(histograms[0] @ np.arange(size) % size).astype(np.int64),
        probabilities=np.ascontiguousarray(probabilities),
        terms=np.ascontiguousarray(terms),
        max_terms=terms.max(axis=0).clip(0),
        constant=(np.log(likelier) * (terms > 0)) @ members,
        sub_unit_shift=shift,
        sub_unit_rate=rate,
        weights=np.ascontiguousarray(weights),
        live=live,
    )
    # In a large table, every seventh scenario and frequency is enough to estimate the cost.
    stride = 1 + 6 * (min(live.shape) > 256)
    counts = live[:, ::stride].sum(axis=1) * float(stride)
    by_scenario = costs.characteristic_value_nanoseconds(
        nanoseconds, len(general.event), len(general.members)
    )
    typical = np.average(by_scenario, weights=live[::stride].sum(axis=0) + 1e-9)
    seconds = costs.frequency_seconds(
        counts, typical, len(general.size), transform.max_terms.sum(), len(weights)
    )
    return Convolution(rounded, transform, counts, seconds)


def _no_event_chances(loss_table: LossTable, probabilities: Floats) -> Floats:
    """A lower bound on the probability that an obligor neither defaults nor migrates.

    The shape is (scenarios, events). Each value is the minimum over the obligors that can have that
    event.
    """
    by_event = loss_table.patterns.tocsc()
    any_event = (loss_table.patterns @ probabilities.T)[by_event.indices]
    return np.maximum(1 - np.maximum.reduceat(any_event, by_event.indptr[:-1]).T, 0)


def _terms(rounded: RoundedLosses, probabilities: Floats, members: Floats) -> tuple[Ints, Floats]:
    """Choose the faster way to get the characteristic function of the obligors that share an event:
    a power series for its logarithm, or the direct product of their factors.

    Returns two arrays by (scenario, event): the number of terms (`PRODUCT` for the product, and 0
    if there is nothing to compute), and the nanoseconds that each frequency then takes.
    """
    simple = rounded.simple
    rarer = np.minimum(probabilities, 1 - probabilities)
    odds = np.clip(rarer / (1 - rarer), 1e-300, 0.999)
    # The terms beyond the k-th sum to less than n r^(k+1) / (1 − r).
    needed = np.log(SERIES_ERROR * (1 - odds) / np.maximum(members, 1))
    terms = np.maximum(np.ceil(needed / np.log(odds)) - 1, 1)
    by_group = costs.product_nanoseconds(simple.members)
    product = np.diff(np.append(0, np.cumsum(by_group))[simple.start])
    series = np.where(terms <= MAX_TERMS, costs.series_nanoseconds(terms), np.inf)
    active = (probabilities > 0) & (members > 0)
    chosen = np.where(series < product, terms, PRODUCT) * active
    return chosen.astype(np.int64), np.minimum(series, product) * active
