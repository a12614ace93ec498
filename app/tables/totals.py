"""Which rows are totals.

Dropping a position is as bad as counting a total, and Total is also a company. So a row's label is
weighed with the cells that it leaves empty, and with whether it adds up its neighbours.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from app.risk.numerics.arrays import Flags
from app.tables.row_kinds import BARE_LABEL, SUM_LABEL, SURE_LABEL, RowKinds
from app.tables.sums import Amounts, Spans
from app.tables.vocabulary import FIRM

_MAX_LABELS = 20_000
_MAX_CANDIDATES = 5_000
"""With one empty cell. Rows that lack more are likelier totals, so ten times as many are tried."""
_MAX_ROWS_ALL_TRIED = 2_000
_LONGEST_SECTION = 30
_NO_ACCIDENT = 1e-3
_RARE = 0.01
"""A chance of accident that will do where there is other evidence."""


@dataclass
class TotalRows:
    """Rows by their index in the table."""

    sure: list[int] = field(default_factory=list)
    """Labelled as totals or averages, and no positions."""
    likely: list[int] = field(default_factory=list)
    """Without such a label, but their sums are no accident."""
    doubtful: list[int] = field(default_factory=list)
    spans: Spans = field(default_factory=dict)
    """What each adds up, where that was found."""
    confirmed: bool = False
    """Whether a labelled total adds up only without the likely ones."""
    amounts: Amounts | None = None
    """The column in which the sums were found."""


@dataclass(frozen=True)
class _Reading:
    """The sums that appear if unlabelled rows with so many gaps may be subtotals."""

    amounts: Amounts
    labelled: Spans
    unlabelled: Spans
    several: Spans
    """Those of the unlabelled sums that add up more than one position."""
    least_gaps: int
    below: bool


def find_totals(kinds: RowKinds) -> TotalRows:
    plain, possible, complete = _by_label(kinds)
    size = len(plain)
    totals = TotalRows(sure=np.flatnonzero(plain).tolist())
    candidates = list(_unlabelled_candidates(kinds, plain | possible))
    is_small = kinds.is_statement and size <= _MAX_ROWS_ALL_TRIED
    if not (candidates or is_small or (plain | possible | complete).any()) or not kinds.amounts:
        return totals

    # A label that adds nothing up may be a position's name, and then counts in the other sums.
    bare, best = _best_readings(kinds, plain, possible, candidates)
    unmatched = possible & ~_flags(_credible(kinds, best), size)
    if unmatched.any():
        bare, best = _best_readings(kinds, plain, possible & ~unmatched, candidates)
    if is_small and (hidden := _hidden_sums(kinds, plain, possible, best)):
        if len(hidden.labelled) > len(best.labelled):
            best, unmatched = hidden, possible & ~_flags(hidden.labelled, size)
        elif not any(plain[list(best.labelled)]):
            totals.doubtful += hidden.unlabelled.keys() - best.unlabelled.keys()
            totals.spans = dict(hidden.unlabelled)
    totals.confirmed, totals.amounts = len(best.labelled) > len(bare.labelled), best.amounts
    totals.spans |= best.labelled | best.unlabelled
    for row in best.labelled.keys() - set(totals.sure):
        is_like_the_rest = len(best.labelled[row]) == 1 and not kinds.gaps[row]
        has_company = kinds.is_statement and len(best.labelled) > 1
        totals.sure += [row] * (has_company or not is_like_the_rest)
    _weigh_unlabelled(kinds, best, totals)
    if best.labelled and not best.unlabelled and candidates:
        # A formula over the whole column counts the subtotals too, and then seems to refute them.
        rival = _best_readings(kinds, plain, possible & ~unmatched, candidates, by_labels=False)[1]
        if len(rival.several) > 1 and _cover(kinds, rival.unlabelled) > 0.9:
            totals.doubtful += rival.unlabelled
            totals.spans |= rival.unlabelled
    if kinds.is_statement:
        totals.doubtful += _oversized(kinds, best.amounts, unmatched, plain | possible)
    _weigh_complete(kinds, complete | (unmatched & (kinds.gaps == 0) & complete.any()), totals)
    totals.sure.sort()
    totals.doubtful = sorted(set(totals.doubtful) - {*totals.sure, *totals.likely})
    return totals


def _credible(kinds: RowKinds, found: _Reading) -> list[int]:
    """The labelled sums. Rated ones count only if one of them adds up a whole section of rows."""
    opens = np.append(True, kinds.labelled & kinds.lacks_quality | kinds.lacks_amount)
    rated = {row: span for row, span in found.labelled.items() if kinds.is_rated(row)}
    is_pattern = any(
        len(span) > 1 and (opens[span.start] or found.amounts.chance(row, span) < _RARE)
        for row, span in rated.items()
    )
    return [row for row in found.labelled if is_pattern or row not in rated]


def _hidden_sums(kinds: RowKinds, plain: Flags, possible: Flags, best: _Reading) -> _Reading | None:
    """The reading in which any row may be a subtotal, as in a pivot table, if it is no accident."""
    is_unexplained = (plain | possible).sum() > len(best.labelled)
    if not is_unexplained and all(one.exact_sums() < 2 for one in kinds.amounts):
        return None
    rows = ~(plain | possible | kinds.lacks_amount)
    found = _best_readings(kinds, plain, possible, [(0, rows)])[1]
    chances = sorted(found.amounts.chance(*pair) for pair in found.several.items())
    is_throughout = len(chances) > 1 and _cover(kinds, found.unlabelled) > 0.9
    if len(found.labelled) > len(best.labelled):
        return found if is_throughout or min(chances, default=1) < _RARE else None
    is_exact = len(_exact(found, tries=int(rows.sum()))) > 1
    return found if is_exact or (is_throughout and chances[1] < _RARE) else None


def _weigh_complete(kinds: RowKinds, complete: Flags, totals: TotalRows) -> None:
    """Rows that are called a total and add up, but lack nothing that a position has."""
    no_data = _flags([*totals.sure, *totals.likely], len(complete))
    for amounts in kinds.amounts if complete.any() else ():
        spans = amounts.sums(complete & ~no_data, no_data, no_data | kinds.labelled, below=False)
        several = {row: span for row, span in spans.items() if len(span) > 1}
        is_exact = any(amounts.chance(*pair) < _NO_ACCIDENT for pair in several.items())
        if kinds.is_statement and (is_exact or len(several) == complete.sum() > 1):
            totals.likely += spans
            totals.spans |= spans
            return
        totals.doubtful += [row for row in several if BARE_LABEL.fullmatch(kinds.label(row)[:80])]


def _flags(rows: Spans | list[int], size: int) -> Flags:
    flags = np.zeros(size, bool)
    flags[list(rows)] = True
    return flags


def _by_label(kinds: RowKinds) -> tuple[Flags, Flags, Flags]:
    """Labelled rows that plainly are totals; that are if they add up; and that lack no cell."""
    size = len(kinds.table)
    plain, possible, complete = np.zeros((3, size), bool)
    rows = np.flatnonzero(kinds.labelled).tolist()
    if len(rows) > _MAX_LABELS or (len(rows) == size and not kinds.is_statement):
        return plain, possible, complete
    for row in rows:
        label, cells = kinds.label(row), kinds.table.cells.row(row, named=True)
        is_bare, words = bool(BARE_LABEL.fullmatch(label[:80])), len(kinds.words(row))
        gaps = [header for header in kinds.usual_headers if cells[header] is None]
        # A position may lack a number, but it seldom lacks its id, name or rating.
        lacks_text = any(
            name == kinds.table.headers[0] or name not in kinds.numeric for name in gaps
        )
        is_last = row == size - 1
        is_set_apart = words == 1 and bool(gaps or is_last)
        if kinds.is_statement and not SURE_LABEL.search(label):
            is_rated, is_named = kinds.is_rated(row), kinds.is_named_apart(row)
            is_firm = re.search(FIRM, label) and not _names_row_above(kinds, row)
            is_sum = bool(SUM_LABEL.search(label)) and not is_firm
            is_position = is_named or (is_rated and not is_bare)
            if (is_position and not is_sum) or (is_rated and kinds.has_id[row]):
                complete[row] = is_bare and is_sum
                continue
            is_set_apart |= lacks_text and not is_rated and words < 3
            is_set_apart &= not kinds.has_id[row]
        if SURE_LABEL.search(label) or (is_bare and is_set_apart):
            plain[row] = True
        elif lacks_text or words == 1 or (is_bare and is_last):
            possible[row] = True
        else:
            complete[row] = is_bare or kinds.is_statement
    return plain, possible, complete


def _names_row_above(kinds: RowKinds, row: int) -> bool:
    """`Total Acme Ltd` below Acme Ltd's loans is their sum, unlike `Total SA`."""
    name = SUM_LABEL.sub("", kinds.label(row), count=1).strip(" :-").removeprefix("for ")
    near = range(max(row - _LONGEST_SECTION, 0), row)
    return any(name in kinds.table.texts(above) for above in reversed(near))


