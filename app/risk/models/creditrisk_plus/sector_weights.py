"""Each obligor's weights on the model's sectors: its loadings, or else 1 on its own `sector`."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array, hstack

from app.core.problems import MAX_FAULTS, InvalidInput, counted, listing, within
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.risk.models.creditrisk_plus.parameters import Parameters
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.portfolio.cell_mapping import encode, labels_in_use, refuse_by_name, unmapped_labels
from app.risk.portfolio.factor_names import UNKNOWN, name_indices
from app.risk.portfolio.loadings import position_loadings, with_sectors_mapped
from app.risk.portfolio.obligors import Obligors
from app.risk.portfolio.positions import Portfolio
from app.risk.portfolio.valued import ValuedPortfolio
from app.risk.ratings.transition_matrix import FLOATING_POINT_GAP, ROW_TOLERANCE


def sector_weights(
    model: Parameters, valued: ValuedPortfolio, sector_map: Mapping[str, str]
) -> tuple[csr_array, list[ResultWarning]]:
    """The weights, of shape (obligors, sectors + 1), and warnings of what was assumed.

    The last column is the specific risk, with which each row sums to 1.
    """
    portfolio, obligors = valued.portfolio, valued.obligors
    live = np.zeros(len(portfolio.positions), bool)
    live[obligors.position] = True
    first = obligors.position[np.flatnonzero(np.diff(obligors.obligor, prepend=-1))]
    with within("portfolio"):
        renamed = with_sectors_mapped(portfolio, sector_map)
        loadings = position_loadings(renamed, model.sectors, model.tags, live)
        weights, warnings = loadings.weights[first], list(loadings.warnings)
        sums = weights.sum(axis=1)
        _check(portfolio, first, weights, sums)
        if (bare := ~loadings.given[first]).any():
            sector, assumed = _own_sectors(portfolio, obligors, bare, model.sectors, sector_map)
            layout = (np.ones(bare.sum()), sector[bare], np.append(0, np.cumsum(bare)))
            weights, sums = weights + csr_array(layout, weights.shape), sums + bare
            warnings += assumed
    if rescaled := int((sums > 1 + FLOATING_POINT_GAP).sum()):
        detail = (
            f"The sector weights of {counted(rescaled, 'obligor')} sum to more than 1, by up to"
            f" {sums.max() - 1:.2g}. They were rescaled."
        )
        warnings.append(ResultWarning(WarningCode.LOADINGS_ASSUMED, detail, Severity.LOW))
    specific = np.where(sums < 1 - 1e-12, 1 - sums, 0)
    weights.data /= np.repeat(np.maximum(sums, 1), np.diff(weights.indptr))
    return csr_array(hstack([weights, csr_array(specific[:, None])])), warnings


def _check(portfolio: Portfolio, first: Ints, weights: csr_array, sums: Floats) -> None:
    """Refuse negative weights, and those that sum to over 1. `first` has each row's position."""
    negative = np.repeat(first, np.diff(weights.indptr))[weights.data < 0]
    problem = "In CreditRisk+ `loadings` are sector weights, and cannot be negative."
    refuse_by_name(portfolio, np.unique(negative), "loadings", problem)
    if len(rows := np.flatnonzero(sums > 1 + ROW_TOLERANCE)):
        rows = rows[np.argsort(first[rows])]
        problem = "In CreditRisk+ an obligor's sector weights may sum to at most 1"
        faults = [
            portfolio.fault(first[row], "loadings", f"{problem}. These sum to {sums[row]:.6g}.")
            for row in rows[:MAX_FAULTS]
        ]
        detail = f"{faults[0].place}: {faults[0].detail} Obligors affected: {len(rows):,}."
        raise InvalidInput(detail, faults=faults)


def _own_sectors(
    portfolio: Portfolio,
    obligors: Obligors,
    bare: Flags,
    sectors: Sequence[str],
    sector_map: Mapping[str, str],
) -> tuple[Ints, list[ResultWarning]]:
    """The index of the sector of each obligor that `bare` marks as having no loadings."""
    codes, labels = encode(portfolio.positions["sector"].fill_null(""))
    known = np.array(name_indices([sector_map.get(label, label) for label in labels], sectors))
    is_bare = bare[obligors.obligor]
    position, owner = obligors.position[is_bare], obligors.obligor[is_bare]
    own, sector = known[codes[position]], np.full(len(bare), UNKNOWN)
    named = np.flatnonzero(own != UNKNOWN)[::-1]
    sector[owner[named]] = own[named]
    problem = "This obligor's positions have no `loadings`, so they must agree on its sector."
    differing = np.sort(position[(own != UNKNOWN) & (own != sector[owner])])
    refuse_by_name(portfolio, differing, "sector", problem)

    # A blank takes the sector of its obligor's other positions.
    is_blank = np.array([not label for label in labels])[codes[position]]
    lost = np.zeros(len(codes), bool)
    lost[position] = (own == UNKNOWN) & ~(is_blank & (sector[owner] != UNKNOWN))
    if not lost.any():
        return sector, []
    if len(sectors) == 1:
        detail = (
            f"Positions that name no sector of the model ({lost.sum():,}) were given the weight 1"
            f" on its only one, {listing(sectors)}."
        )
        return np.zeros_like(sector), [ResultWarning(WarningCode.LOADINGS_ASSUMED, detail)]
    raise _without_weights(portfolio, np.where(lost, codes, -1), labels, sectors)


def _without_weights(
    portfolio: Portfolio, codes: Ints, labels: Sequence[str], sectors: Sequence[str]
) -> InvalidInput:
    """The error for the positions whose `codes`, the numbers of their sectors, are not negative."""
    mend = (
        f"Give `loadings`, or use `sector_map` to map onto {listing(sectors, 40)}; its key ''"
        ' stands for no sector. `"loadings": {}` makes a position independent of all others.'
    )
    complaints = {
        code: (
            labels[code],
            f"The model has no sector {listing([labels[code]])}. {mend}"
            if labels[code]
            else f"This position has neither `loadings` nor a sector. {mend}",
        )
        for code in labels_in_use(codes, codes >= 0)
    }
    detail = f"Positions with neither `loadings` nor a sector of the model: {(codes >= 0).sum():,}."
    return unmapped_labels(portfolio, "sector", codes, complaints, sectors, f"{detail} {mend}")
