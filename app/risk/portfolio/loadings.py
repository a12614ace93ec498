"""Each position's weights on a model's named factors, and its own asset correlation.

A position's weights come from the first of three sources that it uses: its `loadings`; the columns
named as the factors, which a portfolio stores as tags; and the model's `factor_tags`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from app.core.problems import MAX_FAULTS, Fault, InvalidInput, counted, listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.portfolio.cell_mapping import encode
from app.risk.portfolio.factor_names import UNKNOWN, folded, name_indices
from app.risk.portfolio.positions import TAG_PREFIX, TERMS, Portfolio
from app.risk.portfolio.tag_numbers import tag_numbers, without_unit

_LABEL_FIELDS = ("sector", "currency")
"""The fields that `factor_tags` may name as if they were tags."""
_SAME = 1e-9
"""An obligor's positions agree if they differ by no more than this, as 30% and 0.3 may."""
_MAX_LISTED = 40


@dataclass(frozen=True)
class PositionLoadings:
    """The weights of a portfolio's positions on a model's factors."""

    weights: csr_array
    """Of shape (positions, factors), with sorted indices and no stored zeros."""
    given: Flags
    """Whether each position has loadings from any source or from its obligor, even if all are 0."""
    warnings: tuple[ResultWarning, ...]


def position_loadings(
    portfolio: Portfolio,
    factors: Sequence[str],
    factor_tags: Sequence[tuple[str, float]],
    live: Flags,
) -> PositionLoadings:
    """Gather every position's weights on the `factors`, the same for all of an obligor's positions.

    Under `factor_tags`, a position loads with each weight on the factor that its value of that tag
    names. Only the positions at risk, which `live` marks, can cause an error. The size of the
    weights is not checked, and a position may have none.
    """
    sources = _Sources(portfolio, factors, [tag for tag, _ in factor_tags], live)
    sources.add_own()
    sources.add_columns()
    sources.add_tags(factor_tags)
    sources.check_columns()
    weights, given = sources.weights, sources.given
    weights.sum_duplicates()
    weights.eliminate_zeros()
    lender = _lenders(portfolio, given)
    if (lender != np.arange(len(lender))).any():
        agreed = weights[lender]
        _check_same_weights(sources, agreed, lender)
        weights, given = agreed, given[lender]
        weights.sort_indices()
    return PositionLoadings(weights, given, tuple(sources.warnings))


def with_sectors_mapped(portfolio: Portfolio, sector_map: Mapping[str, str]) -> Portfolio:
    """The portfolio with its sectors renamed, for `factor_tags` that go by the sector."""
    if not sector_map:
        return portfolio
    sector = pl.col("sector").fill_null("").replace(dict(sector_map)).replace("", None)
    return replace(portfolio, positions=portfolio.positions.with_columns(sector))


def obligor_correlations(portfolio: Portfolio, live: Flags) -> Floats:
    """Each position's own asset correlation, or else that of another position of its obligor, or
    else NaN. Positions at risk, which `live` marks, must agree within an obligor.
    """
    own = portfolio.column("asset_correlation", np.arange(len(live)))
    lender = _lenders(portfolio, ~np.isnan(own))

    def fault(at: int) -> Fault:
        values = f"asset correlations: {own[at]:g} here and {own[lender[at]]:g}"
        return portfolio.fault(at, "asset_correlation", _two(portfolio, lender[at], values))

    _refuse(np.flatnonzero(live & (np.abs(own - own[lender]) > _SAME)), fault)
    return own[lender]


def columns_of_loadings(
    columns: Sequence[str], factors: Sequence[str], factor_tags: Sequence[tuple[str, float]]
) -> list[str]:
    """Those of the positions' `columns` that may decide their loadings under a model."""
    names = [column.removeprefix(TAG_PREFIX) for column in columns]
    labels = {folded(tag) for tag, _ in factor_tags}
    return [
        column
        for column, name, factor in zip(columns, names, _named_factors(names, factors), strict=True)
        if (column == "loadings" and factors)
        or (column in _LABEL_FIELDS and labels)
        or (column != name and (factor != UNKNOWN or folded(name) in labels))
    ]


