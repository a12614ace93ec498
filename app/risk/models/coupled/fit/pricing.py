"""Searching for combinations of the ratings' hidden good/bad states that would improve a fit.

The fit gives probabilities to only a short list of the 2^n combinations. Moving probability to
another combination x, a vector with 1 for each bad state, raises the log-likelihood at the rate

    gain(x) = Σ_t exp(level_t + evidence_t · x) − cost · x − threshold,

where t runs over the periods. `evidence` holds what each bad state adds to a period's
log-likelihood, and the other terms come from the present fit's Lagrange multipliers. The largest
gain also bounds how much the log-likelihood can still rise. In column generation, this search is
called pricing.
"""

from dataclasses import dataclass

import numpy as np

from app.risk.numerics.arrays import Flags, Floats, kernel


@dataclass(frozen=True)
class Prices:
    """The Lagrange multipliers from fitting the joint distribution of the ratings' hidden good/bad
    states. They tell how much the fit would gain from any further good/bad combination.
    """

    level: Floats
    """For each period, ln(its likelihood if every rating's hidden state is good / its likelihood
    under the fitted distribution of those states).
    """
    evidence: Floats
    """The change in a period's log-likelihood when one tendency (a rating's hidden state) is bad
    instead of good: shape (periods, tendencies).
    """
    cost: Floats
    """For each tendency (a rating's hidden good/bad state), the Lagrange multiplier of the
    constraint that fixes its probability of being bad.
    """
    threshold: float
    """The Lagrange multiplier of the constraint that the probabilities of all combinations of the
    ratings' hidden good/bad states sum to one.
    """

    def gains(self, states: Flags) -> Floats:
        """For each combination of the ratings' hidden good/bad states (a row of `states`), the
        log-likelihood's slope as probability moves to it. Positive means that it improves the fit.
        """
        worth = np.exp(self.level + states @ self.evidence.T).sum(axis=1)
        return np.asarray(worth - states @ self.cost - self.threshold)

    def climb(self, starts: Flags) -> Flags:
        """Search greedily for combinations of the ratings' hidden good/bad states that improve the
        fit.

        From each row of `starts`, it repeatedly flips the one state that raises `gains` most, until
        no flip helps. Returns the combinations reached.
        """
        states = starts.copy()
        _climb(self.level, np.ascontiguousarray(self.evidence.T), self.cost, states)
        return states

    def exhaust(self, min_gain: float, max_nodes: int) -> tuple[Flags, bool]:
        """Search all combinations of the ratings' hidden good/bad states, by branch and bound, for
        one that would raise the log-likelihood at a rate above `min_gain`.

        Returns up to 32 such combinations, the best found among them, and whether the search
        finished within `max_nodes` nodes.
        """
        order = np.argsort(-np.abs(self.evidence).sum(axis=0), kind="stable")
        found = np.zeros((32, len(order)), dtype=np.bool_)
        evidence = np.ascontiguousarray(self.evidence.T[order])
        count, finished = _branch(
            self.level, evidence, self.cost[order], self.threshold + min_gain, max_nodes, found
        )
        return found[: min(count, len(found)), np.argsort(order)], finished


@kernel
def _climb(level: Floats, evidence: Floats, cost: Floats, states: Flags) -> None:
    """The compiled loop of `Prices.climb`. In each row of `states`, in place, it keeps flipping the
    good/bad flag that most improves the fit. `evidence` has shape (flags, periods).
    """
    tendencies, periods = evidence.shape
    # Ratios spare an exponential per trial; each accepted flip is then valued exactly.
    ratios = np.exp(np.minimum(np.stack((evidence, -evidence)), 600.0)) - 1
    for state in states:
        logs = level.copy()
        for k in range(tendencies):
            if state[k]:
                logs += evidence[k]
        for _ in range(4 * tendencies):
            worth = np.exp(logs)
            best, best_gain = -1, 1e-10
            for k in range(tendencies):
                side = 1 if state[k] else 0
                gain = cost[k] if side else -cost[k]
                for t in range(periods):
                    gain += worth[t] * ratios[side, k, t]
                if gain > best_gain:
                    best, best_gain = k, gain
            if best < 0:
                break
            logs += -evidence[best] if state[best] else evidence[best]
            state[best] = not state[best]


@kernel
def _branch(
    level: Floats, evidence: Floats, cost: Floats, bar: float, max_nodes: int, found: Flags
) -> tuple[int, bool]:
    """Depth-first branch and bound for the vector x of good/bad flags (1 is bad) that maximises Σ_t
    exp(level_t + evidence_t · x) − cost · x, where t runs over the periods.

    Each x that beats `bar` becomes the new bar, and is written round-robin to `found`. Returns how
    many did, and whether the search finished. A branch is bounded by replacing each exponential
    with its chord. That bound is linear, so each undecided flag can be chosen on its own.
    """
    tendencies, periods = evidence.shape
    rise, spread = np.zeros((tendencies + 1, periods)), np.zeros((tendencies + 1, periods))
    for k in range(tendencies - 1, -1, -1):
        rise[k] = rise[k + 1] + np.maximum(evidence[k], 0.0)
        spread[k] = spread[k + 1] + np.abs(evidence[k])
    chord = -np.expm1(-spread) / np.maximum(spread, 1e-300)

    logs, paid = np.empty((tendencies + 1, periods)), np.zeros(tendencies + 1)
    logs[0] = level
    state, slope = np.zeros(tendencies, dtype=np.bool_), np.empty(periods)
    depth = count = 0
    for _ in range(max_nodes):
        bound = -paid[depth]
        for t in range(periods):
            ceiling = np.exp(logs[depth, t] + rise[depth, t])
            slope[t] = ceiling * chord[depth, t]
            bound += ceiling - slope[t] * rise[depth, t]
        for k in range(depth, tendencies):
            gain = -cost[k]
            for t in range(periods):
                gain += slope[t] * evidence[k, t]
            bound += max(gain, 0.0)

        if bound > bar and depth < tendencies:
            state[depth] = False
        else:
            if bound > bar:
                bar = bound
                found[count % len(found)] = state
                count += 1
            depth -= 1
            while depth >= 0 and state[depth]:
                depth -= 1
            if depth < 0:
                return count, True
            state[depth] = True
        for t in range(periods):
            logs[depth + 1, t] = logs[depth, t] + state[depth] * evidence[depth, t]
        paid[depth + 1] = paid[depth] + state[depth] * cost[depth]
        depth += 1
    return count, False
