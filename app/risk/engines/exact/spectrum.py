"""Kernels that evaluate the characteristic function of the loss, a frequency at a time.

An event's simple obligors give Σ ln(1 − p + p uˡ), with u a root of unity. In powers of the odds
r = p / (1 − p) that is n ln(1 − p) + Σ_k (−1)^(k−1) rᵏ P(uᵏ) / k, where the power sum P(u) = Σ uˡ
depends on the book alone, so the cost does not grow with the obligors. Above p = ½ the same series
runs in 1 / r. Near ½ it is too slow, and the product is taken as it stands.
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
PRODUCT = -1
"""In place of a number of terms: take the product."""


class Transform(NamedTuple):
    simple: SimpleObligors
    general: GeneralObligors
    roots: Complexes
    power_sums: Complexes
    """By (event, frequency)."""
    total_steps: Ints
    """By event, the loss if all of its simple obligors meet it."""
    probabilities: Floats
    terms: Ints
    """By (scenario, event), how many terms of the series bound its error."""
    max_terms: Ints
    constant: Floats
    """By scenario, the series' terms that do not depend on the frequency."""
    sub_unit_shift: Floats
    sub_unit_rate: Floats
    weights: Floats
    live: Flags
    """By (frequency, scenario), whether the value can matter."""


@kernel
def add_spectra(
    transform: Transform, first: int, last: int, replicate: Ints, out: Complexes
) -> None:
    """Add the weighted characteristic functions to `out`, by (replicate, frequency)."""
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
    """E[u^loss × an item's event]: the real and the imaginary part, by item.

    The items are the simple groups, the general entries, and for dust each event's mean and then
    its slope in the dust's size. An obligor's own factor is divided out and its event's put in.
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
    parts[0, index] += value.real
    parts[1, index] += value.imag


@kernel
def _divide_out(
    p: float, value: complex, roots: Floats, first: np.uint64, last: np.uint64, sums: Floats
) -> None:
    """Add value × u / (1 − p + p u) for each root u."""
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
    while True:
        if exponent & 1:
            product *= factor
        exponent >>= 1
        if not exponent:
            # Subnormal numbers are slow, and no different from zero here.
            return product if abs(product.real) + abs(product.imag) > 1e-150 else 0j
        factor *= factor