def loadings_column(loadings: Sequence[Mapping[str, float] | None]) -> pl.Series:
    """The column in which a portfolio stores these loadings, one entry for each position."""
    stated = [own or {} for own in loadings]
    entries = pl.DataFrame(
        {
            "position": np.repeat(np.arange(len(stated)), [len(own) for own in stated]),
            "factor": pl.Series([name for own in stated for name in own], dtype=pl.String),
            "weight": pl.Series([one for own in stated for one in own.values()], dtype=pl.Float64),
        }
    )
    return gathered_loadings(entries, pl.Series([own is not None for own in loadings]))


def gathered_loadings(entries: pl.DataFrame, is_stated: pl.Series) -> pl.Series:
    """As `loadings_column`, from rows of `position` (an index), `factor` and `weight`."""
    lists = entries.group_by(pl.col("position").cast(pl.Int64)).agg(
        loadings=pl.struct("factor", "weight")
    )
    positions = pl.DataFrame({"position": np.arange(len(is_stated))})
    joined = positions.join(lists, "position", "left", maintain_order="left")
    filled = pl.col("loadings").fill_null(pl.lit([], TERMS["loadings"]))
    return joined.select(pl.when(is_stated).then(filled)).to_series()


class _Sources:
    """Adds up the weights from each source in turn, for the positions that have none so far."""

    def __init__(
        self, portfolio: Portfolio, factors: Sequence[str], labels: Sequence[str], live: Flags
    ) -> None:
        """`labels` are the tags whose values name factors."""
        self.portfolio, self.factors, self.live = portfolio, factors, live
        self.weights = csr_array((len(live), len(factors)))
        self.given = np.zeros(len(live), bool)
        self.warnings: list[ResultWarning] = []
        self._labels = {tag: _label_columns(portfolio, tag) for tag in labels}
        self._columns: dict[int, str] = {}
        """The tag that holds each factor's weights, by the factor's index."""
        self._own = self._by_column = self.given
        self._served: set[int] = set()
        """The factors on which `factor_tags` make some position load."""
        self._known = f"Its factors are {listing(factors, _MAX_LISTED) or 'not named'}."

    def _add(self, weights: csr_array, given: Flags) -> None:
        self.weights = self.weights + weights if self.weights.nnz else weights
        self.given = self.given | given

    def add_own(self) -> None:
        """Add the weights in the field `loadings`."""
        if not self.portfolio.has("loadings"):
            return
        lists = self.portfolio.positions["loadings"]
        self._own = lists.is_not_null().to_numpy()
        lengths = lists.list.len().fill_null(0).to_numpy()
        position = np.repeat(np.arange(len(lists)), lengths)
        entries = lists.filter(lengths > 0).explode().struct.unnest()
        codes, names = encode(entries["factor"])
        factor = np.array(name_indices(names, self.factors), np.int64)[codes]
        known = factor != UNKNOWN

        def refuse(wrong: Ints, complaint: Callable[[str], str]) -> None:
            wrong = wrong[self.live[position[wrong]]]
            firsts = wrong[np.unique(position[wrong], return_index=True)[1]]
            fault = self.portfolio.fault
            _refuse(firsts, lambda at: fault(position[at], "loadings", complaint(names[codes[at]])))

        refuse(np.flatnonzero(~known), self._no_such_factor)
        values = entries["weight"].to_numpy()[known]
        weights = csr_array((values, (position[known], factor[known])), self.weights.shape)
        if weights.nnz < len(values):
            cell = position * (len(self.factors) + 1) + factor
            repeats = np.setdiff1d(np.flatnonzero(known), np.unique(cell, return_index=True)[1])
            refuse(repeats, lambda name: f"The loadings name the factor {listing([name])} twice.")
        self._add(weights, self._own)

    def add_columns(self) -> None:
        """Add the weights in the tags that are named as factors."""
        is_open = ~self.given
        if not (is_open & self.live).any():
            return
        self._columns = self._factor_columns()
        if not self._columns:
            return
        tags = list(self._columns.values())
        in_percent = [folded(tag) != folded(self.factors[at]) for at, tag in self._columns.items()]
        numbers = tag_numbers(self.portfolio, tags, in_percent, is_open & self.live)
        is_blank = np.isnan(numbers)
        self._by_column = is_open & ~is_blank.all(axis=1)
        is_kept = (numbers != 0) & ~is_blank & is_open[:, None]
        factor = np.broadcast_to(np.array(list(self._columns), np.int32), numbers.shape)
        starts = np.append(0, np.cumsum(np.count_nonzero(is_kept, axis=1))).astype(np.int32)
        parts = numbers[is_kept], factor[is_kept], starts
        self._add(csr_array(parts, self.weights.shape), self._by_column)

    def _factor_columns(self) -> dict[int, str]:
        """The tag named as each factor that has one, in the order of the factors."""
        labels = {column for columns in self._labels.values() for column in columns}
        tags = [tag for tag in self.portfolio.tags if TAG_PREFIX + tag not in labels]
        found: dict[int, list[str]] = {}
        for tag, factor in zip(tags, _named_factors(tags, self.factors), strict=True):
            if factor != UNKNOWN:
                found.setdefault(factor, []).append(tag)
        for factor, rivals in found.items():
            name = self.factors[factor]
            copies = [tag for tag in tags if tag == f"{rivals[0]} (2)" and tag not in self.factors]
            if name in rivals and not copies and self._covers(name, rivals):
                found[factor] = [name]
            elif len(rivals := rivals + copies) > 1:
                detail = (
                    f"The columns {listing(rivals)} are all named as the factor {name!r}. "
                    "Keep one of them."
                )
                first = int(self.live.argmax())
                raise InvalidInput(
                    detail, faults=[self.portfolio.fault(first, TAG_PREFIX + rivals[1], detail)]
                )
        return {factor: found[factor][0] for factor in sorted(found)}

    def _covers(self, tag: str, rivals: Sequence[str]) -> bool:
        """Whether a tag has a value wherever one of its rivals has."""
        positions = self.portfolio.positions
        return not any(
            (
                positions[TAG_PREFIX + tag].is_null() & positions[TAG_PREFIX + one].is_not_null()
            ).any()
            for one in rivals
            if one != tag
        )

    def add_tags(self, factor_tags: Sequence[tuple[str, float]]) -> None:
        """Add each tag's weight on the factor that its value names."""
        is_open = ~self.given
        if not factor_tags or not (is_open & self.live).any():
            return
        needy = is_open & self.live & ~self.given[_lenders(self.portfolio, self.given)]
        blanks = {}
        for tag, weight in factor_tags:
            if not self._labels[tag]:
                self._refuse_missing(tag, needy)
                continue
            factor = self._tagged_factors(tag, is_open)
            # A blank takes the value that another position of the obligor has.
            borrowed = factor[_lenders(self.portfolio, factor != UNKNOWN)]
            factor = np.where(is_open & (factor == UNKNOWN), borrowed, factor)
            is_named = factor != UNKNOWN
            named = factor[is_named]
            parts = np.full(len(named), float(weight)), named, np.append(0, np.cumsum(is_named))
            self._add(csr_array(parts, self.weights.shape), is_named)
            self._served.update(np.flatnonzero(np.bincount(named)).tolist())
            blanks[tag] = needy & ~is_named
        for tag, is_blank in blanks.items():
            if count := int((is_blank & self.given).sum()):
                detail = (
                    f"{tag!r} is blank for {counted(count, 'position')}. They load only on the "
                    "factors that the model's other `factor_tags` name."
                )
                self.warnings.append(ResultWarning(WarningCode.LOADINGS_ASSUMED, detail))

    def _tagged_factors(self, tag: str, among: Flags) -> Ints:
        """The factor that each position's value of the tag names. It is UNKNOWN for a blank, and
        outside `among`.
        """
        columns = self._labels[tag]
        codes, labels = encode(self.portfolio.positions.select(pl.coalesce(columns)).to_series())
        factor: Ints = np.array([*name_indices(labels, self.factors), UNKNOWN])[codes]
        wrong = np.flatnonzero((factor == UNKNOWN) & (codes < len(labels)) & among & self.live)
        if len(wrong):
            firsts = np.sort(wrong[np.unique(codes[wrong], return_index=True)[1]])
            unknown = [labels[code] for code in codes[firsts]]
            faults = [
                self._label_fault(at, tag, self._no_such_factor(label))
                for at, label in zip(firsts[:MAX_FAULTS], unknown, strict=False)
            ]
            detail = (
                f"The model has no factor for the {tag!r} {listing(unknown, _MAX_LISTED)}. "
                f"{self._known} Positions affected: {len(wrong):,}."
            )
            raise InvalidInput(detail, faults=faults)
        return np.where(among, factor, UNKNOWN)

    def _refuse_missing(self, tag: str, needy: Flags) -> None:
        if needy.any():
            offered = [*filter(self.portfolio.has, _LABEL_FIELDS), *self.portfolio.tags]
            detail = (
                f"The model's `factor_tags` need the tag or column {tag!r}, whose values name "
                f"factors. The portfolio has {listing(offered, _MAX_LISTED) or 'no tags'}. "
                f"The factors are {listing(self.factors, _MAX_LISTED)}."
            )
            fault = self._label_fault(int(needy.argmax()), tag, detail)
            raise InvalidInput(detail, faults=[fault])

    def check_columns(self) -> None:
        """Refuse a factor whose column was read as a field, and warn of factors without one."""
        by_column = self._by_column & self.live
        has = self.given[_lenders(self.portfolio, self.given)]
        if not (expecting := by_column | (self.live & ~has)).any():
            return
        tags, headers = self.portfolio.tags, self.portfolio.headers
        named = _named_factors(list(headers.values()), self.factors)
        for name, factor in zip(headers, named, strict=True):
            is_label = name in ("sector", "rating", "obligor", "id") and factor in self._served
            is_shared = headers[name] in tags and name != "asset_correlation"
            if factor == UNKNOWN or is_label or is_shared:
                continue
            if self._columns.get(factor, headers[name]) == headers[name]:
                detail = (
                    f"The column {headers[name]!r} is named as a factor of the model, but was read "
                    f"as the {name}. Upload the file again with `column={name}:HEADER` to read "
                    f"that from another column or `column={name}:` for none, or rename the factor."
                )
                fault = self.portfolio.fault(int(expecting.argmax()), name, detail)
                raise InvalidInput(detail, faults=[fault])
        covered = self._columns.keys() | self._served
        lacking = [name for at, name in enumerate(self.factors) if at not in covered]
        if lacking and by_column.any():
            detail = (
                f"The portfolio has columns of loadings for {len(self._columns):,} of the model's "
                f"{len(self.factors):,} factors. Those on {listing(lacking)} were taken to be 0."
            )
            self.warnings.append(ResultWarning(WarningCode.LOADINGS_ASSUMED, detail))

    def fault(self, position: int, factor: int, detail: str) -> Fault:
        """A complaint about a position's weight on a factor, placed where the weight came from."""
        if self._by_column[position]:
            tag = self._columns.get(factor, next(iter(self._columns.values())))
            return self.portfolio.fault(position, TAG_PREFIX + tag, detail)
        if self._own[position]:
            return self.portfolio.fault(position, "loadings", detail)
        here = np.arange(len(self.live)) == position
        obligor = self.portfolio.first_of_obligor == self.portfolio.first_of_obligor[position]
        tags = [tag for tag, columns in self._labels.items() if columns]
        for among in (here, obligor & ~self._own & ~self._by_column):
            for tag in tags:
                if factor in self._tagged_factors(tag, among):
                    return self._label_fault(position, tag, detail)
        return self._label_fault(position, tags[0], detail)

    def _label_fault(self, position: int, tag: str, detail: str) -> Fault:
        columns = self._labels[tag] or [tag if tag in _LABEL_FIELDS else TAG_PREFIX + tag]
        row = self.portfolio.positions[int(position)]
        column = next((one for one in self._labels[tag] if row[one].count()), columns[0])
        return self.portfolio.fault(position, column, detail)

    def _no_such_factor(self, name: str) -> str:
        known = listing(self.factors, 5) or "none"
        return f"The model has no factor {listing([name])}. It has {known}."


