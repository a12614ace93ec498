"""A portfolio's obligors on a model's scale, grouped into cells that share their probabilities."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from app.core.problems import Checks, InvalidInput, listing
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Floats, Ints, distinct, sum_by
from app.risk.portfolio.cell_mapping import (
    Assignment,
    CellMapping,
    Fallback,
    FallbackKind,
    encode,
    labels_in_use,
    refuse_positions,
    unmapped_labels,
    unused_key_warnings,
)
from app.risk.portfolio.dependence import own_dependence
from app.risk.portfolio.own_pds import pool_pds
from app.risk.portfolio.position_ratings import OWN_PD, UNKNOWN, PositionRatings
from app.risk.portfolio.positions import TAG_PREFIX, Portfolio
from app.risk.scenarios.cells import Cells


@dataclass(frozen=True, eq=False)
class Obligors:
    """The obligors that are neither in default nor left out as unrated.

    They are sorted by cell: a group with the same probabilities. Their positions are called *live*,
    which includes any that have already matured.
    """

    cells: Cells
    cell: Ints
    """For each obligor, the index in `cells` of its group: the obligors with the same
    probabilities.
    """
    count: Ints
    """For each obligor, how many identical ones it stands for."""
    own_pd: Floats
    """Each obligor's own one-year PD, or −1 where its rating decides."""
    pd_ratio: Floats | None
    """Each obligor's own PD divided by the mean PD that replaced it, where obligors with nearly
    equal PDs were grouped to save time. None if no PDs were grouped.
    """
    pd_warning: ResultWarning | None
    """Says how PDs were grouped, for the results of methods that use those groups."""
    position: Ints
    """The indices of the positions that are neither in default nor left out, sorted by obligor."""
    obligor: Ints
    """For each index in `position`, the index of that position's obligor."""
    defaulted: Ints
    """The indices of the positions that are already in default."""
    excluded: Ints
    """The indices of the unrated positions that the request leaves out."""
    fallbacks: tuple[Fallback, ...]
    warnings: tuple[ResultWarning, ...]


def place_obligors(
    portfolio: Portfolio,
    mapping: CellMapping,
    losses: Callable[[Portfolio], Floats],
    variants: Sequence[Flags | None] = (None,),
) -> Obligors:
    """Give each obligor the model's rating and sector, and group those with the same probabilities.

    `losses` gives each position's loss in default, the weight by which nearly equal PDs are
    averaged. In a before-and-after comparison, `variants` marks the positions of each side.
    """
    positions, checks = portfolio.positions, Checks()
    ratings = PositionRatings(portfolio, mapping, variants[0])
    ratings.check(checks)
    rating = ratings.index
    live = rating < len(mapping.ratings)
    with checks.attempt():
        by_sector = _sectors(portfolio, mapping, live)
    with checks.attempt():
        dependence, dependence_warnings = own_dependence(portfolio, mapping, live)
    checks.conclude()
    by_rating, sector = ratings.assignment(), by_sector.index
    pd = np.where(rating == OWN_PD, positions["pd"].to_numpy(), -1.0)
    obligor_covariates = [
        _obligor_covariate(portfolio, name) for name in mapping.obligor_covariates
    ]

    owner, first = portfolio.owners(stage_3_apart=True)
    alike = {"rating": rating, "pd": pd, "sector": sector}
    alike |= {
        name: codes
        for name, (codes, _) in zip(mapping.obligor_covariates, obligor_covariates, strict=True)
    }
    for name, values in alike.items():
        problem = f"This obligor's positions must agree on its {name} under this model."
        if name in ("rating", "pd"):
            problem += " To settle it, give the portfolio obligor_rating=worst, best or largest."
        refuse_positions(portfolio, np.flatnonzero(values != values[first][owner]), name, problem)

    count = positions["count"].to_numpy()
    members = first[live[first]]
    held = np.array([np.ones(len(owner), bool) if each is None else each for each in variants])
    weights = losses(portfolio) * count * held if (pd >= 0).any() else np.zeros((0, len(owner)))
    group = dependence.take(members).groups(sector[members]) if dependence else sector[members]
    pools = pool_pds(
        pd[members],
        group,
        np.array([sum_by(owner, each)[owner[members]] for each in weights]),
        sum_by(owner, held[0] != held[-1])[owner[members]] > 0,
        only_if_worthwhile=dependence is not None,
    )
    pool, pooled_pd = pools.pool, pools.pd
    own_last = group + (group.max(initial=0) + 1) * (rating[members] == OWN_PD)
    key = (own_last * (len(mapping.ratings) + 1) + rating[members] + 1) * len(pooled_pd)
    sample, cell = distinct(key + pool)
    for codes, labels in obligor_covariates:
        sample, cell = distinct(cell * len(labels) + codes[members])
    leader = members[sample]
    cells = Cells(
        rating[leader],
        sector[leader],
        np.where(pd[leader] < 0, np.nan, pooled_pd[pool[sample]]),
        tuple(
            tuple(labels[code] for code in codes[leader]) for codes, labels in obligor_covariates
        ),
        dependence and dependence.take(leader),
    )

    order = np.argsort(cell.astype(np.min_scalar_type(len(cells))), kind="stable")
    members = members[order]
    rank = np.full(len(first), -1)
    rank[owner[members]] = np.arange(len(members))
    position = np.flatnonzero(live)
    position = members if len(members) == len(position) else _by_owner(position, rank[owner])
    cell_pd = cells.own_pd[cell[order]]
    ratio = np.divide(pd[members], cell_pd, out=np.ones(len(members)), where=cell_pd > 0)
    return Obligors(
        cells=cells,
        cell=cell[order],
        count=count[members],
        own_pd=pd[members],
        pd_ratio=ratio if pools.warning else None,
        pd_warning=pools.warning,
        position=position,
        obligor=rank[owner[position]],
        defaulted=np.flatnonzero(rating == len(mapping.ratings)),
        excluded=np.flatnonzero(rating > len(mapping.ratings)),
        fallbacks=(*by_rating.fallbacks, *by_sector.fallbacks),
        warnings=(*by_rating.warnings, *by_sector.warnings, *dependence_warnings),
    )


