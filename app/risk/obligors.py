"""A portfolio placed on a model's scale: its obligors, and the cells that they fall into."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl
from scipy.special import ndtri

from app.problems import InvalidInput, Notice, listing
from app.risk.arrays import Flags, Floats, Ints, distinct, sum_by
from app.risk.economy import Cells
from app.risk.portfolio import TAG_PREFIX, Portfolio
from app.risk.ratings import WITHDRAWN, parse_rating, place_on_scale

PdSource = Literal["rating", "position"]
Pairs = tuple[tuple[str, str], ...]

UNRATED, UNKNOWN = -1, -2
MOST_DISTINCT_PDS = 256
LARGEST_KEEPING_THEIR_PD = 64
MOST_FAULTS = 20


@dataclass(frozen=True)
class Placing:
    """All that decides a position's cell. It is hashable, so that placed books can be kept."""

    ratings: tuple[str, ...]
    sectors: tuple[str, ...] = ()
    traits: tuple[str, ...] = ()
    takes_own_pd: bool = False
    rating_groups: tuple[tuple[str, tuple[str, ...]], ...] = ()
    rating_map: Pairs = ()
    sector_map: Pairs = ()
    pd_source: PdSource = "rating"


@dataclass(frozen=True, eq=False)
class Obligors:
    """The obligors not yet in default, sorted by cell."""

    cells: Cells
    cell: Ints
    count: Ints
    """How many like obligors each stands for."""
    pd_ratio: Floats | None
    """Each obligor's own PD over that of its cell, where near PDs were pooled."""
    position: Ints
    """The portfolio's live positions, sorted by obligor."""
    obligor: Ints
    """The owner of each of `position`."""
    defaulted: Ints
    """The positions that are already in default."""
    notices: tuple[Notice, ...]


def place_obligors(portfolio: Portfolio, placing: Placing, importance: Floats) -> Obligors:
    """`importance` is each position's loss in default, which pooled PDs preserve the mean of."""
    positions = portfolio.positions
    pd = positions["pd"].to_numpy()
    rating, notices = _ratings(portfolio, placing, has_pd=~np.isnan(pd))
    live = rating < len(placing.ratings)
    pd = np.where(rating == UNRATED, pd, -1.0)
    sector = _sectors(portfolio, placing, live)
    traits = [_trait(portfolio, name) for name in placing.traits]

    owner, first = portfolio.owners()
    alike = {"rating": rating, "pd": pd, "sector": sector}
    alike |= {name: codes for name, (codes, _) in zip(placing.traits, traits, strict=True)}
    for name, values in alike.items():
        problem = f"This obligor's positions must agree on its {name} under this model."
        refuse_positions(portfolio, np.flatnonzero(values != values[first][owner]), name, problem)

    count = positions["count"].to_numpy()
    members = first[live[first]]
    weight = sum_by(owner, importance * count)[live[first]]
    pool, pooled_pd, pooling = _pool_pds(pd[members], sector[members], weight)
    key = (sector[members] * (len(placing.ratings) + 1) + rating[members] + 1) * len(pooled_pd)
    sample, cell = distinct(key + pool)
    for codes, labels in traits:
        sample, cell = distinct(cell * len(labels) + codes[members])
    leader = members[sample]
    cells = Cells(
        rating[leader],
        sector[leader],
        np.where(pd[leader] < 0, np.nan, pooled_pd[pool[sample]]),
        tuple(tuple(labels[code] for code in codes[leader]) for codes, labels in traits),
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
        pd_ratio=ratio if pooling else None,
        position=position,
        obligor=rank[owner[position]],
        defaulted=np.flatnonzero(~live),
        notices=(*notices, *pooling, *_unused_keys(portfolio, placing)),
    )


def _unused_keys(portfolio: Portfolio, placing: Placing) -> Iterator[Notice]:
    """A misspelt key leaves its positions where they were."""
    for field, pairs in (("rating", placing.rating_map), ("sector", placing.sector_map)):
        labels = set(portfolio.positions[field].unique()) if pairs else set()
        if unused := [key for key, _ in pairs if key not in labels]:
            detail = f"No position's {field} is spelt {listing(unused)}, as in `{field}_map`."
            yield Notice("map_key_unused", detail)


def _by_owner(position: Ints, owner: Ints) -> Ints:
    return position[np.argsort(owner[position], kind="stable")]


def _encode(column: pl.Series) -> tuple[Ints, list[str]]:
    """Each value's index among the distinct labels; a missing one comes after them all."""
    labels = column.drop_nulls().unique(maintain_order=True)
    codes = column.cast(pl.Enum(labels)).to_physical().cast(pl.Int64).fill_null(len(labels))
    return codes.to_numpy(), labels.to_list()


