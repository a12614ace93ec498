"""Puts an upload's entries together as a correlation matrix, and checks each of them."""

import numpy as np

from app.core.problems import InvalidInput, counted
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.resources.correlations.reading.entries import Entries
from app.resources.correlations.schemas import CorrelationOptions, CorrelationValues
from app.risk.numerics.arrays import Flags, Floats, Ints, sum_by
from app.risk.ratings.scale import DEFAULT, parse_rating
from app.tables.options import option_needed

_SAME = 1e-6
"""Correlations that differ by no more than this are equal."""
_ROW_SUM_GAP = 0.02


def assembled(entries: Entries, query: CorrelationOptions) -> tuple[Floats, list[ResultWarning]]:
    """A symmetric matrix with a unit diagonal and entries from −1 to 1, and what was assumed."""
    try:
        return _Assembly(entries, query).result()
    except InvalidInput:
        if _is_of_transitions(entries):
            raise InvalidInput(
                "This looks like a transition matrix of ratings, and not like correlations. Post "
                "it to /v1/matrices."
            ) from None
        raise


def _is_of_transitions(entries: Entries) -> bool:
    """Whether the rows sum to one or a hundred, or lead to a default column and are lopsided."""
    values = np.nan_to_num(entries.values)
    grid = np.zeros((entries.size, entries.size))
    grid[entries.first, entries.second] = values
    is_triangle = not (np.triu(grid, 1).any() and np.tril(grid, -1).any())
    if (values < 0).any() or np.allclose(grid, grid.T) or entries.size < 2:
        return False
    sums = sum_by(entries.first, values)[np.unique(entries.first)]
    if any((np.abs(sums / whole - 1) < _ROW_SUM_GAP).all() for whole in (1, 100)):
        return True
    diagonal = values[entries.first == entries.second]
    is_level = len(set(diagonal.tolist())) < 2
    has_default = DEFAULT in map(parse_rating, entries.factors)
    return has_default and not is_level and not is_triangle and entries.stray_name is not None


