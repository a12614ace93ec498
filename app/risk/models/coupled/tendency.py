"""The joint law of the tendencies: binary variables, with 1 for "not deteriorating"."""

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
MARGINAL_WARNING, MARGINAL_LIMIT = 1e-4, 0.01
CONSTANT = 1e-12


@dataclass(frozen=True, eq=False)
class TendencyLaw:
    """Tendencies run over the ratings, or over the ratings of sector after sector."""

    marginals: Floats
    """P(tendency = 1)."""
    covariance: Floats
    states: Flags
    """The support, shape (states, tendencies). Empty if no law has these moments."""
    probabilities: Floats
    obstacle: str | None = None
    """Which correlation is out of reach, if no law has these moments."""

    @classmethod
    def on(cls, states: Flags, weights: Floats) -> "TendencyLaw":
        states, probabilities = states[weights > 0], weights[weights > 0] / weights.sum()
        marginals = probabilities @ states
        centred = states - marginals
        return cls(marginals, (centred.T * probabilities) @ centred, states, probabilities)

    def distribution(self) -> dict[str, float]:
        """Probabilities by key, likeliest first."""
        keys = ["".join("01"[bit] for bit in state) for state in self.states.tolist()]
        order = np.argsort(-self.probabilities, kind="stable")
        return {keys[index]: float(self.probabilities[index]) for index in order}


def parse_key(key: str, lengths: Sequence[int], field: FieldPath) -> Flags:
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
    """Rescale a given law, and check it against `steady`, each cell's P(no downgrade).

    `steady` has shape (sectors, M), and `names` follows it when flattened.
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
    """The law nearest to independence, in least squares, with these marginals and correlations.

    A tendency whose marginal is 0 or 1 is constant, and its correlations do not count.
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
    """The non-negative solution of rows @ x = right_sides that is nearest to `start`."""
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
    # An interior-point answer leaves dust on every state, and each would become a scenario.
    support = weights > np.array(solution.z)[len(right_sides) :]
    polished = np.where(support, weights, 0.0)
    polished[support] += np.linalg.lstsq(rows[:, support], right_sides - rows @ polished)[0]
    for candidate in (np.maximum(polished, 0), weights):
        if np.abs(rows @ candidate - right_sides).max() < 1e-7:
            return np.where(candidate > 1e-15, candidate, 0.0)
    return None


def _worst_pair(rows: Floats, right_sides: Floats, pairs: int) -> tuple[int, float]:
    """The pair that must move most when the correlations move least in all, and where it ends."""
    slack = sparse.eye(len(right_sides), pairs, k=pairs - len(right_sides))
    costs = np.concatenate([np.zeros(rows.shape[1]), np.ones(2 * pairs)])
    nearest = linprog(costs, A_eq=sparse.hstack([rows, slack, -slack]), b_eq=right_sides)
    reached = rows[-pairs:] @ nearest.x[: rows.shape[1]]
    pair = int(np.abs(reached - right_sides[-pairs:]).argmax())
    return pair, float(reached[pair])
