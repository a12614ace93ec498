"""Compiled loops that evaluate the portfolio loss's characteristic function at each frequency.

Take n obligors that each default with probability p, and lose l grid steps. With u a root of unity,
they add Σ ln(1 − p + p uˡ) to the function's logarithm. In the odds r = p / (1 − p), that is the
series n ln(1 − p) + Σ_k (−1)^(k−1) rᵏ P(uᵏ) / k. One FFT gives P(u) = Σ uˡ for all scenarios, so
the cost does not grow with n. Above p = ½ the series runs in 1 / r. Near ½ it converges too slowly,
and the obligors' factors are multiplied directly.

*Simple* obligors have one possible loss, *general* ones several, and *sub-unit* ones lose less than
one grid step.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.risk.engines.exact.rounding import GeneralObligors, SimpleObligors
from app.risk.numerics.arrays import Flags, Floats, Ints, kernel

Complexes = NDArray[np.complex128]

MAX_TERMS = 200
"""The most terms of the power series for the logarithm of the characteristic function."""
PRODUCT = -1
"""A marker in place of a number of series terms. It means that the obligors' characteristic
functions are multiplied directly, instead of summing a power series for the product's logarithm.
"""


class Transform(NamedTuple):
    """The arrays from which the kernels evaluate the loss's characteristic function."""

    simple: SimpleObligors
    general: GeneralObligors
    roots: Complexes
    """The roots of unity exp(−2πik / n), for a lattice of n points."""
    power_sums: Complexes
    """By (event, frequency), the Fourier transform of the histogram of losses in that event (a kind
    of default). It counts only the obligors that have one possible loss.
    """
    total_steps: Ints
    """For each event (a kind of default), the total loss if it hits all its obligors that have one
    possible loss. It is in grid steps, modulo the number of grid points.
    """
    probabilities: Floats
    """The probability of each of the loss table's events: shape (scenarios, events)."""
    terms: Ints
    """By (scenario, event), how many terms to sum of the power series for the log characteristic
    function. `PRODUCT` means to multiply the obligors' factors instead, and 0 that there is no
    loss.
    """
    max_terms: Ints
    """For each event (a kind of default), the most terms that any scenario needs of the power
    series for the log characteristic function.
    """
    constant: Floats
    """By scenario, the part of the log characteristic function that is the same at every
    frequency."""
    sub_unit_shift: Floats
    """For each scenario, the constant c, in grid steps, where the total of all losses under one
    grid step is approximated as c + a Poisson variable.
    """
    sub_unit_rate: Floats
    """For each scenario, the Poisson mean, where the total of all losses under one grid step is
    approximated as a constant + a Poisson number of steps.
    """
    weights: Floats
    """Each scenario's probability."""
    live: Flags
    """By (frequency, scenario), whether to compute the characteristic function. It is False where a
    bound shows that the value is negligible.
    """


@kernel
def add_spectra(
    transform: Transform, first: int, last: int, replicate: Ints, out: Complexes
) -> None:
    """Add each scenario's characteristic function, times its probability, to `out`.

    `out` has shape (replicates, frequencies), and `replicate` is each scenario's row. Only the
    frequencies from `first` up to, but not including, `last` are computed.
    """
    for frequency in range(first, last):
        scenarios = _live_scenarios(transform.live[frequency])
        if len(scenarios):
            entries = _entry_values(
                transform.general, transform.general.mass, transform.roots, frequency
            )
            values = _weighted_values(transform, frequency, scenarios, entries)
            for index in range(len(scenarios)):
                out[replicate[scenarios[index]], frequency] += values[index]


