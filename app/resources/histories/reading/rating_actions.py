"""Reads withdrawals and defaults from a column of rating actions, in words or in the codes of SEC
Rule 17g-7.

Agencies often print the last rating beside the action that withdraws it. The codes are HS (rated
when the history starts), NW (new), UP, DG (downgrade), and the withdrawals WD (on default), WE (the
debt is extinguished) and WO (for another reason).
"""

import polars as pl

from app.core.warning_codes import WarningCode
from app.resources.histories.reading.columns import ACTION_CLASSES
from app.resources.histories.reading.content import sample
from app.risk.history.grades import Grades
from app.risk.history.observations import UNRATED
from app.tables import Field, Table
from app.tables.fields import count_known
from app.tables.grid import row_list

_CODES = ["HS", "NW", "UP", "DG", "WD", "WE", "WO"]
_ONLY_IN_THE_RULE = ["HS", "WE", "WO"]
_CLASS = Field("rac", ACTION_CLASSES)
_WITHDRAWN = r"(?i)\bwithdr[ae]w|^(discontinued|w[deor]$|extinguish|paid[ -](off|in full)|repaid)"
_MARK = r"((rating|credit|negative|positive|stable|developing) ?)*(watch(list)?|outlook|review)"
_MARK_WITHDRAWN = (
    rf"(?i){_MARK}( (negative|positive|stable|developing|evolving|status|is|was))*[ :-]*withdr\w+"
    rf"|(withdr\w+|discontinued) (of |from )?(the )?{_MARK}"
)
_RATING_TOO = r"(?i)ratings? ?(withdr|(and|&|/) ?\w+ withdr)|(and|&) (the )?ratings?$"
_DEFAULT = r"(?i)^(in )?default(ed)?$|withdr[ae]w\w*\W+((due to|on|after) )?default"


def holds_action_codes(table: Table, header: str) -> bool:
    """Whether a column mostly holds the action codes of SEC Rule 17g-7, such as NW, UP and DG."""
    cells = sample(table, header)
    is_code = cells.is_in(_CODES)
    return 5 * is_code.sum() > 4 * len(cells) and cells.filter(is_code).n_unique() > 1


def with_actions(codes: pl.Series, table: Table, header: str, grades: Grades) -> pl.Series:
    """Return the rows' ratings (`codes`, as indices on the scale), changed to withdrawn or default
    where the action column `header` says so. A rating of default is never overridden.
    """
    actions = table.cells[header]
    texts = actions.drop_nulls().unique()
    # Withdrawing a watch or an outlook does not withdraw the rating.
    said = texts.zip_with(
        texts.str.contains(_RATING_TOO), texts.str.replace_all(_MARK_WITHDRAWN, "")
    )
    withdrawals, defaults = (texts.filter(said.str.contains(p)) for p in (_WITHDRAWN, _DEFAULT))
    on_default = texts.filter(texts.str.to_uppercase() == "WD")
    follows_rule = count_known([header], [_CLASS]) or texts.is_in(_ONLY_IN_THE_RULE).any()
    if follows_rule:
        defaults = pl.concat([defaults, on_default])
    is_open = (codes != grades.default).fill_null(True)
    defaulted = actions.is_in(defaults.to_list()).fill_null(False) & is_open
    withdrawn = actions.is_in(withdrawals.to_list()).fill_null(False) & is_open & ~defaulted
    if (changed := withdrawn & (codes != UNRATED).fill_null(True)).any():
        rows = row_list(table.rows.filter(changed))
        table.warn(WarningCode.EXITS_READ, f"Read as withdrawals, as {header!r} says: {rows}.")
    if defaulted.any():
        rule = " In Rule 17g-7, WD is a withdrawal because of default." * bool(len(on_default))
        table.warn(
            WarningCode.DEFAULTS_FROM_ACTIONS,
            f"Read as defaults, as {header!r} says: {row_list(table.rows.filter(defaulted))}."
            f"{rule} To go by the ratings alone, give column=action:.",
        )
    elif len(on_default) and not follows_rule and holds_action_codes(table, header):
        table.warn(
            WarningCode.DEFAULTS_FROM_ACTIONS,
            f"WD in {header!r} was read as a plain withdrawal. In Rule 17g-7 it is one because of "
            "default. If the file follows the rule, call the column rating_action_class.",
        )
    return codes.set(withdrawn, UNRATED).set(defaulted, grades.default)
