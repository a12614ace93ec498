"""Reads the loan terms that files give in words: the stage, the side and the kind of repayment."""

import re
from collections.abc import Mapping

import polars as pl

from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.resources.portfolios.reading.terms.doubts import doubt
from app.risk.portfolio.positions import Repayment, Side
from app.tables import Table
from app.tables.grid import row_list
from app.tables.headers import words
from app.tables.text import available

_MAX_SPELLINGS = 500
# Each pattern must match the whole of a cell, in lower case and with spaces for punctuation.
_STAGE = r"(ifrs ?9 )?(stage|stg|st|s|stufe|bucket)? ?0?({})[abc]?( 0+)?( [a-z][a-z ]*| 12 ?m.*)?"
_STAGES = {
    "1": _STAGE.format("1|i|one") + r"|performing|12 ?m(onths?)?( ecl)?",
    "2": _STAGE.format("2|ii|two") + r"|under ?performing|sicr|lifetime ecl not credit impaired",
    "3": _STAGE.format("3|iii|three") + r"|non ?performing|(lifetime ecl )?(credit )?impaired"
    r"|default(ed)?",
    "poci": r"(stage )?poci|purchased or originated credit impaired",
}
_BUYS, _SELLS = "(buy|buyer|bought|purchased?)", "(sell|seller|sold|written)"
_PROTECTION = "(protection|cds) {0}|{0} (of )?(protection|cds)"
_SIDES = {
    Side.LONG: f"long (risk|credit)|{_PROTECTION.format(_SELLS)}|short protection",
    Side.SHORT: f"short (risk|credit)|{_PROTECTION.format(_BUYS)}|long protection|hedge",
    "held": "long( position)?|l",
    "owed": "short( position)?|s",
    "bought": f"{_BUYS}|b",
    "sold": _SELLS,
}
_SUFFIX = r"( (loan|repayments?|payments?|principal|method|amorti[sz](ation|ing)))?"
_REPAYMENTS = {
    Repayment.BULLET: r"(bullet|bull?t|interest only|io|i o|(due |repaid )?(at|on) maturity"
    r"|lump sum|single|in fine|non ?amorti[sz]ing|no amorti[sz]ation|revolving|revolver"
    rf"|(on )?demand|endfallig|zero coupon){_SUFFIX}",
    Repayment.LINEAR: r"(linear|straight ?line|(equal|constant|fixed|level) (principal|capital)"
    rf"( instal?lments?)?|constant amorti[sz]ation|serial|german|italian|ratentilgung){_SUFFIX}",
    Repayment.ANNUITY: r"(annuity|annuitat(endarlehen)?|french|emi|mortgage style|level( pay)?"
    r"|(level|equal|constant|fixed) (payments?|(monthly )?instal?lments?)"
    rf"|equated monthly instal?lments?){_SUFFIX}",
    "amortising": r"((fully )?amorti[sz](ing|ed|ation)|amort|instal?lments?|repayment|reducing"
    rf"|reducing balance|(principal|capital) (and )?interest|p (and )?i){_SUFFIX}",
    "balloon": rf"(balloon|partial(ly)? amorti[sz](ing|ation)){_SUFFIX}",
}


def read_stages(table: Table, header: str) -> pl.Series:
    """Read IFRS 9 stages, such as `2`, `Stage 2` or `S2`. `POCI` counts as stage 3."""
    stages = _meanings(table, header, _STAGES, "is not a stage: 1, 2, 3 or POCI")
    # Punctuation is no part of a spelling, so a sign has to be looked for.
    table.refuse(table.cells[header].str.contains("^-[0-9]"), header, "is not a stage")
    assumption = "stage 3, already in default, as it was credit-impaired from the start"
    _warn_of_assumption(table, header, stages == "poci", assumption)
    return stages.replace("poci", "3").cast(pl.Int64)


def read_sides(table: Table, header: str, bought: Side | None) -> pl.Series:
    """Read whether each position is long or short the obligor's credit.

    To buy a bond is to go long, and to buy protection is to go short. So `Buy` and `Sell` need the
    word protection in the header, or else `bought`: the side that a purchase stands for.
    """
    said = _meanings(table, header, _SIDES, "is neither long nor short")
    is_protection = not {"protection", "cds"}.isdisjoint(words(header))
    held = Side.SHORT if is_protection else Side.LONG
    if not bought and not is_protection:
        complaint = (
            "may be said of a bond or of protection on it. Say which side a purchase is, with "
            "bought=long or bought=short"
        )
        table.refuse(said.is_in(["bought", "sold"]), header, complaint, "bought", tuple(Side))
    bought = bought or held
    # Beside `B`, an `S` is a sale.
    owed = _opposite(bought if (said == "bought").any() and "held" not in said else held)
    meant = {"held": held, "owed": owed, "bought": bought, "sold": _opposite(bought)}
    sides = said.replace({word: side.value for word, side in meant.items()})
    if sides.eq_missing(Side.SHORT.value).all():
        doubt(table, "side", header, "It would make every position a hedge.")
    return sides


def _opposite(side: Side) -> Side:
    return Side.LONG if side == Side.SHORT else Side.SHORT


def read_repayments(table: Table, header: str, amortising: str | None) -> pl.Series:
    """Read kinds of repayment. `amortising` is the kind for words that do not say how a loan
    amortises; without it they are taken as linear, with a warning.
    """
    kinds = _meanings(table, header, _REPAYMENTS, "is not bullet, linear or annuity repayment")
    if not amortising:
        assumption = "linear repayment. For level payments, upload with amortising=annuity"
        _warn_of_assumption(table, header, kinds == "amortising", assumption)
    assumption = "bullet repayment, as the final payment is not known. A schedule can give it"
    _warn_of_assumption(table, header, kinds == "balloon", assumption)
    meant = {"amortising": amortising or Repayment.LINEAR, "balloon": Repayment.BULLET}
    return kinds.replace({word: str(kind) for word, kind in meant.items()})


def _meanings(table: Table, header: str, patterns: Mapping[str, str], complaint: str) -> pl.Series:
    """For each cell, the key of the first pattern that it matches. Refuses a cell with none."""
    cells = available(table, header)
    spellings = cells.drop_nulls().unique(maintain_order=True).head(_MAX_SPELLINGS)
    known = [_meaning(spelling, patterns) for spelling in spellings]
    meant = cells.replace_strict(spellings, known, default=None, return_dtype=pl.String)
    table.refuse(cells.is_not_null() & meant.is_null(), header, complaint)
    return meant.cast(pl.String)


def _meaning(spelling: str, patterns: Mapping[str, str]) -> str | None:
    said = " ".join(words(spelling.lower()))
    return next((str(name) for name, form in patterns.items() if re.fullmatch(form, said)), None)


def _warn_of_assumption(table: Table, header: str, marked: pl.Series, assumption: str) -> None:
    if marked.any():
        spellings = listing(table.cells[header].filter(marked).unique(maintain_order=True), 3)
        place = f"{header!r} ({row_list(table.rows.filter(marked))})"
        table.warn(WarningCode.TERM_ASSUMED, f"{spellings} in {place} was read as {assumption}.")