def _ratings(portfolio: Portfolio, placing: Placing, has_pd: Flags) -> tuple[Ints, list[Notice]]:
    codes, labels = _encode(portfolio.positions["rating"])
    renamed = dict(placing.rating_map)
    indices, notices = place_on_scale(
        [renamed.get(label, label) for label in labels],
        placing.ratings,
        dict(placing.rating_groups) or None,
    )
    rating = np.array([UNKNOWN if index is None else index for index in (*indices, UNRATED)])[codes]
    withdrawn = np.array([*(parse_rating(label) == WITHDRAWN for label in labels), False])
    rating[(rating == UNKNOWN) & withdrawn[codes] & has_pd & placing.takes_own_pd] = UNRATED
    if placing.pd_source == "position":
        rating = np.where(has_pd & (rating < len(placing.ratings)), UNRATED, rating)
        notices = notices if (rating >= 0).any() else []
        if by_rating := int((~has_pd & (rating < len(placing.ratings))).sum()):
            detail = f"{by_rating:,} positions have no `pd`, so their rating was used."
            notices.append(Notice("pd_missing", detail))
    elif ignored := int((has_pd & (rating >= 0) & (rating < len(placing.ratings))).sum()):
        detail = f"{ignored:,} positions have both a rating and a `pd`; the rating was used."
        advice = ' Set `pd_source` to "position" to use the PDs.' * placing.takes_own_pd
        notices.append(Notice("pd_ignored", detail + advice))

    unknown = np.where(rating == UNKNOWN, codes, -1)
    _refuse_labels(portfolio, unknown, labels, renamed, "rating", placing.ratings)
    if not placing.takes_own_pd:
        problem = "Only a `factor` model takes a position's own `pd`; this model needs its rating."
        refuse_positions(portfolio, np.flatnonzero(rating == UNRATED), "rating", problem)
    return rating, notices


def _sectors(portfolio: Portfolio, placing: Placing, live: Flags) -> Ints:
    if not placing.sectors:
        return np.zeros(len(live), np.int64)
    codes, labels = _encode(portfolio.positions["sector"])
    renamed = dict(placing.sector_map)
    exact = {name: index for index, name in enumerate(placing.sectors)}
    spellings = [_folded(name) for name in placing.sectors]
    folded = {name: index for index, name in enumerate(spellings) if spellings.count(name) == 1}
    names = [renamed.get(label, label) for label in labels]
    indices = [exact.get(name, folded.get(_folded(name), UNKNOWN)) for name in names]
    sector = np.where(live, np.array([*indices, UNRATED if len(exact) > 1 else 0])[codes], 0)
    problem = f"The model has the sectors {listing(placing.sectors)}, so a position needs one."
    refuse_positions(portfolio, np.flatnonzero(sector == UNRATED), "sector", problem)
    unknown = np.where(sector == UNKNOWN, codes, -1)
    _refuse_labels(portfolio, unknown, labels, renamed, "sector", placing.sectors)
    return sector


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name.casefold()).strip()


def _trait(portfolio: Portfolio, name: str) -> tuple[Ints, list[str | None]]:
    tags = {_folded(tag): tag for tag in portfolio.tags}
    tag = name if name in portfolio.tags else tags.get(_folded(name), name)
    column = name if name == "sector" else TAG_PREFIX + tag
    if column not in portfolio.positions.columns:
        return np.zeros(len(portfolio.positions), np.int64), [None]
    codes, labels = _encode(portfolio.positions[column])
    return codes, [*labels, None]


def _pool_pds(pd: Floats, sector: Ints, weight: Floats) -> tuple[Ints, Floats, list[Notice]]:
    """Each obligor's pool, and each pool's PD. A negative PD stands for a rated obligor."""
    if not (pd >= 0).any():
        return np.zeros(len(pd), np.int64), np.zeros(1), []
    values, level = np.unique(pd, return_inverse=True)
    sample, pool = distinct(sector * len(values) + level)
    if len(sample) <= MOST_DISTINCT_PDS:
        return pool, pd[sample], []
    width = 0.025 if sector.max() < 3 else 0.05
    band = np.where(pd < 0, 0, 1 + (np.clip(ndtri(np.abs(pd)), -9, 9) + 9) // width).astype(int)
    largest = np.argsort(-weight, kind="stable")[:LARGEST_KEEPING_THEIR_PD]
    band[largest] = 1000 + np.arange(len(largest))
    _, pool = distinct(sector * 2000 + band)
    weight = np.maximum(weight, 1e-200)
    detail = (
        f"Obligors whose own PDs lie within {width} of each other on the probit scale share their"
        f" loss-weighted mean PD, which keeps the one-year expected loss. The {len(largest)}"
        " largest keep their own."
    )
    pooled = sum_by(pool, weight * pd) / sum_by(pool, weight)
    return pool, np.minimum(pooled, 1), [Notice("pds_pooled", detail)]


def _refuse_labels(
    portfolio: Portfolio,
    codes: Ints,
    labels: Sequence[str],
    renamed: Mapping[str, str],
    field: str,
    known: Sequence[str],
) -> None:
    """Refuse the labels whose code is not negative, each at its first position."""
    if codes.max(initial=-1) < 0:
        return
    found, first = np.unique(codes, return_index=True)
    unknown = [labels[code] for code in found if code >= 0]
    shown = [f"{label} → {renamed[label]}" if label in renamed else label for label in unknown]
    option = f"{field}_map"
    mend = f"Use `{option}` to map onto {listing(known, 40)}."
    faults = [
        replace(
            portfolio.fault(position, field, f"The model has no {field} {listing([name])}. {mend}"),
            option=option,
            choices=tuple(known),
            value=label,
        )
        for label, name, position in zip(unknown[:100], shown, first[found >= 0], strict=False)
    ]
    raise InvalidInput(f"The model has no {field} for {listing(shown, 40)}. {mend}", faults=faults)


def refuse_positions(portfolio: Portfolio, positions: Ints, field: str, problem: str) -> None:
    if len(positions):
        faults = [portfolio.fault(position, field, problem) for position in positions[:MOST_FAULTS]]
        raise InvalidInput(f"{problem} Positions affected: {len(positions):,}.", faults=faults)