@kernel
def euler_spectrum(transform: Transform, frequency: int) -> Floats:
    """The Fourier transform, at one frequency, from which risk contributions are read.

    Each column holds the real and imaginary part of E[u^(total loss) × 1(an obligor has its
    event)], with u the frequency's root of unity. There is a column for each group of equal
    obligors with one possible loss, then for each event of the other obligors. Obligors that lose
    under one grid step share two last columns for each event: the value at a loss of zero, and its
    slope in the loss.
    """
    simple, general, mask = transform.simple, transform.general, len(transform.roots) - 1
    groups, events = len(simple.size), transform.probabilities.shape[1]
    sub_unit = groups + len(general.event)
    sums, roots = np.zeros((2, sub_unit + 2 * events)), np.zeros((2, groups))
    scenarios = _live_scenarios(transform.live[frequency])
    entries = _entry_values(general, general.mass, transform.roots, frequency)
    moments = _entry_values(general, general.moment, transform.roots, frequency)
    values = _weighted_values(transform, frequency, scenarios, entries)
    for group in range(groups):
        _add(roots, group, transform.roots[(frequency * simple.size[group]) & mask])
    for index in range(len(scenarios)):
        chances, value = transform.probabilities[scenarios[index]], values[index]
        for event in range(events):
            p, first, last = chances[event], simple.start[event], simple.start[event + 1]
            _divide_out(p, value * p, roots, np.uint64(first), np.uint64(last), sums)
            _add(sums, sub_unit + event, value * p)
            _add(
                sums,
                sub_unit + events + event,
                value * p * (1 - p) * (transform.roots[frequency] - 1),
            )
        for row in range(len(general.members)):
            first, last = general.entry_start[row], general.entry_start[row + 1]
            own = _row_value(first, last, general.event, chances, entries)
            others = value * own.conjugate() * (1 / max(own.real**2 + own.imag**2, 1e-200))
            for entry in range(first, last):
                _add(sums, groups + entry, others * chances[general.event[entry]] * moments[entry])
    return sums


@kernel
def _add(parts: Floats, index: int, value: complex) -> None:
    """Add a complex number to a column of `parts`, whose rows are real and imaginary parts."""
    parts[0, index] += value.real
    parts[1, index] += value.imag


@kernel
def _divide_out(
    p: float, value: complex, roots: Floats, first: np.uint64, last: np.uint64, sums: Floats
) -> None:
    """Add value × u / (1 − p + p u) to `sums`, for each root u in the columns `first` up to `last`.

    This turns the characteristic function of an obligor with PD p into that of its certain default.
    Both `roots` and `sums` have a row of real parts and a row of imaginary parts.
    """
    q, cosines, sines, real, imaginary = 1 - p, roots[0], roots[1], sums[0], sums[1]
    for group in range(first, last):
        inverse = 1 / ((q - p) * (q - p) + 2 * p * q * (1 + cosines[group]))
        x, y = (q * cosines[group] + p) * inverse, q * sines[group] * inverse
        real[group] += value.real * x - value.imag * y
        imaginary[group] += value.real * y + value.imag * x


@kernel
def _live_scenarios(live: Flags) -> Ints:
    scenarios, count = np.zeros(len(live), np.int64), 0
    for scenario in range(len(live)):
        scenarios[count] = scenario
        count += live[scenario]
    return scenarios[:count]


@kernel
def _entry_values(
    general: GeneralObligors, masses: Floats, roots: Complexes, frequency: int
) -> Complexes:
    """The characteristic function, at one frequency, of each obligor's loss given each of its
    events.

    It covers the obligors in `general`. `masses` weights the grid points that each loss can take.
    """
    values, mask = np.empty(len(general.event), np.complex128), len(roots) - 1
    for entry in range(len(values)):
        real, imaginary = 0.0, 0.0
        for atom in range(general.atom_start[entry], general.atom_start[entry + 1]):
            root = roots[np.uint64((frequency * general.size[atom]) & mask)]
            real, imaginary = real + masses[atom] * root.real, imaginary + masses[atom] * root.imag
        values[entry] = complex(real, imaginary)
    return values


