"""The joint distribution of the coupled chain's tendencies, given directly or by correlations.

A tendency is a rating's hidden good/bad state, drawn anew each period: 1 is favourable and 0
adverse, which causes downgrades. A joint *state* gives every tendency a value, and its *key* spells
these out, as in `"101"`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from app.core.problems import FieldPath, InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Floats

MAX_CORRELATED = 12
"""The most tendencies (the ratings' hidden good/bad states) whose joint distribution may be given
by a correlation matrix. Solving for that distribution lists all 2^n good/bad combinations.
"""
MARGINAL_WARNING, MARGINAL_LIMIT = 1e-4, 0.01
"""The probability that a rating's hidden state is good should equal the rating's probability of no
downgrade. A gap above the first value gets a warning, and one above the second is refused.
"""
CONSTANT = 1e-12
"""A rating's hidden good/bad state counts as constant if its probability of being good is this
close to 0 or 1.
"""


@dataclass(frozen=True, eq=False)
class TendencyLaw:
    """The joint distribution of the tendencies: the hidden variables that make a period favourable
    (1) or adverse (0).

    There is one tendency per rating, or one per rating and sector with the first sector's ratings
    first.
    """

    marginals: Floats
    """For each tendency (a rating's hidden good/bad state), the probability that it is good in a
    period.
    """
    covariance: Floats
    states: Flags
    """The combinations of the tendencies (the ratings' hidden good/bad states) that can occur, True
    where good: shape (combinations, tendencies). Empty if no distribution has the requested
    `marginals` and `covariance`.
    """
    probabilities: Floats
    obstacle: str | None = None
    """An error message if no distribution of the ratings' hidden good/bad states has the requested
    correlations, and otherwise None. It names the pair whose correlation must change most.
    """

    @classmethod
    def on(cls, states: Flags, weights: Floats) -> "TendencyLaw":
        """The distribution that gives each row of `states`, a combination of the ratings' hidden
        good/bad states, a probability in proportion to `weights`.
        """
        states, probabilities = states[weights > 0], weights[weights > 0] / weights.sum()
        marginals = probabilities @ states
        centred = states - marginals
        return cls(marginals, (centred.T * probabilities) @ centred, states, probabilities)

    def distribution(self) -> dict[str, float]:
        """The probability of each combination of the ratings' hidden good/bad states, likeliest
        first. A key such as `"101"` has one digit per hidden state, 1 for good.
        """
        keys = ["".join("01"[bit] for bit in state) for state in self.states.tolist()]
        order = np.argsort(-self.probabilities, kind="stable")
        return {keys[index]: float(self.probabilities[index]) for index in order}


def parse_key(key: str, lengths: Sequence[int], field: FieldPath) -> Flags:
    """Parse a string such as `"101"`, which gives each rating's hidden state in a period as good
    (1) or bad (0), into flags that are True for good.

    A key with other characters, or whose length is not in `lengths`, is refused as input `field`.
    """
    if len(key) not in lengths or set(key) - {"0", "1"}:
        expected = " or ".join(str(length) for length in dict.fromkeys(lengths))
        raise InvalidInput(
            f"The tendency {key[:60]!r} must be {expected} characters, each 0 or 1.",
            field=field,
        )
    return np.array([character == "1" for character in key])


def law_from_distribution(
    distribution: Mapping[str, float], steady: Floats, names: Sequence[str]
) -> tuple[TendencyLaw, list[ResultWarning]]:
    """The joint distribution of the ratings' hidden good/bad states, and any warnings, from the
    user's probabilities of combinations such as `"101"`. These are rescaled to sum to one.

    Each state's probability of being good must be within 0.01 of `steady`, the probabilities of no
    downgrade by (sector, rating). `names` labels the flattened `steady` in messages.
    """
    field = ("tendency", "distribution")
    weights = np.array(list(distribution.values()), dtype=float)
    if (weights < 0).any() or not 0 < weights.sum() < np.inf:
        raise InvalidInput("Probabilities must not be negative, nor all zero.", field=field)
    length = len(parse_key(next(iter(distribution)), (steady.shape[1], steady.size), field))
    law = TendencyLaw.on(
        np.array([parse_key(key, (length,), field) for key in distribution]), weights
    )
    warnings = []
    if abs(weights.sum() - 1) > 1e-9:
        detail = f"The tendency distribution summed to {weights.sum():.6g} and was rescaled."
        warnings.append(ResultWarning(WarningCode.TENDENCY_RESCALED, detail))
    given = np.resize(law.marginals, steady.size)
    worst = int(np.abs(given - steady.ravel()).argmax())
    gap = abs(given[worst] - steady.flat[worst])
    miss = (
        f"The tendency of {names[worst]} is 1 with probability {given[worst]:.4f}, but its row of"
        f" the matrix avoids a downgrade with probability {steady.flat[worst]:.4f}."
    )
    if gap > MARGINAL_LIMIT:
        raise InvalidInput(f"{miss} They must agree within {MARGINAL_LIMIT}.", field=field)
    if gap > MARGINAL_WARNING:
        effect = "The distribution is used as it is, so mean migration rates differ a little."
        warnings.append(ResultWarning(WarningCode.TENDENCY_MARGINALS_DIFFER, f"{miss} {effect}"))
    return law, warnings


def law_from_correlation(
    correlation: Floats, marginals: Floats, names: Sequence[str]
) -> TendencyLaw:
    """The joint distribution of the ratings' hidden good/bad states that has these correlations and
    these probabilities of being good (`marginals`), and is nearest to independence in least
    squares.

    This is a quadratic program over all good/bad combinations. If it has no solution, the result
    has no combinations and its `obstacle` says why, using `names`. A state whose marginal is 0 or 1
    is constant, and its correlations are ignored.
    """
    free = np.flatnonzero(np.minimum(marginals, 1 - marginals) > CONSTANT)
    if len(free) > MAX_CORRELATED:
        raise InvalidInput(
            f"Correlations define a law of at most {MAX_CORRELATED} tendencies, not {len(free)}."
            " Give a `distribution` instead.",
            field=("tendency", "correlation"),
        )
    states = np.tile(marginals > 0.5, (2 ** len(free), 1))
    states[:, free] = (np.arange(len(states))[:, None] >> np.arange(len(free))) & 1
    deviations = np.zeros(len(marginals))
    deviations[free] = np.sqrt(marginals[free] * (1 - marginals[free]))
    first, second = (free[index] for index in np.triu_indices(len(free), 1))

    # Constraints on the rarer value of each tendency keep the program sparse and well scaled.
    rare, rate = states != (marginals > 0.5), np.minimum(marginals, 1 - marginals)
    signed = np.where(marginals > 0.5, -deviations, deviations)
    unit = signed[first] * signed[second]
    rows = np.vstack(
        [
            np.ones(len(states)),
            (rare[:, free] / rate[free]).T,
            ((rare[:, first] & rare[:, second]) / unit).T,
        ]
    )
    offsets = rate[first] * rate[second] / unit
    right_sides = np.concatenate([np.ones(1 + len(free)), correlation[first, second] + offsets])
    independent = np.where(states, marginals, 1 - marginals).prod(axis=1)

    weights = _nearest_solution(rows, right_sides, independent)
    if weights is not None:
        return TendencyLaw.on(states, weights)
    pair, reachable = _worst_pair(rows, right_sides, len(first))
    obstacle = (
        "No law of the tendencies has these correlations. That of"
        f" {names[first[pair]]} and {names[second[pair]]} is"
        f" {correlation[first[pair], second[pair]]:.6g}, but with the matrix's downgrade rates and"
        f" the other correlations the nearest within reach is {reachable - offsets[pair]:.6g}."
    )
    covariance = correlation * np.outer(deviations, deviations)
    return TendencyLaw(marginals, covariance, states[:0], np.zeros(0), obstacle)


def _nearest_solution(rows: Floats, right_sides: Floats, start: Floats) -> Floats | None:
    """The non-negative solution of rows @ x = right_sides nearest to `start`, or None if there is
    none."""
    size = len(start)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-13
    identity = sparse.identity(size, format="csc")
    solution = clarabel.DefaultSolver(
        identity,
        -start,
        sparse.vstack([sparse.csc_matrix(rows), -identity], format="csc"),
        np.concatenate([right_sides, np.zeros(size)]),
        [clarabel.ZeroConeT(len(right_sides)), clarabel.NonnegativeConeT(size)],
        settings,
    ).solve()
    weights = np.maximum(np.nan_to_num(solution.x), 0)
    # An interior-point answer leaves a tiny mass on every state, making each a scenario.
    support = weights > np.array(solution.z)[len(right_sides) :]
    polished = np.where(support, weights, 0.0)
    polished[support] += np.linalg.lstsq(rows[:, support], right_sides - rows @ polished)[0]
    for candidate in (np.maximum(polished, 0), weights):
        if np.abs(rows @ candidate - right_sides).max() < 1e-7:
            return np.where(candidate > 1e-15, candidate, 0.0)
    return None


def _worst_pair(rows: Floats, right_sides: Floats, pairs: int) -> tuple[int, float]:
    """When no distribution of the ratings' hidden good/bad states has the requested correlations,
    find the pair of states whose correlation must change most.

    The last `pairs` equations of rows @ x = right_sides set the correlations. A linear program
    finds the least total change in their right sides that allows a solution. Returns the worst
    pair's index, and its changed right side.
    """
    slack = sparse.eye(len(right_sides), pairs, k=pairs - len(right_sides))
    costs = np.concatenate([np.zeros(rows.shape[1]), np.ones(2 * pairs)])
    nearest = linprog(costs, A_eq=sparse.hstack([rows, slack, -slack]), b_eq=right_sides)
    reached = rows[-pairs:] @ nearest.x[: rows.shape[1]]
    pair = int(np.abs(reached - right_sides[-pairs:]).argmax())
    return pair, float(reached[pair])