class _Assembly:
    """The steps from entries to a matrix, which gather their warnings."""

    def __init__(self, entries: Entries, query: CorrelationOptions) -> None:
        self.entries, self.query = entries, query
        self.on_diagonal: Flags = entries.first == entries.second
        low, high = np.sort([entries.first, entries.second], axis=0)
        self.cell: Ints = low * entries.size + high
        """Each entry's pair of factors as one number, the same for its mirror image."""
        self.warnings: list[ResultWarning] = []

    def result(self) -> tuple[Floats, list[ResultWarning]]:
        entries, size = self.entries, self.entries.size
        entries.refuse(
            np.isnan(entries.values), lambda at: f"{entries.text(at)[:60]!r} is not a number."
        )
        matrix = np.full((size, size), np.nan)
        matrix.flat[self.cell] = 0
        gaps = np.argwhere(np.triu(np.isnan(matrix), 1))
        if entries.stray_name and (len(gaps) or self.on_diagonal.any()):
            raise entries.stray_name
        is_covariance = self.query.values == CorrelationValues.COVARIANCE
        values = self._from_covariances() if is_covariance else self._fractions()
        kept = self._without_padding(values)
        matrix.flat[self.cell[kept][::-1]] = values[kept][::-1]  # the first of each pair stays
        self._check_mirrors(kept & (np.abs(values - matrix.flat[self.cell]) > _SAME))
        self._check_gaps(gaps)
        upper = np.triu(np.nan_to_num(matrix), 1).clip(-1, 1)
        return upper + upper.T + np.eye(size), self.warnings

    def _fractions(self) -> Floats:
        entries, stated = self.entries, self.query.values
        is_bare = ~entries.has_percent_sign
        diagonal = entries.values[self.on_diagonal & is_bare]
        in_percent = stated == CorrelationValues.PERCENT
        if stated is None and len(diagonal):
            in_percent = bool(np.median(diagonal) == 100)
        elif stated is None:
            in_percent = entries.in_percent
        divisor = np.where(is_bare & (not in_percent), 1, 100)
        if stated:  # the diagonal may stay 1 among percentages
            divisor[self.on_diagonal & is_bare & (entries.values == 1)] = 1
        values: Floats = entries.values / divisor
        is_converted = (divisor > 1) & (np.abs(values) <= 1)
        values[is_converted] = values[is_converted].round(15)  # so that 4.1% is exactly 0.041
        self._check_diagonal(values)
        others = np.abs(entries.values[is_bare & ~self.on_diagonal])
        if in_percent and not stated and 0 < others.max(initial=0) <= 1:
            detail = "The numbers were read in percent, although no correlation is then above 1%."
            self.warnings.append(ResultWarning(WarningCode.UNIT_ASSUMED, detail, Severity.HIGH))
        outside = np.abs(values) > 1 + _SAME
        may_be_percent = not in_percent and np.abs(values).max() <= 100
        may_be_percent &= 2 * outside.sum() > (values[~self.on_diagonal] != 0).sum()
        advice = " If the numbers are in percent, pass values=percent." * bool(may_be_percent)
        entries.refuse(
            outside,
            lambda at: (
                f"The correlation of {entries.pair(at)} is {entries.text(at)}, which is outside "
                f"{'−100% to 100%' if divisor[at] > 1 else '−1 to 1'}.{advice}"
            ),
            *(("values", ("percent",)) if may_be_percent else (None, None)),
        )
        return values

    def _check_diagonal(self, values: Floats) -> None:
        entries = self.entries
        wrong = self.on_diagonal & (np.abs(values - 1) > _SAME)
        is_covariance = 2 * wrong.sum() >= entries.size and self._may_be_covariances()
        advice = (
            " This looks like a covariance matrix. To convert it to correlations, pass "
            "values=covariance."
        )
        entries.refuse(
            wrong,
            lambda at: (
                f"The correlation of {entries.pair(at)} must be 1, and is {entries.text(at)}."
                + advice * bool(is_covariance)
            ),
            *(("values", ("covariance",)) if is_covariance else (None, None)),
        )

    def _scaled_by_variances(self) -> Floats:
        """Each entry divided by its factors' deviations. NaN where the diagonal gives none."""
        entries = self.entries
        values = entries.values / np.where(entries.has_percent_sign, 100, 1)
        deviations = np.full(entries.size, np.nan)
        is_variance = self.on_diagonal & (values > 0)
        deviations[entries.first[is_variance]] = np.sqrt(values[is_variance])
        with np.errstate(over="ignore"):
            scaled: Floats = values / deviations[entries.first] / deviations[entries.second]
        return scaled

    def _may_be_covariances(self) -> bool:
        scaled = self._scaled_by_variances()
        some = np.zeros(self.entries.size**2)
        some[self.cell] = scaled
        if not (np.abs(scaled) <= 1 + _ROW_SUM_GAP).all():
            return False
        return bool(((np.abs(scaled - some[self.cell]) <= _SAME) | (scaled == 0)).all())

    def _from_covariances(self) -> Floats:
        entries, values = self.entries, self._scaled_by_variances()
        entries.refuse(
            np.isnan(values),
            lambda at: (
                f"The covariance of {entries.pair(at)} needs variances above 0 on the diagonal."
            ),
        )
        entries.refuse(
            np.abs(values) > 1 + _SAME,
            lambda at: (
                f"The covariance of {entries.pair(at)} makes a correlation of {values[at]:.6g}, "
                "which is outside −1 to 1."
            ),
        )
        return values

    def _without_padding(self, values: Floats) -> Flags:
        """Marks the entries other than a whole triangle of zeros that only fills the square."""
        entries = self.entries
        above, below = entries.first < entries.second, entries.first > entries.second
        if above.sum() == below.sum() == entries.size * (entries.size - 1) // 2:
            for side, padding, other in (("above", above, below), ("below", below, above)):
                if values[other].any() and not values[padding].any():
                    detail = (
                        f"All the numbers {side} the diagonal are 0, so they were replaced by "
                        "their mirror images."
                    )
                    self.warnings.append(ResultWarning(WarningCode.CORRELATIONS_REPAIRED, detail))
                    return ~padding
        return np.ones(len(values), bool)

    def _check_mirrors(self, wrong: Flags) -> None:
        entries = self.entries

        def complaint(at: int) -> str:
            other = int((self.cell == self.cell[at]).argmax())
            place = entries.fault(other, "").place
            return (
                f"The correlation of {entries.pair(at)} is {entries.text(at)} here, and "
                f"{entries.text(other)} at {place[0].lower()}{place[1:]}. They must be equal."
            )

        entries.refuse(wrong, complaint)

    def _check_gaps(self, gaps: Ints) -> None:
        """Refuse the pairs of factors that have no correlation, or warn that it is taken as 0."""
        if not len(gaps):
            return
        entries, (one, other) = self.entries, gaps[0]
        more = f", nor for {counted(len(gaps) - 1, 'more pair')}" * (len(gaps) > 1)
        detail = (
            f"No correlation is given for {entries.name(one)} with {entries.name(other)}{more}."
        )
        if not self.query.missing:
            near = entries.fault(int((entries.first == other).argmax()), "")
            advice = "If such factors are uncorrelated, pass missing=zero."
            raise option_needed(f"{detail} {advice}", "missing", ["zero"], row=near.row)
        self.warnings.append(
            ResultWarning(
                WarningCode.CORRELATIONS_REPAIRED, f"{detail} It was taken as 0.", Severity.LOW
            )
        )