def _unlabelled_candidates(kinds: RowKinds, labelled: Flags) -> Iterator[tuple[int, Flags]]:
    """Sets of unrated rows without an id, each with the fewest gaps that its rows have."""
    table, last = kinds.table, len(kinds.table) - 1
    ends_in_numbers = table.cells[last, 0] is None and not kinds.words(last) and kinds.gaps[last]
    if ends_in_numbers:  # though one of them may be an average PD
        yield 1, _flags([last], len(table))
    if not kinds.is_statement or not kinds.gaps.any():
        return
    gaps = kinds.gaps * (kinds.lacks_quality & ~(labelled | kinds.lacks_amount))
    if gaps.any():
        gaps = gaps * ~kinds.has_id
    levels = np.flatnonzero(np.bincount(gaps)[1:]) + 1
    for level in sorted({*levels[:2].tolist(), *levels[-3:].tolist()}, reverse=True):
        rows = gaps >= level
        if rows.sum() <= _MAX_CANDIDATES * (10 if level > 1 else 1):
            yield level, rows


def _best_readings(
    kinds: RowKinds,
    plain: Flags,
    possible: Flags,
    candidates: list[tuple[int, Flags]],
    by_labels: bool = True,
) -> tuple[_Reading, _Reading]:
    """The best reading without unlabelled subtotals, and the best of all.

    Unless `by_labels` is off, what counts most is how many labelled totals add up.
    """
    labelled = plain | possible
    edges = labelled | (kinds.lacks_amount if kinds.is_statement else False)
    blank = np.roll(kinds.after_blank, -1)
    minor = [kinds.gaps > 0, blank, kinds.after_blank]
    for rows in (rows for rows in minor if rows.sum() <= _MAX_CANDIDATES):
        edges = edges | rows
    ends = _flags([0, len(plain) - 1], len(plain))

    def reading(amounts: Amounts, level: int, rows: Flags, below: bool) -> _Reading:
        """Subtotals lie on one side of their rows, but a grand total may lie on the other."""
        spans = amounts.sums(rows | (labelled & (not below)), edges, labelled, below=below)
        found = _flags(spans, len(plain))
        others = (labelled | (rows & ends)) & ~found
        spans |= amounts.sums(others, edges | found, labelled | found, below=not below)
        unlabelled = {row: span for row, span in spans.items() if not labelled[row]}
        is_data = ~(_flags(spans, len(plain)) | labelled | kinds.lacks_amount)
        counts = np.append(0, np.cumsum(is_data))
        return _Reading(
            amounts,
            {row: span for row, span in spans.items() if labelled[row]},
            unlabelled,
            {row: s for row, s in unlabelled.items() if counts[s.stop] - counts[s.start] > 1},
            level,
            below,
        )

    def merit(found: _Reading) -> tuple[float, ...]:
        """Where two readings explain as much, the one that suspects fewer rows is better."""
        covers = (_cover(kinds, spans) for spans in (found.several, found.unlabelled))
        exact = _exact(found, tries=1)
        return (
            len(found.labelled) * by_labels,
            *covers,
            len(exact),
            found.least_gaps,
            len(found.unlabelled),
        )

    nothing = np.zeros(len(plain), bool)
    bare = max((reading(amounts, 0, nothing, False) for amounts in kinds.amounts), key=merit)
    others = (
        reading(amounts, level, rows, below)
        for amounts in kinds.amounts
        for level, rows in candidates
        for below in (False, True)
    )
    return bare, max([bare, *others], key=merit)


