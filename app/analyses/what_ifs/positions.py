"""The portfolio before and after a what-if, as two selections from one list of positions."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from app.analyses.calculation.names import name_or_hash
from app.analyses.what_ifs.schemas import WhatIfRequest
from app.core.encoding import digest, json_bytes
from app.core.problems import Fault, InvalidInput, listing
from app.resources.portfolios.schemas import PortfolioIn
from app.resources.portfolios.service import PortfolioHandle
from app.risk.models.interface import Model
from app.risk.numerics.arrays import Flags
from app.risk.portfolio.factor_names import UNKNOWN, name_indices
from app.risk.portfolio.loadings import columns_of_loadings
from app.risk.portfolio.positions import POSITION_KEY, Portfolio, field_path
from app.risk.ratings.scale import WITHDRAWN


class ChangedPortfolio:
    """A portfolio with a what-if's changes. No position is read until one is needed."""

    def __init__(self, original: PortfolioHandle, request: WhatIfRequest, model: Model) -> None:
        self._original, self._request, self._model = original, request, model

    @property
    def handle(self) -> PortfolioHandle:
        """A lazily loaded portfolio of all the original positions, removed ones included, followed
        by those that the what-if adds.
        """
        original, request, model = self._original, self._request, self._model
        if not request.add:
            return original
        changes: list[Any] = [request.add, request.remove, request.remove_obligors]
        if model.factors:  # they decide which tags make a returning obligor another
            changes += [model.factors, model.factor_tags]
        return replace(
            original,
            content_hash=digest(json_bytes([original.content_hash, *changes])),
            load=lambda: _extended(original.load(), request, self._kept, model),
            name=name_or_hash(original.name, "portfolio", original.content_hash),
        )

    def variants(self) -> list[Flags]:
        """Two masks over the original and added positions: the portfolio before the what-if, and
        the portfolio after it.
        """
        added = np.ones(len(self._request.add), bool)
        return [np.append(np.ones_like(self._kept), ~added), np.append(self._kept, added)]

    @cached_property
    def _kept(self) -> Flags:
        """Marks the original positions that the what-if does not remove."""
        original, request = self._original.load(), self._request
        removed = _named(original, POSITION_KEY, request.remove, "remove")
        owned = _named(original, pl.col("obligor"), request.remove_obligors, "remove_obligors")
        return ~(removed | owned)


class _ExtendedPortfolio(Portfolio):
    """A portfolio with a what-if's added positions appended. Their `row` numbers are −1, −2 and so
    on, so that an error in one of them can point into the request's `add` list.
    """

    def fault(self, position: int, name: str, detail: str) -> Fault:
        row = self.positions["row"][int(position)]
        if row < 0:
            return Fault.about(("add", -1 - row, *field_path(name)), detail)
        return super().fault(position, name, detail)

    def place(self, position: int) -> str:
        row = self.positions["row"][int(position)]
        return f"added position {-1 - row}" if row < 0 else super().place(position)

    def _with_remedy(self, fault: Fault, name: str) -> Fault:
        advice = " To change an obligor's terms, list it in `remove_obligors` and add it again."
        return replace(fault, detail=fault.detail + advice)


def _named(portfolio: Portfolio, key: pl.Expr, names: list[str], field: str) -> Flags:
    """Marks the positions whose `key` is among the names. A name that matches none is refused."""
    if not names:
        return np.zeros(len(portfolio.positions), bool)
    keys = portfolio.positions.select(key).to_series()
    found = keys.is_in(names).fill_null(False)
    if missing := sorted(set(names) - set(keys.filter(found))):
        pointer = f"/{field}/{names.index(missing[0])}"
        raise InvalidInput(f"The portfolio has no {listing(missing)}.", pointer=pointer)
    return found.to_numpy()


def _extended(original: Portfolio, request: WhatIfRequest, kept: Flags, model: Model) -> Portfolio:
    added = PortfolioIn(positions=request.add).columns()
    added = added.with_columns(
        row=-1 - pl.int_range(pl.len()),
        id=pl.coalesce("id", pl.format("added {}", pl.int_range(pl.len()))),
        rating=pl.coalesce("rating", pl.when(pl.col("pd").is_null()).then(pl.lit(WITHDRAWN))),
    )
    positions = pl.concat(
        [original.positions, _spelt_alike(original, added, model)], how="diagonal"
    )
    positions = positions.with_columns(_obligors_anew(original, positions, kept, model))
    extended = _ExtendedPortfolio.of(
        positions, original.headers, original.sheet, original.rating_scale
    )
    return replace(extended, overruled=original.overruled, decimal_mark=original.decimal_mark)


def _spelt_alike(original: Portfolio, added: pl.DataFrame, model: Model) -> pl.DataFrame:
    """The added positions, with the tags that give loadings named as the original's are."""
    known, given = (
        columns_of_loadings(frame.columns, model.factors, model.factor_tags)
        for frame in (original.positions, added)
    )
    found = zip(given, name_indices(given, known), strict=True)
    spellings = {known[at]: name for name, at in found if at != UNKNOWN and known[at] not in given}
    return added.rename({name: spelling for spelling, name in spellings.items()})


def _obligors_anew(
    original: Portfolio, positions: pl.DataFrame, kept: Flags, model: Model
) -> pl.Expr:
    """The `obligor` column of the original and the added `positions`.

    An obligor whose positions were all removed may be added again with another rating, PD, sector,
    count, asset correlation or loadings. It then gets the suffix ` (added)`, so that it is a
    separate obligor. Its positions in stage 3 have no say in this.
    """
    terms = ["obligor", "rating", "pd", "sector", "count"]
    terms += [name for name in positions.columns if name == "asset_correlation"]
    terms += columns_of_loadings(positions.columns, model.factors, model.factor_tags)
    compared = positions.select(list(dict.fromkeys(terms)))
    old, added = compared.head(len(kept)), compared.slice(len(kept))
    old = old.with_columns(kept=kept).filter(~original.in_stage_3).join(added, "obligor", "semi")
    gone = old.filter(~pl.col("kept").any().over("obligor"))
    returning = added.join(gone, "obligor", "semi")
    changed = returning.join(gone, compared.columns, "anti", nulls_equal=True)["obligor"].to_list()
    obligor = pl.col("obligor")
    is_new = obligor.is_in(changed) & (pl.col("row") < 0)
    return pl.when(is_new).then(obligor + " (added)").otherwise(obligor)
