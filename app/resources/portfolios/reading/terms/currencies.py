"""Reads each position's currency and exchange rate, unless its amounts are already converted."""

import numpy as np
import polars as pl

from app.core.warning_codes import Severity
from app.resources.portfolios.reading.currency import stated_currency
from app.resources.portfolios.reading.terms.doubts import doubt, is_named
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.field_values import RANGES
from app.tables import Table, read_numbers
from app.tables.headers import words
from app.tables.options import option_needed
from app.tables.text import available

_CODES = {
    **dict.fromkeys(("€", "EURO", "EUROS"), "EUR"),
    **dict.fromkeys(("US$", "US DOLLAR", "US DOLLARS", "U.S. DOLLAR"), "USD"),
    **dict.fromkeys(("£", "STERLING", "POUND STERLING", "BRITISH POUND"), "GBP"),
    **dict.fromkeys(("YEN", "JAPANESE YEN"), "JPY"),
    "SWISS FRANC": "CHF",
    "₹": "INR",
}
_CONVERTED = {"base", "reporting", "converted", "equivalent", "equiv", "eq", "eqv", "functional"}
_PER_DOLLAR = (
    {"USD": 1.0, "EUR": 0.9, "GBP": 0.76, "CHF": 0.9, "CAD": 1.3, "AUD": 1.4, "NZD": 1.5}
    | {"SGD": 1.35, "AED": 3.7, "SAR": 3.75, "ILS": 3.6, "PLN": 3.9, "MYR": 4.3, "RON": 4.4}
    | {"BRL": 5.0, "DKK": 6.7, "CNY": 7.0, "HKD": 7.8, "NOK": 10.0, "SEK": 10.0, "ZAR": 17.0}
    | {"MXN": 19.0, "CZK": 23.0, "TWD": 31.0, "THB": 34.0, "INR": 80.0, "JPY": 130.0}
    | {"HUF": 340.0, "CLP": 850.0, "KRW": 1300.0, "COP": 4000.0, "IDR": 15e3, "VND": 24e3}
)
"""Roughly how many units of a currency buy a US dollar. These only tell which way round a file
quotes its rates: no amount is ever converted with them.
"""
_BETTER_INVERTED = 1.3
"""By what factor inverted rates must fit `_PER_DOLLAR` better. It exceeds the most that chance can
give for two currencies near parity, such as the euro and the dollar.
"""
_MAX_MISFIT = 5
"""The factor by which rates may disagree with `_PER_DOLLAR`, over many years of market moves."""


def read_currencies(table: Table, header: str, exposure: str | None) -> pl.Series:
    """Read the currency of each row's amounts. `exposure` is the header of those amounts."""
    codes = available(table, header).str.to_uppercase().replace(_CODES)
    if not is_named(table, "currency"):
        complaint = (
            "is not a currency's three-letter code. To take the names as they are, upload with "
            f"column=currency:{header}"
        )
        table.refuse(~codes.str.contains("^[A-Z]{3}$"), header, complaint)
    if exposure and _is_converted(table, exposure, codes):
        reason = f"The amounts in {exposure!r} seem to be converted into one currency already."
        doubt(table, "currency", header, reason, Severity.LOW)
    return codes


def says_converted(table: Table, header: str) -> bool:
    """Whether a column of amounts says that they are all in one currency."""
    return bool(stated_currency(table, header)) or not _CONVERTED.isdisjoint(words(header))


def _is_converted(table: Table, exposure: str, codes: pl.Series) -> bool:
    if stated := stated_currency(table, exposure):
        is_dollars = stated == "$" and codes.drop_nulls().n_unique() == 1
        return bool((codes != stated).any()) and not is_dollars
    return says_converted(table, exposure)


def read_exchange_rates(
    table: Table, header: str, exposure: str | None, currencies: pl.Series | None
) -> pl.Series:
    """Read the units of the reporting currency for one unit of each row's currency.

    Rates that seem to be quoted the other way round are asked about, and `unit=exchange_rate:`
    answers.
    """
    if currencies is None:
        if exposure and says_converted(table, exposure):
            reason = f"The amounts in {exposure!r} seem to be converted already."
            doubt(table, "exchange_rate", header, reason, Severity.LOW)
        doubt(table, "exchange_rate", header, "No column was read as the currency.")
    rates = read_numbers(table, header, small=True)
    table.refuse(rates <= 0, header, "is not above zero, as an exchange rate must be")
    table.refuse(~rates.is_between(*RANGES["exchange_rate"]), header, "is beyond any exchange rate")
    if quotation := table.options.units.get("exchange_rate"):
        return 1 / rates if quotation == "inverse" else rates
    if finding := _oddity(header, rates, currencies):
        raise option_needed(
            f"The rates in {header!r} {finding}. If an amount times its rate is in the reporting "
            "currency, pass unit=exchange_rate:direct; if the amount divided by its rate is, "
            "unit=exchange_rate:inverse.",
            "unit",
            ("exchange_rate:inverse", "exchange_rate:direct"),
            row=table.header_row,
            column=header,
        )
    return rates


def _oddity(header: str, rates: pl.Series, currencies: pl.Series | None) -> str | None:
    """What speaks against multiplying the amounts by these rates, if anything does."""
    inverted = "seem to be quoted the other way round"
    said = words(header)
    if "per" in said[:-1] and said[said.index("per") + 1].upper() in _PER_DOLLAR:
        return inverted
    if currencies is None:
        return None
    typical = currencies.replace_strict(_PER_DOLLAR, default=None, return_dtype=pl.Float64)
    quotes = pl.DataFrame({"typical": typical.cast(pl.Float64), "rate": rates})
    # A currency that never has a rate is the reporting one.
    is_reporting = pl.col("rate").is_null().all().over("typical")
    unquoted = quotes.filter(is_reporting).drop_nulls("typical").unique().fill_null(1.0)
    quotes = pl.concat([quotes.drop_nulls().unique(), unquoted.head(int(len(unquoted) == 1))])
    per_dollar, rate = quotes.to_numpy().T
    if len(set(per_dollar)) == 1:
        # With one currency, all that can be told is whether its rate is its price of a dollar.
        is_price = per_dollar[0] > _MAX_MISFIT and _misfit(np.append(per_dollar / rate, 1)) < 2
        return inverted if is_price else None
    if not len(rate):
        return None
    direct, inverse = _misfit(per_dollar * rate), _misfit(per_dollar / rate)
    if min(direct, inverse) > _MAX_MISFIT:
        return "are far from what their currencies are worth, or are not all quoted one way"
    return inverted if direct > _BETTER_INVERTED * inverse else None


def _misfit(dollar_prices: Floats) -> float:
    """The ratio of the highest to the lowest price of a dollar that the rows' rates imply."""
    return float(dollar_prices.max() / dollar_prices.min())