def _named_factors(headers: Sequence[str], factors: Sequence[str]) -> list[int]:
    """The index of the factor that each header names, or UNKNOWN."""
    whole = name_indices(headers, factors)
    bare = name_indices([without_unit(header) for header in headers], factors)
    return [other if one == UNKNOWN else one for one, other in zip(whole, bare, strict=True)]


def _label_columns(portfolio: Portfolio, tag: str) -> list[str]:
    """The columns of the positions that a key of `factor_tags` stands for.

    There are two if a file's column was read as a field, and added positions give it as a tag.
    """
    fields = [
        name
        for name in filter(portfolio.has, _LABEL_FIELDS)
        if folded(tag) in (name, folded(portfolio.headers.get(name, name)))
    ]
    (index,) = name_indices([tag], portfolio.tags)
    tags = [] if index == UNKNOWN else [TAG_PREFIX + portfolio.tags[index]]
    return [*filter(portfolio.has, tags), *fields]


def _lenders(portfolio: Portfolio, given: Flags) -> Ints:
    """For each position, the index of its obligor's first position that `given` marks, or its own
    index if there is none.
    """
    first, own = portfolio.first_of_obligor, np.arange(len(given))
    if given.all():
        return first
    earliest = np.full(len(given), len(given))
    np.minimum.at(earliest, first[given], own[given])
    return np.where(earliest[first] < len(given), earliest[first], own)


