"""The currencies of a portfolio's amounts: converting them, or warning that they were not."""

from dataclasses import dataclass
from typing import Final, Literal, Self

import numpy as np
import polars as pl

from app.core.problems import listing
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.portfolio.cell_mapping import Fallback, FallbackKind, encode, refuse_by_name
from app.risk.portfolio.positions import Portfolio

BY_POSITION: Final = "position"
"""In place of exchange rates or a discount rate: each position brings its own."""
MAX_CONVERTED = 1e18
"""The largest amount after conversion, which keeps squares and sums finite."""

ExchangeRates = tuple[tuple[str, float], ...] | Literal["position"]
"""Pairs of a currency, in capitals, and the reporting currency's units for one of it."""


@dataclass(frozen=True)
class CurrencyRules:
    """What a request and an upload say about currencies. All codes are in capitals."""

    reporting: str | None = None
    rates: ExchangeRates | None = None
    """Nothing is converted without them."""
    stated: str | None = None
    """The one currency that the uploaded file gives for its amounts, as in `EAD (EUR)`."""


@dataclass(frozen=True)
class ResultCurrency:
    """The currency of a result's amounts, and the warnings about it."""

    code: str | None = None
    """None if the currency is unknown, or if several were added up."""
    warnings: tuple[ResultWarning, ...] = ()


@dataclass(frozen=True, eq=False)
class Conversion:
    """The rate at which each position is converted, and what was assumed to find it."""

    rate: Floats
    fallbacks: tuple[Fallback, ...]
    currency: ResultCurrency

    @classmethod
    def of(cls, portfolio: Portfolio, rules: CurrencyRules, original: Flags | None) -> Self:
        """Find the rates under `rules`, which must have some. Raises InvalidInput if one is
        missing. `original` marks the uploaded positions, where others were added.
        """
        codes, labels = _currencies(portfolio, rules.stated)
        given = {} if isinstance(rules.rates, str) else dict(rules.rates or ())
        if rules.rates == BY_POSITION:
            rate = portfolio.column("exchange_rate", np.arange(len(codes))).copy()
        else:
            rate = np.array([*(given.get(label, np.nan) for label in labels), np.nan])[codes]
        reporting = rules.reporting or _implied_currency(codes, labels, rate, given, rules.stated)
        at_home = codes == _code_of(reporting, labels)
        unnamed = (codes == len(labels)) & np.isnan(rate)
        rate[(at_home | unnamed) & np.isnan(rate)] = 1
        _check_rates(portfolio, rules, rate, at_home, codes, labels)

        used = {key: f"{given[key]:.12g}" for key in labels if key in given and key != reporting}
        converted = ~(at_home | unnamed)
        fallbacks = (
            Fallback(FallbackKind.EXCHANGE_RATES, converted, used or BY_POSITION),
            Fallback(FallbackKind.CURRENCY, unnamed, reporting),
        )
        warnings = []
        if unused := [key for key in given if key not in (*labels, reporting)]:
            detail = f"No position's currency is {listing(unused)}, as in `exchange_rates`."
            warnings.append(ResultWarning(WarningCode.MAP_KEY_UNUSED, detail))
        uploaded = _in_use(codes, labels, original)
        if rules.stated and set(uploaded) - {rules.stated}:
            detail = (
                f"The file gives all its amounts in {rules.stated}, yet they were converted from"
                f" each position's own currency, {listing(uploaded)}. If the file is right, leave"
                " out `exchange_rates`."
            )
            warnings.append(ResultWarning(WarningCode.CONVERTED_TWICE, detail))
        return cls(rate, fallbacks, ResultCurrency(reporting, tuple(warnings)))


