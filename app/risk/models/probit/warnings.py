"""What the probit fits say about thin data."""

import numpy as np

from app.core.problems import Notice, listing
from app.risk.history.observations import TransitionCounts
from app.risk.models.probit.maximise import LARGEST_DEVIATION


def unseen_move_notices(history: TransitionCounts) -> list[Notice]:
    pooled, ratings = history.pooled, history.ratings
    unseen = ((pooled == 0) & history.observable)[:, :-1] & pooled.any(axis=1, keepdims=True)
    moves = [f"{ratings[origin]} to {ratings[end]}" for origin, end in np.argwhere(unseen)]
    detail = (
        f"Moves never seen have zero width, so no scenario brings them about: {listing(moves)}."
    )
    return [Notice("unseen_moves", detail)] if moves else []


def factor_notices(deviation: float, if_zero: str) -> list[Notice]:
    """Where the factor's loading σ lies on either of its bounds."""
    if deviation == 0:
        detail = f"The periods differ by no more than chance explains, so {if_zero}."
        return [Notice("no_common_factor", detail)]
    detail = (
        "The data cannot determine the common factor's weight, since the obligors move almost in "
        "lockstep. It is held at its bound, a correlation of 0.9."
    )
    return [Notice("unidentified_parameters", detail)] if deviation >= LARGEST_DEVIATION else []
