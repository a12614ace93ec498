"""Maximum-likelihood weights of a mixture of known components, under linear constraints.

Maximise Σ_t n_t ln (G x)_t − c · x over x ≥ 0 with A x = b, where G[t, i] is the likelihood of
observation t under component i. The problem is concave, so the optimum is global.

The solver is the predictor-corrector method of Mehrotra (1992), "On the implementation of a
primal-dual interior point method". A general conic solver gives the same optimum, but the fits call
this thousands of times and need the dual values to ten digits.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from app.risk.numerics.arrays import Floats

TOLERANCE = 1e-10
MAX_ITERATIONS = 100


@dataclass(frozen=True)
class MixtureWeights:
    """The maximum-likelihood weights of a mixture, with the dual values (prices) that tell whether
    adding another component would improve the fit.
    """

    weights: Floats
    """The weight of each component."""
    observation_prices: Floats
    """Each observation's count divided by its likelihood under the mixture."""
    constraint_prices: Floats
    """Each constraint's Lagrange multiplier. A new component with likelihoods g and constraint
    column a improves the fit if g · observation_prices exceeds a · constraint_prices."""
    converged: bool


def likeliest_mixture(
    likelihoods: Floats,
    constraints: Floats,
    right_sides: Floats,
    counts: Floats | None = None,
    costs: Floats | float = 0.0,
) -> MixtureWeights:
    """The weights x ≥ 0 that maximise Σ counts · ln(likelihoods @ x) − costs · x, subject to
    constraints @ x = right_sides.

    `likelihoods` has shape (observations, components). By default each observation counts once.
    """
    observations, components = likelihoods.shape
    counts = np.ones(observations) if counts is None else counts
    point = _Point(
        rows=np.vstack([likelihoods, constraints]),
        counts=counts,
        costs=costs,
        right_sides=right_sides,
        weights=np.full(components, 1 / components),
        slacks=np.full(components, counts.sum() + np.max(costs)),
        prices=np.concatenate([counts, np.zeros(len(right_sides))]),
        fitted=np.ones(observations),
    )
    best_error, best = np.inf, (point.weights, point.prices)
    for _ in range(MAX_ITERATIONS):
        error = point.error()
        if error < best_error:
            best_error, best = error, (point.weights, point.prices)
        # Rounding spoils the steps once the barrier is all but gone.
        if error < TOLERANCE or point.gap() < 1e-4 * TOLERANCE or not point.advance():
            break
    weights, prices = best
    return MixtureWeights(
        weights, prices[:observations], -prices[observations:], bool(best_error < 1e-6)
    )


@dataclass
class _Point:
    """One iterate of the interior-point method that maximises Σ n ln(G x) − c · x, for A x = b, x ≥
    0.

    `rows` R stacks G on A. `weights` is x, `slacks` z the multipliers of x ≥ 0, and `fitted` f the
    mixture's likelihoods. `prices` y stacks u = n / f on minus the multipliers of A x = b. An
    optimum has R x = (f; b), Rᵀ y + z = c, u f = n and x z = 0.
    """

    rows: Floats
    counts: Floats
    costs: Floats | float
    right_sides: Floats
    weights: Floats
    slacks: Floats
    prices: Floats
    fitted: Floats

    def gap(self) -> float:
        """The duality gap per observation."""
        return float(self.weights @ self.slacks / self.counts.sum())

    def error(self) -> float:
        """The largest relative violation of the optimality conditions. Stores the residuals for
        `advance`."""
        size = len(self.counts)
        self.primal = np.concatenate([self.fitted, self.right_sides]) - self.rows @ self.weights
        self.dual = self.costs - self.prices @ self.rows - self.slacks
        return max(
            self.gap(),
            np.abs(self.primal[size:]).max(),
            np.abs(self.primal[:size] / self.fitted).max(),
            np.abs(self.dual).max() / np.abs(self.prices).max(),
            np.abs(self.prices[:size] * self.fitted / self.counts - 1).max(),
        )

    def advance(self) -> bool:
        """Take one predictor-corrector step, or return False if its equations are singular."""
        size = len(self.counts)
        x, z, u, f = self.weights, self.slacks, self.prices[:size], self.fitted
        scaled = self.rows * np.sqrt(x / z)
        normal = scaled @ scaled.T
        diagonal = np.einsum("ii->i", normal)
        diagonal[:size] += f / u
        diagonal *= 1 + 1e-14
        factor, failed = dpotrf(normal)
        if failed:
            return False

        def direction(products: Floats) -> tuple[Floats, Floats, Floats, Floats]:
            """Newton's step in the weights x, their slacks z, the dual prices y and the fitted
            likelihoods f. It aims at the optimality conditions, with x z = `products` in place of x
            z = 0.
            """
            free = (products - x * self.dual) / z - x
            right = self.primal - self.rows @ free
            right[:size] += self.counts / u - f
            dy = dpotrs(factor, right)[0]
            pull = dy @ self.rows
            return free + x / z * pull, self.dual - pull, dy, (self.counts - f * dy[:size]) / u - f

        def reach(dx: Floats, dz: Floats, dy: Floats, df: Floats) -> float:
            """The largest fraction of a Newton step, at most 1, that keeps the weights, their
            slacks, the observations' dual prices and the fitted likelihoods positive.
            """
            steepest = min((dx / x).min(), (dz / z).min(), (dy[:size] / u).min(), (df / f).min())
            return 1.0 if steepest > -0.99 else -0.99 / steepest

        dx, dz, dy, df = direction(np.zeros_like(x))
        step = reach(dx, dz, dy, df)
        centring = ((x + step * dx) @ (z + step * dz) / (x @ z)) ** 2
        dx, dz, dy, df = direction(centring * (x @ z) / len(x) - step * dx * dz)
        step = reach(dx, dz, dy, df)
        self.weights, self.slacks = x + step * dx, z + step * dz
        self.prices, self.fitted = self.prices + step * dy, f + step * df
        return True