@kernel
def _row_value(first: int, last: int, event: Ints, chances: Floats, entries: Complexes) -> complex:
    """The characteristic function of one obligor's loss: 1 + Σ p (φ − 1) over its possible events.

    Those are `first` up to `last`. Event i has p = chances[event[i]], and φ = entries[i] is the
    characteristic function of the loss given that event.
    """
    real, imaginary = 1.0, 0.0
    for entry in range(np.uint64(first), np.uint64(last)):
        chance = chances[np.uint64(event[entry])]
        real += chance * (entries[entry].real - 1)
        imaginary += chance * entries[entry].imag
    return complex(real, imaginary)


@kernel
def _weighted_values(
    transform: Transform, frequency: int, scenarios: Ints, entries: Complexes
) -> Complexes:
    """For each of `scenarios`, its probability times the loss's characteristic function in it.

    `entries` holds the characteristic functions of single obligors' losses at this `frequency`,
    from `_entry_values`.
    """
    simple, general, roots, mask = (
        transform.simple,
        transform.general,
        transform.roots,
        len(transform.roots) - 1,
    )
    coefficients = _coefficients(transform, frequency)
    values = np.empty(len(scenarios), np.complex128)
    for index in range(len(scenarios)):
        scenario = scenarios[index]
        whole = math.floor(transform.sub_unit_shift[scenario])
        part = transform.sub_unit_shift[scenario] - whole
        product = roots[(frequency * whole) & mask] * (1 - part + part * roots[frequency])
        logarithm = transform.constant[scenario] + transform.sub_unit_rate[scenario] * (
            roots[frequency] - 1
        )
        for event in range(len(transform.max_terms)):
            p, terms = transform.probabilities[scenario, event], transform.terms[scenario, event]
            if terms == PRODUCT:
                for group in range(simple.start[event], simple.start[event + 1]):
                    root = roots[(frequency * simple.size[group]) & mask]
                    factor = complex(1 - p + p * root.real, p * root.imag)
                    product = _times_power(product, factor, simple.members[group])
            elif terms:
                odds, real, imaginary = min(p, 1 - p) / max(p, 1 - p), 0.0, 0.0
                for term in range(terms - 1, -1, -1):
                    coefficient = coefficients[np.uint64(event * MAX_TERMS + term)]
                    real = (real + coefficient.real) * odds
                    imaginary = (imaginary + coefficient.imag) * odds
                logarithm += complex(real, -imaginary if p > 0.5 else imaginary)
                if p > 0.5:
                    product *= roots[(frequency * transform.total_steps[event]) & mask]
        chances = transform.probabilities[scenario]
        for row in range(len(general.members)):
            first, last = general.entry_start[row], general.entry_start[row + 1]
            own = _row_value(first, last, general.event, chances, entries)
            product = _times_power(product, own, general.members[row])
        values[index] = transform.weights[scenario] * product * cmath.exp(logarithm)
    return values


@kernel
def _coefficients(transform: Transform, frequency: int) -> Complexes:
    """The coefficients, at one frequency, of the log characteristic function's power series in the
    odds of default. Event e's coefficients start at index e × `MAX_TERMS`.
    """
    size = len(transform.roots)
    coefficients = np.empty(len(transform.max_terms) * MAX_TERMS, np.complex128)
    for event in range(len(transform.max_terms)):
        for term in range(transform.max_terms[event]):
            index = (frequency * (term + 1)) & (size - 1)
            value = transform.power_sums[event, min(index, size - index)]
            value = value.conjugate() if 2 * index > size else value
            coefficients[event * MAX_TERMS + term] = value * ((1 - 2 * (term & 1)) / (term + 1))
    return coefficients


@kernel
def _times_power(product: complex, factor: complex, exponent: int) -> complex:
    """product × factor ** exponent, by repeated squaring."""
    while True:
        if exponent & 1:
            product *= factor
        exponent >>= 1
        if not exponent:
            # Subnormal numbers are slow, and no different from zero here.
            return product if abs(product.real) + abs(product.imag) > 1e-150 else 0j
        factor *= factor