def _check_same_weights(sources: _Sources, agreed: csr_array, lender: Ints) -> None:
    """Refuse the positions whose weights differ from `agreed`, those of their obligor."""
    differs = abs(sources.weights - agreed) > _SAME

    def fault(at: int) -> Fault:
        factors = differs.indices[differs.indptr[at] : differs.indptr[at + 1]]
        factor = int(max(factors, key=lambda one: abs(sources.weights[at, one])))
        values = (
            f"loadings on {listing([sources.factors[factor]])}: "
            f"{sources.weights[at, factor]:g} here and {agreed[at, factor]:g}"
        )
        return sources.fault(at, factor, _two(sources.portfolio, lender[at], values))

    _refuse(np.flatnonzero((np.diff(differs.indptr) > 0) & sources.given & sources.live), fault)


def _two(portfolio: Portfolio, other: int, values: str) -> str:
    """Say that an obligor has two `values`, the second in the position at the index `other`."""
    obligor = listing([portfolio.positions["obligor"][int(other)]])
    return f"The obligor {obligor} has two {values} in {portfolio.place(other)}."


def _refuse(wrong: Ints, fault: Callable[[int], Fault]) -> None:
    """Raise InvalidInput if `wrong` has any indices, one for each position at fault."""
    if faults := [fault(int(at)) for at in wrong[:MAX_FAULTS]]:
        detail = f"{faults[0].place}: {faults[0].detail} Positions affected: {len(wrong):,}."
        raise InvalidInput(detail, faults=faults)