def _exact(found: _Reading, tries: int) -> list[int]:
    """The sums with too many digits to be met by accident among so many rows."""
    chances = {row: found.amounts.chance(row, span) for row, span in found.several.items()}
    return [row for row, chance in chances.items() if tries * chance < _NO_ACCIDENT]


def covered(spans: Spans, size: int) -> Flags:
    covered = np.zeros(size, bool)
    for span in spans.values():
        covered[span.start : span.stop] = True
    return covered


def _cover(kinds: RowKinds, spans: Spans) -> float:
    """The share of the fullest rows that these sums add up."""
    if not spans:
        return 0
    gaps = np.where(kinds.lacks_amount | kinds.labelled, 1e6, kinds.gaps)
    gaps[list(spans)] = 1e6
    return float(covered(spans, len(gaps))[gaps == gaps.min()].mean())


def _weigh_unlabelled(kinds: RowKinds, found: _Reading, totals: TotalRows) -> None:
    """A file that has subtotals has them throughout. A few stray sums are accidents."""
    spans, amounts = found.unlabelled, found.amounts
    several, cover = found.several, _cover(kinds, spans)
    exact = _exact(found, tries=int((kinds.gaps >= found.least_gaps).sum()))
    is_pattern = cover >= (0.5 if found.least_gaps > 1 or exact else 0.95)
    is_repeated = len(several) > 1 or (len(spans) > 1 and found.least_gaps > 1 and cover == 1)
    if not found.below:  # a footer repeats its section's name, and has none of its own
        is_repeated = is_repeated and not any(kinds.has_new_words(row) for row in list(spans)[:20])
    is_nameless = not any(kinds.words(row) for row in several)
    if totals.confirmed or (is_pattern and several and (is_repeated or exact or is_nameless)):
        totals.likely = sorted(spans)
        if not totals.confirmed:
            totals.doubtful += _missing_their_sum(kinds, found)
        return
    totals.likely = exact
    # In a book of equal loans, each unrated one is the sum of the one beside it.
    values = amounts.values[~kinds.lacks_amount]
    is_telling = several or all((values == amounts.values[row]).sum() == 2 for row in spans)
    if cover >= 0.5 and is_telling and kinds.is_statement and (several or cover == 1):
        totals.doubtful += [row for row in spans if row not in exact]


