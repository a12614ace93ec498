"""The column headers that are recognised for each loan term, such as `EIR` for the interest rate.

Unlike the fields of `reading.columns`, these play no part in finding a file's header or its totals.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from app.core.warning_codes import Severity
from app.resources.portfolios.reading.terms.rating_values import value_columns
from app.tables import Table
from app.tables.headers import key, key_without_brackets, unit_of, words
from app.tables.vocabulary import names

# With one of these words, a column is about another date or another thing, as `Stage (prior)` is.
_OTHER_SUBJECT = frozenset(
    names(
        "prior, previous, prev, old, opening, original, origination, initial, last, collateral, "
        "fund, frequency, date"
    )
)
_UNDRAWN_WORDS = names("undrawn, unused, unfunded, undisbursed, unutilised, unutilized, available")


@dataclass(frozen=True)
class Term:
    """How to find a loan term's column, and how much it matters if that cannot be read."""

    name: str
    tiers: Sequence[Sequence[str]]
    """Groups of headers, the most telling first. Two different columns in one group are ambiguous.
    """
    severity: Severity
    """That of the warning that the column was not read."""
    vague: Sequence[str] = ()
    """Headers that often mean something else, and count only if a cell matches `typical`."""
    typical: str = "."
    """A pattern that some cell matches if the column holds this term."""
    grave: str | None = None
    """A pattern for the cells that make figures materially wrong if they are not read."""
    excluded: Sequence[str] = ()
    """Words that rule a header out."""

    def candidates(self, table: Table, free: Sequence[str]) -> list[str]:
        """The headers among `free` that fit this term best."""
        if self.name == "rating_values" and (several := value_columns(free)):
            return several
        free = [name for name in free if {*_OTHER_SUBJECT, *self.excluded}.isdisjoint(words(name))]
        if self.name == "asset_correlation" and {"r1", "r3"} & set(map(key, free)):
            free = [name for name in free if key(name) != "r2"]  # one of a series, not R squared
        for tier in (*self.tiers, self.vague):
            keys = set(map(key, tier))
            found = [name for name in free if {key(name), key_without_brackets(name)} & keys]
            if tier is self.vague:
                found = [name for name in found if self._is_typical(table, name)]
            if found:
                return found
        return []

    def severity_if_unread(self, table: Table, headers: Sequence[str]) -> Severity:
        """How severe it is to leave these columns unread, judging by what they hold."""
        if self.grave and any(table.cells[one].str.contains(self.grave).any() for one in headers):
            return Severity.HIGH
        is_typical = any(self._is_typical(table, one) for one in headers)
        return self.severity if is_typical else Severity.LOW

    def _is_typical(self, table: Table, header: str) -> bool:
        if self.name == "interest_rate" and unit_of(header):
            return True
        return bool(table.cells[header].str.contains(self.typical).any())


