"""The pricing step of column generation: finding joint states that would improve a tendency law.

There are too many states to list. At the optimum over a pool of them, giving probability to the
state x raises the log-likelihood at the rate

    gain(x) = Σ_t exp(level_t + evidence_t · x) − cost · x − threshold,

where t runs over the periods. Probabilities sum to one, so the largest gain also bounds how much
the log-likelihood can still rise.
"""

from dataclasses import dataclass

import numpy as np

from app.risk.numerics.arrays import Flags, Floats, kernel


@dataclass(frozen=True)
class Prices:
    """The dual values of an optimal tendency law, which say how much any other state would improve
    it."""

    level: Floats
    """For each period, the log of the all-favourable state's likelihood over the fitted law's."""
    evidence: Floats
    """What each tendency adds to a period's log-likelihood if adverse: shape (periods,
    tendencies)."""
    cost: Floats
    """The Lagrange multiplier of each tendency's marginal probability."""
    threshold: float
    """The Lagrange multiplier of the constraint that the probabilities sum to one."""

    def gains(self, states: Flags) -> Floats:
        """For each joint state, the rise in log-likelihood per unit of probability given to it."""
        worth = np.exp(self.level + states @ self.evidence.T).sum(axis=1)
        return np.asarray(worth - states @ self.cost - self.threshold)

    def climb(self, starts: Flags) -> Flags:
        """Local search for states of high gain: from each of `starts`, flip the tendency that gains
        most until no flip gains. Returns the states reached."""
        states = starts.copy()
        _climb(self.level, np.ascontiguousarray(self.evidence.T), self.cost, states)
        return states

    def exhaust(self, min_gain: float, max_nodes: int) -> tuple[Flags, bool]:
        """Search all joint states, by branch and bound, for those whose gain exceeds `min_gain`.

        Returns up to 32 of them, and whether the search finished within `max_nodes` nodes.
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
    """The kernel of `Prices.climb`. It changes `states` in place, and takes `evidence`
    transposed."""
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
    """Depth-first branch and bound for joint states whose gain, before the threshold, exceeds
    `bar`.

    Each such state raises the bar, and is written round-robin to `found`. Returns their number, and
    whether the search finished. Below a node, a period's exponent lies in a known range, where the
    exponential is under its chord. That bound is linear in the undecided tendencies, so each can be
    chosen on its own.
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
