"""Identifies the total and subtotal rows of a table.

A label alone is not enough: Total is also a company, and dropping a position is as bad as counting
a total. So the label is weighed together with the row's empty cells, and with whether its amount is
the sum of the neighbouring rows.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from app.risk.numerics.arrays import Flags
from app.tables.row_kinds import BARE_LABEL, SUM_LABEL, SURE_LABEL, RowKinds
from app.tables.sums import Amounts, Spans, SumDirection
from app.tables.vocabulary import FIRM

_MAX_LABELS = 20_000
_MAX_CANDIDATES = 5_000
"""The maximum number of rows with an empty cell that are tested as unlabelled subtotals. Ten times
as many are tested among rows with several empty cells.
"""
_MAX_ROWS_ALL_TRIED = 2_000
_MAX_SECTION_ROWS = 30
_NO_ACCIDENT = 1e-3
_RARE = 0.01
"""A row counts as a total, given other evidence, if the probability that its amount matches a sum
of rows by coincidence is below this.
"""


@dataclass
class TotalRows:
    """The rows of a table that are or may be totals, as row indices grouped by certainty."""

    sure: list[int] = field(default_factory=list)
    """Rows that are labelled as a total or an average and are clearly not positions."""
    likely: list[int] = field(default_factory=list)
    """Rows without a conclusive label whose amounts match sums too well for coincidence."""
    ambiguous: list[int] = field(default_factory=list)
    """Rows that could be either totals or positions."""
    spans: Spans = field(default_factory=dict)
    """For each total whose sum was found, the range of rows that it adds up."""
    confirmed: bool = False
    """Whether the `likely` rows are confirmed by a labelled total that adds up only when they are
    excluded.
    """
    amounts: Amounts | None = None
    """The column of amounts in which the sums were found."""


@dataclass(frozen=True)
class _Hypothesis:
    """One guess at how a table's subtotals are laid out, and the sums found under that guess.

    The guess fixes the amount column, the least number of empty cells in a subtotal row that has no
    label such as `Total` (`min_gaps`), and whether subtotals add up the rows below or above them.
    """

    amounts: Amounts
    labelled: Spans
    unlabelled: Spans
    several: Spans
    """The subtotal rows that have no label such as `Total` and add up two or more positions, each
    with the range of rows that it adds up.
    """
    min_gaps: int
    direction: SumDirection


def find_totals(kinds: RowKinds) -> TotalRows:
    """Find the table's total and subtotal rows from their labels, empty cells and amounts."""
    plain, possible, complete = _by_label(kinds)
    size = len(plain)
    totals = TotalRows(sure=np.flatnonzero(plain).tolist())
    candidates = list(_unlabelled_candidates(kinds, plain | possible))
    is_small = kinds.is_portfolio and size <= _MAX_ROWS_ALL_TRIED
    if not (candidates or is_small or (plain | possible | complete).any()) or not kinds.amounts:
        return totals

    # A label that adds nothing up may be a position's name, and then counts in the other sums.
    bare, best = _best_hypotheses(kinds, plain, possible, candidates)
    unmatched = possible & ~_flags(_credible(kinds, best), size)
    if unmatched.any():
        bare, best = _best_hypotheses(kinds, plain, possible & ~unmatched, candidates)
    if is_small and (hidden := _hidden_sums(kinds, plain, possible, best)):
        if len(hidden.labelled) > len(best.labelled):
            best, unmatched = hidden, possible & ~_flags(hidden.labelled, size)
        elif not any(plain[list(best.labelled)]):
            totals.ambiguous += hidden.unlabelled.keys() - best.unlabelled.keys()
            totals.spans = dict(hidden.unlabelled)
    totals.confirmed, totals.amounts = len(best.labelled) > len(bare.labelled), best.amounts
    totals.spans |= best.labelled | best.unlabelled
    for row in best.labelled.keys() - set(totals.sure):
        is_like_the_rest = len(best.labelled[row]) == 1 and not kinds.gaps[row]
        has_company = kinds.is_portfolio and len(best.labelled) > 1
        totals.sure += [row] * (has_company or not is_like_the_rest)
    _weigh_unlabelled(kinds, best, totals)
    if best.labelled and not best.unlabelled and candidates:
        # A formula over the whole column counts the subtotals too, and then seems to refute them.
        rival = _best_hypotheses(kinds, plain, possible & ~unmatched, candidates, by_labels=False)[
            1
        ]
        if len(rival.several) > 1 and _cover(kinds, rival.unlabelled) > 0.9:
            totals.ambiguous += rival.unlabelled
            totals.spans |= rival.unlabelled
    if kinds.is_portfolio:
        totals.ambiguous += _oversized(kinds, best.amounts, unmatched, plain | possible)
    _weigh_complete(kinds, complete | (unmatched & (kinds.gaps == 0) & complete.any()), totals)
    totals.sure.sort()
    totals.ambiguous = sorted(set(totals.ambiguous) - {*totals.sure, *totals.likely})
    return totals


