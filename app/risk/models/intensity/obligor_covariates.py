"""Reading an obligor's covariates from the text of a portfolio's columns."""

import math
from collections.abc import Sequence

import numpy as np

from app.core.problems import InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.models.intensity.terms import MOMENTUM, ObligorCovariate
from app.risk.numerics.arrays import Floats

LAST_MOVE = "last_move"
"""The portfolio's column that says whether an obligor moved within the last twelve months."""

LARGEST_NUMBER = 1e50

Texts = Sequence[str | None]


def covariate_terms(
    covariate: ObligorCovariate, texts: Texts
) -> tuple[Floats, list[ResultWarning]]:
    """Parse one obligor covariate from `texts`, its value for each group of obligors, into
    regression terms of shape (groups, terms), and any warnings. A missing value or unknown category
    gives NaN, for the caller to fill.
    """
    if covariate.labels:
        values = _indicators(covariate.labels, texts)
        unknown = np.isnan(values[:, 0])
        values, warnings = values[:, 1:], []
    else:
        values = np.array([[_number(covariate.name, text)] for text in texts])
        unknown = np.isnan(values[:, 0])
        warnings = _outside_range(covariate, values[~unknown])
    if unknown.any():
        strange = sorted({text for text, lost in zip(texts, unknown, strict=True) if lost and text})
        which = f" or one that the model does not know ({listing(strange)})" if strange else ""
        detail = f"Obligors with no {covariate.name!r}{which} take the model's centre for it."
        warnings.append(ResultWarning(WarningCode.COVARIATE_ASSUMED, detail))
    return values, warnings


def last_moves(texts: Texts, usual: Floats) -> tuple[Floats, list[ResultWarning]]:
    """For each group of obligors, the probabilities of an upgrade and of a downgrade within the
    last twelve months, shape (groups, 2), and any warning.

    A text of `up`, `down` or `none` makes them 0 or 1. A group without a text takes its row of
    `usual`.
    """
    labels = (*MOMENTUM, "none")
    stated = _indicators(labels, texts)[:, :-1]
    unknown = np.isnan(stated[:, 0])
    if strange := {text for text, lost in zip(texts, unknown, strict=True) if lost and text}:
        raise InvalidInput(
            f"The column {LAST_MOVE!r} takes {listing(labels)}, not {listing(sorted(strange))}.",
            field="portfolio",
        )
    assumed = ResultWarning(
        WarningCode.LAST_MOVE_ASSUMED,
        f"Obligors with no {LAST_MOVE!r} ({listing(labels)}) "
        + (
            "start up or down as often as the model's `recent_moves` say of their rating."
            if usual.any()
            else "are taken not to have moved within the last twelve months."
        ),
    )
    return np.where(unknown[:, None], usual, stated), [assumed] if unknown.any() else []


def _indicators(labels: Sequence[str], texts: Texts) -> Floats:
    """One-hot rows of shape (texts, labels), ignoring case; NaN where a text matches no label."""
    places = {label.casefold(): place for place, label in enumerate(labels)}
    places |= {label: place for place, label in enumerate(labels)}
    rows = np.vstack([np.eye(len(labels)), np.full(len(labels), np.nan)])
    return rows[[places.get(text or "", places.get((text or "").casefold(), -1)) for text in texts]]


def _number(name: str, text: str | None) -> float:
    if not text:
        return math.nan
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not abs(number) <= LARGEST_NUMBER:
        raise InvalidInput(
            f"The model reads the column {name!r} as a number, such as 1234.5, but finds "
            f"{listing([text])}.",
            field="portfolio",
        )
    return number


def _outside_range(covariate: ObligorCovariate, values: Floats) -> list[ResultWarning]:
    """A warning if a value lies outside the covariate's fitted range by over half that range's
    width, which most often means that the units differ."""
    if covariate.fitted_range is None or not len(values):
        return []
    low, high = covariate.fitted_range
    if np.abs(values - (low + high) / 2).max() <= high - low:
        return []
    detail = (
        f"The portfolio's {covariate.name!r} runs from {values.min():g} to {values.max():g}, far "
        f"outside the fitted range of {low:g} to {high:g}. Check its units."
    )
    return [ResultWarning(WarningCode.COVARIATE_OUT_OF_RANGE, detail)]