def unconverted_currency(
    portfolio: Portfolio, rules: CurrencyRules, held: Flags | None, original: Flags | None
) -> ResultCurrency:
    """The currency of the positions that `held` marks, when their amounts are added as they stand.

    `original` marks the uploaded positions, where others were added. None marks all.
    """
    stated, reporting, warnings = rules.stated, rules.reporting, []
    found, has_unnamed = [stated] if stated else [], not stated
    if portfolio.has("currency"):
        codes, labels = _currencies(portfolio, stated)
        held = np.ones(len(codes), bool) if held is None else held
        if stated:
            uploaded = held if original is None else held & original
            if len(named := _in_use(codes, labels, uploaded)) > 1:
                detail = (
                    f"The positions are in {listing(named)}. Their amounts were added up as they"
                    f" stand, since the file gives them all in {stated}."
                )
                warnings = [ResultWarning(WarningCode.MIXED_CURRENCIES, detail, Severity.MEDIUM)]
            found = list(dict.fromkeys(found + _in_use(codes, labels, held & ~uploaded)))
        else:
            found, has_unnamed = _in_use(codes, labels, held), (codes[held] == len(labels)).any()

    code = found[0] if found else reporting
    if len(found) > 1:
        detail = f"Amounts in {listing(found)} were added up as they stand. {_advice(portfolio)}"
        code, warnings = None, [ResultWarning(WarningCode.MIXED_CURRENCIES, detail)]
    elif reporting and code != reporting:
        detail = f"Amounts in {code!r} were not converted to {reporting!r}. {_advice(portfolio)}"
        code = None if has_unnamed else code
        warnings = [ResultWarning(WarningCode.MIXED_CURRENCIES, detail)]
    elif found and has_unnamed and not reporting:
        detail = (
            f"Positions without a currency were added to those in {code!r} as they stand. Set"
            " `currency` to say what they are in."
        )
        code, warnings = None, [ResultWarning(WarningCode.CURRENCY_ASSUMED, detail)]
    return ResultCurrency(code, tuple(warnings))


def _advice(portfolio: Portfolio) -> str:
    own = ', or "position" for their own rates' * portfolio.has("exchange_rate")
    return f"Unless they are converted already, give `exchange_rates`{own}."


def _currencies(portfolio: Portfolio, stated: str | None) -> tuple[Ints, list[str]]:
    """Each position's index into a list of currencies in capitals, and that list.

    A position that names none is in the `stated` currency, or else gets the index after the last.
    """
    codes, spellings = np.zeros(len(portfolio.positions), np.int64), list[str]()
    if portfolio.has("currency"):
        codes, spellings = encode(portfolio.positions["currency"])
    names = [
        *(spelling.upper() for spelling in spellings),
        stated if len(spellings) in codes else None,
    ]
    merged, labels = encode(pl.Series(names, dtype=pl.String))
    return merged[codes], labels


def _code_of(currency: str | None, labels: list[str]) -> int:
    return labels.index(currency) if currency in labels else -1


def _in_use(codes: Ints, labels: list[str], among: Flags | None) -> list[str]:
    counts = np.bincount(codes if among is None else codes[among], minlength=len(labels))
    return [label for label, count in zip(labels, counts, strict=False) if count]


def _implied_currency(
    codes: Ints, labels: list[str], rate: Floats, given: dict[str, float], stated: str | None
) -> str | None:
    """The reporting currency of a request that names none: the only one whose rate is 1, or else
    the file's own if that has no other rate.
    """
    at_par = {key for key, value in given.items() if value == 1}
    at_par |= set(_in_use(codes, labels, rate == 1))
    foreign = _in_use(codes, labels, (rate != 1) & ~np.isnan(rate))
    if len(candidates := at_par.difference(foreign)) == 1:
        return candidates.pop()
    return None if stated in foreign else stated


def _check_rates(
    portfolio: Portfolio,
    rules: CurrencyRules,
    rate: Floats,
    at_home: Flags,
    codes: Ints,
    labels: list[str],
) -> None:
    missing = np.isnan(rate)
    lacking = listing(_in_use(codes, labels, missing))
    if rules.rates == BY_POSITION:
        field, problem = "exchange_rate", f"A position in {lacking} has no `exchange_rate`."
    else:
        field, problem = "currency", f"`exchange_rates` has no rate for {lacking}."
    problem += " Only the reporting `currency` needs none."
    refuse_by_name(portfolio, np.flatnonzero(missing), field, problem)
    problem = f"The rate of the reporting currency, {rules.reporting!r}, must be 1."
    refuse_by_name(portfolio, np.flatnonzero(at_home & (rate != 1)), field, problem)
    every = np.arange(len(rate))
    largest = np.fmax(portfolio.column("exposure", every), portfolio.column("undrawn", every))
    problem = f"Once converted, an amount may be at most {MAX_CONVERTED:g}."
    refuse_by_name(portfolio, np.flatnonzero(largest * rate > MAX_CONVERTED), field, problem)
