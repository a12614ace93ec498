"""The likelihood of transition counts under the coupled Markov chain.

Each period has hidden good/bad states, the tendencies, with the joint distribution π. Given these,
each rating in each sector moves independently of the others. Relative to independent obligors, a
period's likelihood is therefore Σ_x π(x) exp(base + Σ_k x_k evidence_k). Here x_k is 1 if tendency
k is bad, `base` is the log-likelihood if all are good, and evidence_k is what a bad k adds to it.

See section 4 of Boreiko, Kaniovski and Pflug (2017), "Numerical modeling of dependent credit rating
transitions with asynchronously moving industries", whose q is the probability of moving
independently: 1 − `common_weight`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from app.risk.models.coupled.parameters import Coupling
from app.risk.numerics.arrays import Flags, Floats, Ints

MAX_WEIGHT = 1 - 1e-6
"""The upper bound on the fitted probability that an obligor follows its rating's hidden good/bad
state. At 1, a single obligor that moved against that state would make the likelihood zero.
"""


@dataclass(frozen=True)
class Law:
    """A joint distribution of the ratings' hidden good/bad states (tendencies) during a fit: a list
    of good/bad combinations, and the probability of each.
    """

    adverse: Flags
    """One row per possible combination of the tendencies (the ratings' hidden good/bad states),
    True where a tendency is bad: shape (combinations, tendencies).
    """
    probabilities: Floats


@dataclass(frozen=True)
class CoupledEstimate:
    """The estimated dependence of a coupled model: the joint distribution of the ratings' hidden
    good/bad states (`law`), and the probabilities that obligors follow those states (`weights`).
    """

    weights: Floats
    """The probability that an obligor follows its rating's hidden good/bad state instead of moving
    independently. One value per rating and sector, with the first sector's ratings first.
    """
    law: Law
    identified: Flags
    """For each rating in each sector, whether the data hold any information on its value in
    `weights`.
    """


class CoupledLikelihood:
    """The log-likelihood of transition counts, as a function of the distribution of the ratings'
    hidden good/bad states and of the probabilities that obligors follow those states.

    `counts` has shape (periods, sectors, ratings, ratings + 1), and the fixed `matrices` (sectors,
    ratings, ratings + 1). Sector and rating are flattened into one axis of cells.
    """

    def __init__(
        self, counts: Floats, matrices: Floats, coupling: Coupling, synchronous: bool
    ) -> None:
        periods, sectors, ratings, states = counts.shape
        cells = np.arange(sectors * ratings)
        self.coupling = coupling
        self.moves = counts.reshape(periods, -1, states)
        self.rows = matrices.reshape(-1, states)
        self.is_downgrade: Flags = np.arange(states) > (cells % ratings)[:, None]
        self.obligors: Floats = self.moves.sum(axis=2)
        self.downgrades: Floats = (self.moves * self.is_downgrade).sum(axis=2)

        self.tendency_of: Ints = cells % ratings if synchronous else cells
        self._membership = np.eye(self.tendency_of.max() + 1)[self.tendency_of]
        sides = np.stack([~self.is_downgrade, self.is_downgrade])
        self._sides = self.rows * sides
        masses = self._sides.sum(axis=2)
        self.downgrade_probability: Floats = masses[1] / masses.sum(axis=0)
        self.marginals: Floats = self.downgrade_probability[: self._membership.shape[1]]
        """The probability that each rating's hidden state is bad in a period. It equals the
        rating's downgrade probability in the transition matrix.
        """
        self._possible = masses > 0
        self._masses = np.where(self._possible, masses, 1.0)

        self.independent = float(xlogy(self.moves, self.rows).sum())
        """The log-likelihood of independent obligors. `terms`, `posterior` and `value_and_gradient`
        give differences from it."""

    @property
    def weight_matters(self) -> Flags:
        """For each rating in each sector, whether following the hidden good/bad state can change
        how its obligors move. It cannot if, say, the transition matrix allows the rating only one
        destination.
        """
        if self.coupling == Coupling.CELL:
            return np.count_nonzero(self.rows, axis=1) > 1
        return np.asarray(self._possible.all(axis=0))

    @property
    def identified(self) -> Flags:
        """For each rating in each sector, whether the likelihood depends on its common weight (the
        probability that an obligor follows the hidden good/bad state).
        """
        return self.weight_matters & self.obligors.any(axis=0)

    def terms(self, weights: Floats) -> tuple[Floats, Floats]:
        """The log-likelihood of each cell (a rating in a sector) given its hidden good/bad state,
        and the derivative by the cell's value in `weights`, the probability of following that
        state.

        Both have shape (2, periods, cells), with the good state first and the bad second. The
        log-likelihood of independent obligors is subtracted.
        """
        terms = self._cell_terms if self.coupling == Coupling.CELL else self._obligor_terms
        values, slopes = terms(weights)
        # A tendency value that the matrix rules out takes the other's terms, so it has no effect.
        possible = self._possible[:, None]
        return np.where(possible, values, values[::-1]), np.where(possible, slopes, slopes[::-1])

    def _obligor_terms(self, weights: Floats) -> tuple[Floats, Floats]:
        along = np.stack([self.obligors - self.downgrades, self.downgrades])
        against = along[::-1]
        odds = (1 / self._masses - 1)[:, None]
        values = along * np.log1p(weights * odds) + against * np.log1p(-weights)
        return values, along * odds / (1 + weights * odds) - against / (1 - weights)

    def _cell_terms(self, weights: Floats) -> tuple[Floats, Floats]:
        """The log-likelihoods and derivatives of `terms`, for the variant in which all obligors of
        a rating and sector that follow the hidden good/bad state move to the same rating. That
        destination is unobserved, so the likelihood averages over it.
        """
        weight = weights[:, None]
        odds = 1 / np.where(self.rows > 0, self.rows, 1.0) - 1
        against = self.obligors[..., None] - self.moves
        values = self.moves * np.log1p(weight * odds) + against * np.log1p(-weight)
        slopes = self.moves * odds / (1 + weight * odds) - against / (1 - weight)
        chances = np.where(self._possible[..., None], self._sides / self._masses[..., None], 1.0)
        with np.errstate(divide="ignore"):
            totals, shares = normalise_logs(values + np.log(chances)[:, None])
        return totals, (shares * slopes).sum(axis=-1)

    def evidence(self, values: Floats) -> tuple[Floats, Floats]:
        """Each period's log-likelihood if all tendencies (the ratings' hidden good/bad states) are
        good, and the change in it when each tendency is bad instead.

        `values` is the first result of `terms`. The shapes are (periods,) and (periods,
        tendencies).
        """
        return values[0].sum(axis=1), (values[1] - values[0]) @ self._membership

    def posterior(self, values: Floats, law: Law) -> tuple[float, Floats]:
        """The log-likelihood less that of independent obligors, and the posterior probability of
        each combination of hidden good/bad states that `law` lists, of shape (periods,
        combinations).

        `values` holds the log-likelihoods given a good and a bad state, the first result of
        `terms`.
        """
        base, evidence = self.evidence(values)
        totals, posterior = normalise_logs(evidence @ law.adverse.T + np.log(law.probabilities))
        return float(base.sum() + totals.sum()), posterior

    def value_and_gradient(self, weights: Floats, law: Law) -> tuple[float, Floats]:
        """The log-likelihood less that of independent obligors, and its gradient in `weights`, the
        probabilities that obligors follow their rating's hidden good/bad state.
        """
        values, slopes = self.terms(weights)
        value, posterior = self.posterior(values, law)
        adverse = (posterior @ law.adverse)[:, self.tendency_of]
        return value, (slopes[0] + adverse * (slopes[1] - slopes[0])).sum(axis=0)

    def log_likelihood(self, estimate: CoupledEstimate) -> float:
        """The full log-likelihood of the counts at this estimate, without multinomial
        coefficients."""
        return self.independent + self.value_and_gradient(estimate.weights, estimate.law)[0]


def normalise_logs(logs: Floats) -> tuple[Floats, Floats]:
    """The log of the sum of exponentials along the last axis, and each term's share of it."""
    top = logs.max(axis=-1, keepdims=True)
    terms = np.exp(logs - top)
    total = terms.sum(axis=-1, keepdims=True)
    return (top + np.log(total))[..., 0], terms / total