def _by_owner(position: Ints, owner: Ints) -> Ints:
    return position[np.argsort(owner[position], kind="stable")]


def _sectors(portfolio: Portfolio, mapping: CellMapping, live: Flags) -> Assignment:
    """Each position's index among the model's sectors, by its name or through `sector_map`.

    In that map, the empty key stands for the positions that have no sector.
    """
    renamed, known = dict(mapping.sector_map), mapping.sectors
    if not known and not renamed:
        return Assignment(np.zeros(len(live), np.int64))
    codes, labels = encode(portfolio.positions["sector"].fill_null(""))
    warnings = unused_key_warnings("sector", [key for key in renamed if key not in labels])
    if not known:
        return Assignment(np.zeros(len(live), np.int64), warnings=warnings)
    exact = {name: index for index, name in enumerate(known)} | ({} if known[1:] else {"": 0})
    spellings = [_folded(name) for name in known]
    folded = {name: index for index, name in enumerate(spellings) if spellings.count(name) == 1}
    names = [renamed.get(label, label) for label in labels]
    indices = [exact.get(name, folded.get(_folded(name), UNKNOWN)) for name in names]
    used = labels_in_use(codes, live)
    if unknown := {code: labels[code] for code in used if indices[code] == UNKNOWN}:
        raise _unknown_sectors(portfolio, mapping, np.where(live, codes, -1), unknown)
    mapped = {labels[code]: known[indices[code]] for code in used if labels[code] in renamed}
    is_mapped = np.array([label in mapped for label in labels])
    fallbacks = [Fallback(FallbackKind.SECTOR_MAP, is_mapped[codes], mapped)] if mapped else []
    return Assignment(np.where(live, np.array(indices)[codes], 0), fallbacks, warnings)


def _unknown_sectors(
    portfolio: Portfolio, mapping: CellMapping, codes: Ints, unknown: dict[int, str]
) -> InvalidInput:
    renamed = dict(mapping.sector_map)
    mend = f"Use `sector_map` to map onto {listing(mapping.sectors, 40)}."
    missing = "The model needs each position's sector. The key '' stands for those that have none."
    shown = {
        code: f"{label} → {renamed[label]}" if label in renamed else label
        for code, label in unknown.items()
    }
    complaints = {
        code: (
            unknown[code],
            f"The model has no sector {listing([name])}. {mend}" if name else f"{missing} {mend}",
        )
        for code, name in shown.items()
    }
    named = [name for name in shown.values() if name]
    problems = [f"The model has no sector for {listing(named, 40)}."] if named else []
    detail = " ".join([*problems, *[missing] * ("" in shown.values()), mend])
    return unmapped_labels(portfolio, "sector", codes, complaints, mapping.sectors, detail)


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name.casefold()).strip()


def _obligor_covariate(portfolio: Portfolio, name: str) -> tuple[Ints, list[str | None]]:
    """Read the portfolio column `name` (a user's tag, or the sector) that a model uses as a
    covariate.

    Returns each position's index into a list of labels, and that list. None labels a missing value.
    """
    tags = {_folded(tag): tag for tag in portfolio.tags}
    tag = name if name in portfolio.tags else tags.get(_folded(name), name)
    column = name if name == "sector" else TAG_PREFIX + tag
    if column not in portfolio.positions.columns:
        return np.zeros(len(portfolio.positions), np.int64), [None]
    codes, labels = encode(portfolio.positions[column])
    return codes, [*labels, None]