def _credible(kinds: RowKinds, found: _Hypothesis) -> list[int]:
    """The indices of the rows that have a label such as `Total`, match a sum, and can be trusted.

    A row that also has a rating may be a position. Such rows count only if at least one of them
    adds up several rows that begin a section, or has under a 1% chance of matching by coincidence.
    """
    opens = np.append(True, kinds.labelled & kinds.lacks_quality | kinds.lacks_amount)
    rated = {row: span for row, span in found.labelled.items() if kinds.is_rated(row)}
    is_pattern = any(
        len(span) > 1 and (opens[span.start] or found.amounts.chance(row, span) < _RARE)
        for row, span in rated.items()
    )
    return [row for row in found.labelled if is_pattern or row not in rated]


def _hidden_sums(
    kinds: RowKinds, plain: Flags, possible: Flags, best: _Hypothesis
) -> _Hypothesis | None:
    """Search for subtotals that look just like positions, as in a pivot table, by testing every
    row. Returns None unless the sums found are too consistent for coincidence.
    """
    is_unexplained = (plain | possible).sum() > len(best.labelled)
    if not is_unexplained and all(one.exact_sums() < 2 for one in kinds.amounts):
        return None
    rows = ~(plain | possible | kinds.lacks_amount)
    found = _best_hypotheses(kinds, plain, possible, [(0, rows)])[1]
    chances = sorted(found.amounts.chance(*pair) for pair in found.several.items())
    is_throughout = len(chances) > 1 and _cover(kinds, found.unlabelled) > 0.9
    if len(found.labelled) > len(best.labelled):
        return found if is_throughout or min(chances, default=1) < _RARE else None
    is_exact = len(_exact(found, tries=int(rows.sum()))) > 1
    return found if is_exact or (is_throughout and chances[1] < _RARE) else None


def _weigh_complete(kinds: RowKinds, complete: Flags, totals: TotalRows) -> None:
    """Decide on the rows marked in `complete`, which have a label such as `Total` but are otherwise
    filled like a position. A row whose amount is the sum of the rows above it may be added to
    `totals.likely` or, on weaker evidence, to `totals.ambiguous`.
    """
    no_data = _flags([*totals.sure, *totals.likely], len(complete))
    for amounts in kinds.amounts if complete.any() else ():
        spans = amounts.sums(
            complete & ~no_data, no_data, no_data | kinds.labelled, SumDirection.ABOVE
        )
        several = {row: span for row, span in spans.items() if len(span) > 1}
        is_exact = any(amounts.chance(*pair) < _NO_ACCIDENT for pair in several.items())
        if kinds.is_portfolio and (is_exact or len(several) == complete.sum() > 1):
            totals.likely += spans
            totals.spans |= spans
            return
        totals.ambiguous += [row for row in several if BARE_LABEL.fullmatch(kinds.label(row)[:80])]


def _flags(rows: Spans | list[int], size: int) -> Flags:
    flags = np.zeros(size, bool)
    flags[list(rows)] = True
    return flags


def _by_label(kinds: RowKinds) -> tuple[Flags, Flags, Flags]:
    """Classify the rows that have a total label. Returns three masks: clearly totals; totals if
    their amount adds up; and rows that are filled like a position.
    """
    size = len(kinds.table)
    plain, possible, complete = np.zeros((3, size), bool)
    rows = np.flatnonzero(kinds.labelled).tolist()
    if len(rows) > _MAX_LABELS or (len(rows) == size and not kinds.is_portfolio):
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
        if kinds.is_portfolio and not SURE_LABEL.search(label):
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
            complete[row] = is_bare or kinds.is_portfolio
    return plain, possible, complete


def _names_row_above(kinds: RowKinds, row: int) -> bool:
    """Whether a label repeats a name from the rows just above. `Total Acme Ltd` below Acme Ltd's
    loans is their subtotal, whereas `Total SA` is a company.
    """
    name = SUM_LABEL.sub("", kinds.label(row), count=1).strip(" :-").removeprefix("for ")
    near = range(max(row - _MAX_SECTION_ROWS, 0), row)
    return any(name in kinds.table.texts(above) for above in reversed(near))


