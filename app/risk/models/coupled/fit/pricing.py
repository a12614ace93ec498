"""The search for states that would improve a tendency law, without listing all of them.

At the optimum over a pool of states, bringing in the state x is worth, per unit of probability,

    gain(x) = Σ_t exp(level_t + evidence_t · x) − cost · x − threshold.

Probabilities sum to one, so the largest gain also bounds the log-likelihood still to be had.
"""

from dataclasses import dataclass

import numpy as np

from app.risk.numerics.arrays import Flags, Floats, kernel


@dataclass(frozen=True)
class Prices:
    level: Floats
    evidence: Floats
    """Shape (periods, tendencies)."""
    cost: Floats
    threshold: float

    def gains(self, states: Flags) -> Floats:
        worth = np.exp(self.level + states @ self.evidence.T).sum(axis=1)
        return np.asarray(worth - states @ self.cost - self.threshold)

    def climb(self, starts: Flags) -> Flags:
        """From each start, flip the best tendency until no flip gains."""
        states = starts.copy()
        _climb(self.level, np.ascontiguousarray(self.evidence.T), self.cost, states)
        return states

    def exhaust(self, min_gain: float, max_nodes: int) -> tuple[Flags, bool]:
        """Branch and bound: the states found that gain more, and whether the search finished."""
        order = np.argsort(-np.abs(self.evidence).sum(axis=0), kind="stable")
        found = np.zeros((32, len(order)), dtype=np.bool_)
        evidence = np.ascontiguousarray(self.evidence.T[order])
        count, finished = _branch(
            self.level, evidence, self.cost[order], self.threshold + min_gain, max_nodes, found
        )
        return found[: min(count, len(found)), np.argsort(order)], finished


@kernel
def _climb(level: Floats, evidence: Floats, cost: Floats, states: Flags) -> None:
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
    """Depth first. Each state above the bar raises it, and is written round-robin to `found`.

    Below a node, a period's exponent lies in a known range, where the exponential is under its
    chord. That bound is linear in the free tendencies, so each can be chosen on its own.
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
