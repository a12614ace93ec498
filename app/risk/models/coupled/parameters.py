"""The parameters of the coupled Markov chain.

Each period draws hidden binary *tendencies*, 1 for favourable and 0 for adverse: one per rating
(synchronous), or one per *cell*, a rating within a sector (asynchronous). With probability
`common_weight` an obligor follows the *common component*: its row of the transition matrix,
conditioned on a downgrade if its tendency is adverse and on none otherwise. Else it moves by the
whole row.

The model is that of Kaniovski and Pflug (2007), "Risk assessment for credit portfolios: a coupled
Markov chain model", as developed in Boreiko, Kaniovski and Pflug (n.d.), "Dependent credit rating
transitions and empirical estimates for event correlations".
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.choices import Choice
from app.core.problems import InvalidInput
from app.risk.models.coupled.tendency import TendencyLaw
from app.risk.numerics.arrays import Floats


class Coupling(Choice):
    """Which obligors move to the very same rating when they follow their rating's hidden good/bad
    state in a period, instead of moving independently.
    """

    OBLIGOR = "obligor"
    """Obligors that follow the same hidden good/bad state share only whether they are downgraded.
    Each draws its own new rating.
    """
    CELL = "cell"
    """Obligors of one rating and sector that follow the hidden good/bad state all move to the same
    new rating.
    """
    CLASS = "class"
    """Obligors of one rating that follow the hidden good/bad state all move to the same new rating,
    whatever their sector.
    """


@dataclass(frozen=True, eq=False)
class CoupledParameters:
    """The checked parameters of a coupled Markov chain. `period` is in years, and `sectors` is
    empty where all sectors are treated alike."""

    ratings: tuple[str, ...]
    sectors: tuple[str, ...]
    period: float
    matrices: Floats
    """Each sector's one-period transition matrix, default last: shape (sectors, ratings,
    ratings + 1). A model without sectors has one matrix."""
    common_weight: Floats
    """The probability that an obligor follows its rating's hidden state in a period (downgraded if
    it is bad, not if it is good) instead of moving independently. Shape (sectors, ratings), the
    transpose of the JSON field.
    """
    tendency: TendencyLaw
    coupling: Coupling = Coupling.OBLIGOR

    def __post_init__(self) -> None:
        one_matrix = (self.matrices == self.matrices[0]).all()
        if self.coupling == Coupling.CLASS and not (one_matrix and self.synchronous):
            raise InvalidInput(
                "`class` coupling needs one matrix and synchronous tendencies (one per rating).",
                field="coupling",
            )

    @property
    def synchronous(self) -> bool:
        """Whether a rating has one hidden good/bad state per period for all sectors, instead of one
        in each sector.
        """
        return len(self.tendency.marginals) == len(self.ratings)


def steady_probability(matrices: Floats) -> Floats:
    """Each rating's probability of avoiding both downgrade and default in one period.

    `matrices` has shape (..., ratings, ratings + 1), and the result (..., ratings).
    """
    return np.clip(1 - np.triu(matrices, 1).sum(axis=-1), 0, 1)


def common_rows(matrices: Floats) -> Floats:
    """Each matrix row conditioned on a downgrade (index 0), and on no downgrade (index 1).

    An obligor that follows its rating's hidden state moves by the first in a bad period, and by the
    second in a good one. Shape (..., ratings, 2, ratings + 1). Where the condition is impossible,
    the row stays as it is.
    """
    parts = np.stack([np.triu(matrices, 1), np.tril(matrices)], axis=-2)
    mass = parts.sum(axis=-1, keepdims=True)
    return np.where(mass > 0, parts / np.where(mass > 0, mass, 1), matrices[..., None, :])


def cell_names(ratings: Sequence[str], sectors: Sequence[str]) -> list[str]:
    """A name such as `'BB' in 'energy'` for each rating in each sector, for use in messages.

    All ratings of the first sector come first.
    """
    places = [f" in {sector!r}" for sector in sectors] or [""]
    return [f"{rating!r}{place}" for place in places for rating in ratings]