_UNDRAWN_THINGS = names("amount, amt, balance, commitment, commitments, limit, credit, exposure")
_TERMS = (
    Term(
        "currency",
        [
            names(
                "currency, ccy, currency code, ccy code, cur, curr, loan currency, loan ccy, "
                "facility currency, facility ccy, exposure currency, deal currency, iso currency, "
                "contract currency, transaction currency, denomination currency, wahrung, devise, "
                "divisa, moneda"
            )
        ],
        Severity.LOW,
        vague=names("denomination, local currency, valuta"),
        typical="^[A-Za-z]{3}$",
        excluded=names("base, reporting"),
    ),
    Term(
        "exchange_rate",
        [
            names(
                "exchange rate, fx rate, fx, exch rate, currency rate, ccy rate, fx spot, "
                "spot fx, fx spot rate, fx rate to, exchange rate to, fx to, rate to, fx rate per, "
                "exchange rate per, fx rate to base, wechselkurs, taux de change, tipo de cambio"
            )
        ],
        Severity.MEDIUM,
        typical="[0-9]",
    ),
    Term(
        "undrawn",
        [
            (
                *(word for word in _UNDRAWN_WORDS if word != "available"),
                *(f"{word} {thing}" for word in _UNDRAWN_WORDS for thing in _UNDRAWN_THINGS),
                *(f"{thing} {word}" for word in _UNDRAWN_WORDS for thing in _UNDRAWN_THINGS),
                *names("undrawn committed amount, undrawn commitment amount, available to draw"),
            ),
            names("headroom, available, offene zusage"),
        ],
        Severity.HIGH,
        typical="[1-9]",
        excluded=names("pct, percent, bps"),
    ),
    Term(
        "limit",
        [
            names(
                "limit, credit limit, limit amount, limit amt, facility limit, loan limit, "
                "total limit, current limit, approved limit, sanctioned limit, committed limit, "
                "credit line, commitment, commitment amount, committed, committed amount, "
                "total commitment, kreditlimit, kreditlinie"
            ),
            names("facility amount, facility size"),
        ],
        Severity.HIGH,
        typical="[1-9]",
        excluded=(*_UNDRAWN_WORDS, *names("pct, percent, bps, used, drawn, utilised, utilized")),
    ),
    Term(
        "ccf",
        [names("ccf, credit conversion factor, conversion factor, ccf rate, ccf factor, leq, ugd")],
        Severity.MEDIUM,
    ),
    Term(
        "interest_rate",
        [
            names("eir, effective interest rate, effective rate, effektivzins"),
            names(
                "interest rate, int rate, annual interest rate, current interest rate, loan rate, "
                "contractual rate, contract rate, note rate, nominal rate, all in rate, zinssatz, "
                "taux d interet"
            ),
            names("coupon, coupon rate, cpn, kupon"),
        ],
        Severity.LOW,
        vague=names("rate, interest"),
        typical="%",
        excluded=names("type, spread, margin"),
    ),
    Term(
        "schedule",
        [names("exposure schedule, ead schedule, balance schedule, exposure profile, ead profile")],
        Severity.MEDIUM,
        vague=names("schedule, repayment schedule, amortisation schedule, amortization schedule"),
        typical=r"[0-9][A-Za-z\"' ]*[:=] *\D{0,4}[0-9]|^\[\s*[\[(]",
    ),
    Term(
        "repayment",
        [
            tuple(
                f"{subject} {kind}"
                for subject in names("repayment, amortisation, amortization, amort, redemption")
                for kind in names("type, method, profile, style, structure")
            )
            + names("tilgungsart, type of repayment")
        ],
        Severity.MEDIUM,
        vague=names(
            "repayment, amortisation, amortization, amort, payment type, principal repayment, "
            "repayment terms, repayment schedule, amortisation schedule, amortization schedule, "
            "schedule, tilgung"
        ),
        typical=r"(?i)bullet|interest.only|maturity|linear|straight|equal|annuit|level|french|amort"
        r"|endf",
    ),
    Term(
        "stage",
        [
            names(
                "ifrs 9 stage, ifrs stage, stage ifrs 9, ecl stage, impairment stage, "
                "ifrs 9 staging, current stage, final stage, credit stage, provision stage"
            ),
            names("stage, staging"),
        ],
        Severity.MEDIUM,
        vague=names("ifrs 9, stufe"),
        typical=r"(?i)^(st?(age|ufe)?\W?)?[123]([.,]0)?$",
        grave=r"(?i)^(st?(age|ufe)?\W?)?3\b|poci",
    ),
    Term(
        "side",
        [
            names(
                "side, long short, long or short, position side, credit side, protection side, "
                "protection bought sold, protection buy sell, buy sell protection"
            )
        ],
        Severity.MEDIUM,
        vague=names(
            "direction, position, position type, l s, protection, payoff profile, buy sell"
        ),
        typical=r"(?i)^(long|short|l|s)$|\b(buy|sell|bought|sold|buyer|seller)\b",
        grave=r"(?i)^short$|protection",
    ),
    Term(
        "rating_values",
        [names("rating values, values by rating, value by rating, forward values")],
        Severity.MEDIUM,
    ),
    Term(
        "asset_correlation",
        [
            names(
                "asset correlation, asset corr, asset correl, asset rho, asset r2, asset rsq, "
                "asset value correlation, basel correlation, irb correlation, assetkorrelation"
            ),
            names("rho, ρ, r2, r squared, r square, r sq, r sqr, rsquared"),
        ],
        Severity.HIGH,
        vague=names("correlation, corr, correl"),
        typical="[1-9]",
    ),
    Term(
        "loadings",
        [names("loadings, factor loadings, factor loading, factor weights")],
        Severity.HIGH,
        vague=names("loading, factors, weights, sector weights, betas"),
        typical=r"[^0-9\s]\s*[:=]\s*\S{0,2}[0-9]",
        grave="[1-9]",
    ),
)
TERM = {term.name: term for term in _TERMS}
"""The terms by the names that `column=` takes, each after those that its reading depends on. A
`limit` is stored as the `undrawn` part of it.
"""