def _unlabelled_candidates(kinds: RowKinds, labelled: Flags) -> Iterator[tuple[int, Flags]]:
    """Yield sets of rows that may be unlabelled subtotals, as (minimum number of empty cells,
    mask). These are rows with an amount but no rating or id, and a last row with only numbers.
    """
    table, last = kinds.table, len(kinds.table) - 1
    ends_in_numbers = table.cells[last, 0] is None and not kinds.words(last) and kinds.gaps[last]
    if ends_in_numbers:  # though one of them may be an average PD
        yield 1, _flags([last], len(table))
    if not kinds.is_portfolio or not kinds.gaps.any():
        return
    gaps = kinds.gaps * (kinds.lacks_quality & ~(labelled | kinds.lacks_amount))
    if gaps.any():
        gaps = gaps * ~kinds.has_id
    levels = np.flatnonzero(np.bincount(gaps)[1:]) + 1
    for level in sorted({*levels[:2].tolist(), *levels[-3:].tolist()}, reverse=True):
        rows = gaps >= level
        if rows.sum() <= _MAX_CANDIDATES * (10 if level > 1 else 1):
            yield level, rows


def _best_hypotheses(
    kinds: RowKinds,
    plain: Flags,
    possible: Flags,
    candidates: list[tuple[int, Flags]],
    by_labels: bool = True,
) -> tuple[_Hypothesis, _Hypothesis]:
    """Try each guess at the subtotals' layout: the amount column, the candidate rows, and whether
    they add up the rows above or below. Returns the best guess that uses only rows labelled as
    totals, and the best that may also use the unlabelled `candidates`.

    `plain` marks the clear totals, and `possible` the labelled rows that are totals if they add up.
    With `by_labels`, guesses are ranked first by how many labelled totals add up.
    """
    labelled = plain | possible
    edges = labelled | (kinds.lacks_amount if kinds.is_portfolio else False)
    blank = np.roll(kinds.after_blank, -1)
    minor = [kinds.gaps > 0, blank, kinds.after_blank]
    for rows in (rows for rows in minor if rows.sum() <= _MAX_CANDIDATES):
        edges = edges | rows
    ends = _flags([0, len(plain) - 1], len(plain))

    def hypothesis(
        amounts: Amounts, level: int, rows: Flags, direction: SumDirection
    ) -> _Hypothesis:
        """Test one guess at the subtotals' layout: find which of the marked `rows` equal the sum of
        the adjacent rows in `direction`. Labelled totals and a grand total may also add up the
        opposite side. `level` is the least number of empty cells in the marked rows.
        """
        tried = rows | labelled if direction == SumDirection.ABOVE else rows
        spans = amounts.sums(tried, edges, labelled, direction)
        found = _flags(spans, len(plain))
        others = (labelled | (rows & ends)) & ~found
        spans |= amounts.sums(others, edges | found, labelled | found, direction.opposite)
        unlabelled = {row: span for row, span in spans.items() if not labelled[row]}
        is_data = ~(_flags(spans, len(plain)) | labelled | kinds.lacks_amount)
        counts = np.append(0, np.cumsum(is_data))
        return _Hypothesis(
            amounts,
            {row: span for row, span in spans.items() if labelled[row]},
            unlabelled,
            {row: s for row, s in unlabelled.items() if counts[s.stop] - counts[s.start] > 1},
            level,
            direction,
        )

    def merit(found: _Hypothesis) -> tuple[float, ...]:
        """The sort key of a guess at the subtotals' layout; higher is better. It prefers more
        labelled totals that add up (with `by_labels`), then more positions covered by unlabelled
        subtotals, then more precise sums, then subtotal rows with more empty cells.
        """
        covers = (_cover(kinds, spans) for spans in (found.several, found.unlabelled))
        exact = _exact(found, tries=1)
        return (
            len(found.labelled) * by_labels,
            *covers,
            len(exact),
            found.min_gaps,
            len(found.unlabelled),
        )

    nothing = np.zeros(len(plain), bool)
    bare = max(
        (hypothesis(amounts, 0, nothing, SumDirection.ABOVE) for amounts in kinds.amounts),
        key=merit,
    )
    others = (
        hypothesis(amounts, level, rows, direction)
        for amounts in kinds.amounts
        for level, rows in candidates
        for direction in SumDirection
    )
    return bare, max([bare, *others], key=merit)


