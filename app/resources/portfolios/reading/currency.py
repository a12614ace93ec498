"""Detects the currency and the multiple (such as millions) of a portfolio file's exposures."""

import re

from app.core.number_text import CURRENCY_CODES
from app.core.problems import listing
from app.core.warning_codes import Severity, WarningCode
from app.tables import Table
from app.tables.headers import key, words

_CURRENCY_KEYS = ("currency", "ccy", "currencycode", "curr", "wahrung", "devise", "loancurrency")
_CODE = f"({CURRENCY_CODES})"
_MULTIPLES = {
    "thousands": rf"\b(thousands?|1?000s?|k|[kt]{_CODE}|{_CODE}k)\b",
    "lakhs": r"\b(lakhs?|lacs?)\b",
    "millions": rf"\b(millions?|m|mm|mn|mio|mln|m{_CODE}|{_CODE}mn?)\b",
    "crores": r"\b(crores?|cr)\b",
    "billions": rf"\b(billions?|{_CODE}?bn)\b",
}
_SIGNS = {"€": "EUR", "£": "GBP", "₹": "INR", "US$": "USD", "$": "$"}


def read_currency(table: Table, exposure: str) -> str | None:
    """The currency of the column `exposure`, from its header, its cells or a currency column; None
    if unknown. Warns if a currency column lists several currencies. This is for files whose
    positions are stored without a currency of their own.
    """
    stated = stated_currency(table, exposure)
    for header in table.headers:
        if key(header) not in _CURRENCY_KEYS:
            continue
        currencies = table.cells[header].drop_nulls().str.to_uppercase().unique(maintain_order=True)
        if len(currencies) == 1:
            stated = stated or currencies[0][:20]
        elif len(currencies) > 1:
            table.warn(
                WarningCode.MIXED_CURRENCIES,
                f"The column {header!r} names {listing(currencies.head(50))}. Exposures are "
                f"added up as they stand, so they must all be in {stated or 'one currency'}.",
                Severity.MEDIUM if stated else Severity.HIGH,
            )
    return stated


def stated_currency(table: Table, header: str) -> str | None:
    """The one currency that a column of amounts names in its header or its cells, or None."""
    return _named_in(header) or _named_in_cells(table, header)


def amount_unit(header: str) -> str | None:
    """The multiple that a header states, such as `millions` for `EAD (EUR m)`, or None."""
    said = " ".join(words(header))
    return next((unit for unit, form in _MULTIPLES.items() if re.search(form, said)), None)


def _named_in(text: str) -> str | None:
    for word in words(text):
        if found := re.fullmatch(rf"[kmt]?({CURRENCY_CODES})(k|m|mn|bn)?", word):
            return found[1].upper()
        if word == "rs":
            return "INR"
    return next((code for sign, code in _SIGNS.items() if sign in text), None)


def _named_in_cells(table: Table, header: str) -> str | None:
    if table.has_warning(WarningCode.MIXED_CURRENCIES):
        return None
    affixes = (
        table.cells[header].drop_nulls().head(2000).str.strip_chars("0123456789.,-() ").unique()
    )
    found = {_named_in(affix) for affix in affixes.head(100)} - {None}
    return found.pop() if len(found) == 1 else None
