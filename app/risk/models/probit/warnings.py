"""Warnings about sparse data that the factor and macro probit fits share."""

import numpy as np

from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.history.observations import TransitionCounts
from app.risk.models.probit.maximise import LARGEST_DEVIATION


def unseen_move_warnings(history: TransitionCounts) -> list[ResultWarning]:
    """A warning that lists the migrations never observed, which get probability zero in the fit."""
    pooled, ratings = history.pooled, history.ratings
    unseen = ((pooled == 0) & history.observable)[:, :-1] & pooled.any(axis=1, keepdims=True)
    moves = [f"{ratings[origin]} to {ratings[end]}" for origin, end in np.argwhere(unseen)]
    detail = (
        f"Moves never seen have zero width, so no scenario brings them about: {listing(moves)}."
    )
    return [ResultWarning(WarningCode.UNSEEN_MOVES, detail)] if moves else []


def factor_warnings(deviation: float, if_zero: str) -> list[ResultWarning]:
    """A warning if the common factor's fitted loading σ, `deviation`, is zero or at its upper
    bound. `if_zero` ends the message by saying what a zero loading means for the model."""
    if deviation == 0:
        detail = f"The periods differ by no more than chance explains, so {if_zero}."
        return [ResultWarning(WarningCode.NO_COMMON_FACTOR, detail)]
    detail = (
        "The data cannot determine the common factor's weight, since the obligors move almost in "
        "lockstep. It is held at its bound, a correlation of 0.9."
    )
    return (
        [ResultWarning(WarningCode.UNIDENTIFIED_PARAMETERS, detail)]
        if deviation >= LARGEST_DEVIATION
        else []
    )