def _missing_their_sum(kinds: RowKinds, found: _Reading) -> list[int]:
    """Rows that look like the subtotals, and stand beside the only positions that have none."""
    is_candidate = (kinds.gaps >= found.least_gaps) & ~kinds.lacks_amount & ~kinds.labelled
    is_candidate &= (
        kinds.lacks_quality & ~kinds.has_id & ~_flags(found.unlabelled, len(is_candidate))
    )
    loose = ~covered(found.unlabelled, len(is_candidate)) & (kinds.gaps < found.least_gaps)
    values, step = np.abs(found.amounts.values), 1 if found.below else -1
    return [
        row
        for row in np.flatnonzero(is_candidate).tolist()
        if 0 <= row + step < len(loose) and loose[row + step] and values[row] >= values[row + step]
    ]


def _oversized(kinds: RowKinds, amounts: Amounts, unmatched: Flags, labelled: Flags) -> list[int]:
    """Unrated rows called a total that add nothing up, but exceed each position just above."""
    values, edges = np.abs(amounts.values), np.flatnonzero(labelled)
    found = []
    for row in np.flatnonzero(unmatched & kinds.lacks_quality & ~kinds.has_id).tolist():
        above = values[edges[edges < row].max(initial=-1) + 1 : row]
        if SUM_LABEL.search(kinds.label(row)) and values[row] > above.max(initial=0):
            found.append(row)
    return found
