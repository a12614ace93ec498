"""The distribution of a multivariate chain's total loss, given each series' loss in each grade.

Over one period the series are independent, and their losses are convolved. Over several, the
probability of every combination of their grades is carried forward, or else paths are simulated.
"""

from functools import reduce

import numpy as np

from app.core.progress import Progress, unobserved
from app.risk.measures.distribution import Discrete
from app.risk.models.multivariate_chain.chain import MultivariateChain
from app.risk.numerics.arrays import Floats, Ints, kernel

MAX_STATES = 20_000
MAX_ATOMS = 1 << 16


def exact_work(chain: MultivariateChain, periods: int) -> int | None:
    """About how many multiplications the exact loss distribution takes; 0 for independent series.
    None if dependent series have more than `MAX_STATES` combinations of grades.
    """
    if _is_product(chain, periods):
        return 0
    states: int = len(chain.grades) ** len(chain.series)
    return states**2 * (periods - 1) if states <= MAX_STATES else None


def exact_distribution(
    chain: MultivariateChain, periods: int, losses: Floats, progress: Progress = unobserved
) -> tuple[Discrete, float | None]:
    """The distribution of the total loss after `periods`, where `losses` has shape (series,
    grades).

    The second result is None, unless there were too many distinct totals and they were rounded to
    an even grid. It is then that grid's step.
    """
    if not _is_product(chain, periods):
        totals = reduce(np.add.outer, losses).ravel()
        return _discrete(totals, _joint_law(chain, periods, progress)), None
    laws = chain.forecast(periods)[-1]
    atoms = _convolve_atoms(losses, laws)
    return (_discrete(*atoms), None) if atoms else _convolve_on_grid(losses, laws)


def simulate(
    chain: MultivariateChain, periods: int, losses: Floats, paths: int, rng: np.random.Generator
) -> Floats:
    """The total loss on each of so many simulated paths. `losses` has shape (series, grades)."""
    totals = np.empty(paths)
    reach = np.cumsum(chain.positive + chain.negative, axis=1)
    _walk(reach, chain.pulls, chain.state, periods, losses, rng, totals)
    return totals


def _is_product(chain: MultivariateChain, periods: int) -> bool:
    """Whether the rating series' grades after `periods` are sure to be independent: after one
    period, or if no series puts weight on another.
    """
    weights = chain.positive + chain.negative
    return periods == 1 or np.count_nonzero(weights) == np.count_nonzero(np.diag(weights))


def _discrete(totals: Floats, probabilities: Floats) -> Discrete:
    possible = probabilities > 0
    return Discrete.of(totals[possible], probabilities[possible] / probabilities.sum())


def _joint_law(chain: MultivariateChain, periods: int, progress: Progress) -> Floats:
    """The probability of every combination of the series' grades after so many periods.

    Each row of the joint transition matrix is a Kronecker product over the series. To save memory
    it is kept as two factors, each for half of the series.
    """
    shape = (len(chain.grades),) * len(chain.series)
    laws = chain.next_laws(np.indices(shape).reshape(len(shape), -1).T).transpose(1, 0, 2)
    left, right = (reduce(_row_products, half) for half in np.array_split(laws, 2))
    law = np.zeros(len(left))
    law[np.ravel_multi_index(tuple(chain.state), shape)] = 1.0
    for period in range(periods):
        progress(period / periods)
        held = law > 0
        law = ((left[held].T * law[held]) @ right[held]).ravel()
    return law


def _row_products(first: Floats, second: Floats) -> Floats:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def _convolve_atoms(losses: Floats, laws: Floats) -> tuple[Floats, Floats] | None:
    """Every possible total loss of independent series with its probability; None if too many."""
    rounding = 1e-13 * np.abs(losses).max(axis=1).sum() or 1.0
    totals: Floats = np.zeros(1)
    probabilities: Floats = np.ones(1)
    for loss, law in zip(losses, laws, strict=True):
        sums = np.add.outer(loss[law > 0], totals).ravel()
        _, first, atom = np.unique(np.rint(sums / rounding), return_index=True, return_inverse=True)
        if len(first) > MAX_ATOMS:
            return None
        totals = sums[first]
        probabilities = np.bincount(atom, np.outer(law[law > 0], probabilities).ravel()).astype(
            float
        )
    return totals, probabilities


def _convolve_on_grid(losses: Floats, laws: Floats) -> tuple[Discrete, float]:
    """The total loss of independent series on an even grid, and the grid's step.

    Each loss is split between its two neighbours on the grid, which keeps the mean.
    """
    least = losses.min(axis=1, keepdims=True)
    step = float(np.ptp(losses, axis=1).sum()) / MAX_ATOMS
    probabilities = np.ones(1)
    for places, law in zip((losses - least) / step, laws, strict=True):
        convolved = np.zeros(len(probabilities) + int(places.max()) + 1)
        for place, chance in zip(places, law, strict=True):
            below, part = int(place), place % 1
            for shift, share in ((below, 1 - part), (below + 1, part)):
                convolved[shift : shift + len(probabilities)] += chance * share * probabilities
        probabilities = convolved
    return _discrete(least.sum() + step * np.arange(len(probabilities)), probabilities), step


@kernel
def _walk(
    reach: Floats,
    pulls: Floats,
    start: Ints,
    periods: int,
    losses: Floats,
    rng: np.random.Generator,
    totals: Floats,
) -> None:
    """Simulate the chain, and write each path's total loss into `totals`.

    For each move, one uniform number picks the series to follow, from the cumulative weights in
    `reach`. What is left of that number picks the new grade.
    """
    series, grades = losses.shape
    now, later = start.copy(), start.copy()
    for path in range(len(totals)):
        now[:] = start
        for _ in range(periods):
            for j in range(series):
                draw = rng.random()
                k = min(np.searchsorted(reach[j], draw, side="right"), series - 1)
                left, grade = reach[j, k] - draw, 0
                while grade < grades - 1 and left > pulls[k, now[k], j, grade]:
                    left -= pulls[k, now[k], j, grade]
                    grade += 1
                later[j] = grade
            now, later = later, now
        totals[path] = 0.0
        for j in range(series):
            totals[path] += losses[j, now[j]]