def _exact(found: _Hypothesis, tries: int) -> list[int]:
    """The indices of the unlabelled subtotal rows that match their sum too precisely for chance:
    the probability of a coincidence, times the number of rows tested (`tries`), is below 0.001.
    """
    chances = {row: found.amounts.chance(row, span) for row, span in found.several.items()}
    return [row for row, chance in chances.items() if tries * chance < _NO_ACCIDENT]


def covered(spans: Spans, size: int) -> Flags:
    """A mask over `size` rows that is true for the rows within any of the spans."""
    covered = np.zeros(size, bool)
    for span in spans.values():
        covered[span.start : span.stop] = True
    return covered


def _cover(kinds: RowKinds, spans: Spans) -> float:
    """The fraction of a table's positions that some total in `spans` adds up. Here the positions
    are the rows with an amount and the fewest empty cells, other than totals.
    """
    if not spans:
        return 0
    gaps = np.where(kinds.lacks_amount | kinds.labelled, 1e6, kinds.gaps)
    gaps[list(spans)] = 1e6
    return float(covered(spans, len(gaps))[gaps == gaps.min()].mean())


def _weigh_unlabelled(kinds: RowKinds, found: _Hypothesis, totals: TotalRows) -> None:
    """Decide on the rows that equal a sum of adjacent rows but have no label such as `Total`: add
    each to `totals.likely`, to `totals.ambiguous` or to neither.

    Real subtotals together add up most of a file's positions. A few isolated matches are taken for
    coincidences, unless they are very precise.
    """
    spans, amounts = found.unlabelled, found.amounts
    several, cover = found.several, _cover(kinds, spans)
    exact = _exact(found, tries=int((kinds.gaps >= found.min_gaps).sum()))
    is_pattern = cover >= (0.5 if found.min_gaps > 1 or exact else 0.95)
    is_repeated = len(several) > 1 or (len(spans) > 1 and found.min_gaps > 1 and cover == 1)
    # A subtotal below its rows repeats their section's name, and has no name of its own.
    if found.direction == SumDirection.ABOVE:
        is_repeated = is_repeated and not any(kinds.has_new_words(row) for row in list(spans)[:20])
    is_nameless = not any(kinds.words(row) for row in several)
    if totals.confirmed or (is_pattern and several and (is_repeated or exact or is_nameless)):
        totals.likely = sorted(spans)
        if not totals.confirmed:
            totals.ambiguous += _missing_their_sum(kinds, found)
        return
    totals.likely = exact
    # Among loans of equal size, each unrated one equals the sum of the one beside it.
    values = amounts.values[~kinds.lacks_amount]
    is_telling = several or all((values == amounts.values[row]).sum() == 2 for row in spans)
    if cover >= 0.5 and is_telling and kinds.is_portfolio and (several or cover == 1):
        totals.ambiguous += [row for row in spans if row not in exact]


def _missing_their_sum(kinds: RowKinds, found: _Hypothesis) -> list[int]:
    """Rows that look like the other subtotals but do not add up, and that stand next to positions
    which no subtotal covers.
    """
    is_candidate = (kinds.gaps >= found.min_gaps) & ~kinds.lacks_amount & ~kinds.labelled
    is_candidate &= (
        kinds.lacks_quality & ~kinds.has_id & ~_flags(found.unlabelled, len(is_candidate))
    )
    loose = ~covered(found.unlabelled, len(is_candidate)) & (kinds.gaps < found.min_gaps)
    values = np.abs(found.amounts.values)
    step = 1 if found.direction == SumDirection.BELOW else -1
    return [
        row
        for row in np.flatnonzero(is_candidate).tolist()
        if 0 <= row + step < len(loose) and loose[row + step] and values[row] >= values[row + step]
    ]


def _oversized(kinds: RowKinds, amounts: Amounts, unmatched: Flags, labelled: Flags) -> list[int]:
    """Unrated rows with a total label whose amount matches no sum, but exceeds every position since
    the previous total.
    """
    values, edges = np.abs(amounts.values), np.flatnonzero(labelled)
    found = []
    for row in np.flatnonzero(unmatched & kinds.lacks_quality & ~kinds.has_id).tolist():
        above = values[edges[edges < row].max(initial=-1) + 1 : row]
        if SUM_LABEL.search(kinds.label(row)) and values[row] > above.max(initial=0):
            found.append(row)
    return found
