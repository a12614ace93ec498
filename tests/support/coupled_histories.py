"""Transition counts drawn from a known coupled model, straight from its definition."""

from dataclasses import dataclass

import numpy as np

from app.risk.history.observations import TransitionCounts
from app.risk.models.coupled.fit.likelihood import CoupledEstimate, Law

TWO_RATINGS = np.array([[0.85, 0.12, 0.03], [0.10, 0.70, 0.20]])


def banded_matrix(ratings):
    """A transition matrix whose moves grow rarer with their distance, and likelier down the
    scale."""
    origin, destination = np.indices((ratings, ratings + 1))
    rates = (0.05 + 0.012 * origin) * 0.25 ** (np.abs(origin - destination) - 1.0)
    rates = np.where(origin == destination, 0, np.where(destination < origin, 0.5, 1) * rates)
    return rates + np.eye(ratings, ratings + 1) * (1 - rates.sum(axis=1, keepdims=True))


@dataclass
class Truth:
    """The known parameters of a coupled model, from which histories are simulated."""

    matrices: np.ndarray
    """The transition matrices: shape (sectors, ratings, ratings + 1)."""
    weights: np.ndarray
    """The common weights: shape (sectors, ratings)."""
    law: Law

    @classmethod
    def drawn(cls, matrices, synchronous, rng, weights=(0.1, 0.4)):
        """Random parameters for these matrices. With probability 0.6 the tendencies are comonotone;
        otherwise they follow one of four random shifts of a shared uniform draw."""
        marginals = np.triu(matrices, 1).sum(axis=2).ravel()
        marginals = marginals[: matrices.shape[1]] if synchronous else marginals
        cuts = np.unique([0, *marginals, 1])
        middles = (cuts[:-1] + cuts[1:])[:, None] / 2
        states, probabilities = [middles < marginals], [0.6 * np.diff(cuts)]
        for _ in range(4):
            shifts = rng.random(len(marginals))
            cuts = np.unique([0, *shifts, *(shifts + marginals) % 1, 1])
            middles = (cuts[:-1] + cuts[1:])[:, None] / 2
            states.append((middles - shifts) % 1 < marginals)
            probabilities.append(0.1 * np.diff(cuts))
        law = Law(np.vstack(states), np.concatenate(probabilities))
        return cls(matrices, rng.uniform(*weights, matrices.shape[:2]), law)

    @property
    def estimate(self):
        return CoupledEstimate(
            self.weights.ravel(), self.law, np.ones(self.weights.size, dtype=bool)
        )

    def history(self, periods, obligors, coupling, rng):
        """Simulated transition counts, and the flags of adverse tendencies behind them, of shape
        (periods, sectors, ratings)."""
        sectors, ratings, _ = self.matrices.shape
        drawn = rng.choice(self.law.adverse, periods, p=self.law.probabilities)
        adverse = np.broadcast_to(drawn.reshape(periods, -1, ratings), (periods, sectors, ratings))
        common = np.where(adverse[..., None], np.triu(self.matrices, 1), np.tril(self.matrices))
        common /= common.sum(axis=-1, keepdims=True)
        followers = rng.binomial(obligors, self.weights, adverse.shape)
        counts = rng.multinomial(obligors - followers, self.matrices)
        if coupling == "cell":
            counts += followers[..., None] * rng.multinomial(1, common)
        else:
            counts += rng.multinomial(followers, common)
        return counted(counts), adverse


def counted(counts):
    periods, sectors, ratings, _ = np.shape(counts)
    return TransitionCounts(
        ratings=tuple(f"R{index}" for index in range(ratings)),
        sectors=tuple(f"S{index}" for index in range(sectors)) if sectors > 1 else (),
        counts=np.array(counts, dtype=float),
        labels=tuple(str(2000 + index) for index in range(periods)),
    )


def count_records(history, ratings):
    """The body's `counts` for POST /v1/histories, with these labels for the ratings."""
    states = (*ratings, "D")
    return [
        {"period": history.labels[t], "from": states[i], "to": states[j], "count": count}
        | ({"sector": history.sectors[s]} if history.sectors else {})
        for (t, s, i, j), count in np.ndenumerate(history.counts)
    ]
