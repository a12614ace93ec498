"""Finds and reads the columns of a portfolio file that hold loan terms.

Terms are optional, so a column that was found by its header never stops an upload: if it is
ambiguous, unreadable or implausible, it is left unread with a warning. A column that the user named
with `column=` is read or refused.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from app.core.problems import MAX_FAULTS, InvalidInput
from app.core.warning_codes import Severity, WarningCode
from app.resources.portfolios.reading.terms.categories import (
    read_repayments,
    read_sides,
    read_stages,
)
from app.resources.portfolios.reading.terms.columns import TERM
from app.resources.portfolios.reading.terms.currencies import read_currencies, read_exchange_rates
from app.resources.portfolios.reading.terms.dependence import read_asset_correlations, read_loadings
from app.resources.portfolios.reading.terms.doubts import Doubt, doubt, is_named
from app.resources.portfolios.reading.terms.rates import read_rates
from app.resources.portfolios.reading.terms.rating_values import read_rating_values, value_columns
from app.resources.portfolios.reading.terms.repayment import settled_repayments
from app.resources.portfolios.reading.terms.schedules import read_schedules
from app.resources.portfolios.reading.terms.undrawn import is_at_default, read_undrawn
from app.resources.portfolios.schemas import PortfolioOptions
from app.risk.portfolio.field_values import rules_for
from app.risk.portfolio.positions import TERMS
from app.tables import Table
from app.tables.fields import the_only
from app.tables.headers import key


class TermReader:
    """Adds a file's loan terms to the positions that were read from it, one term at a time."""

    def __init__(
        self,
        table: Table,
        matched: Mapping[str, tuple[str, ...]],
        query: PortfolioOptions,
        positions: pl.DataFrame,
    ) -> None:
        """`matched` has the headers of the other fields and of the terms that the user named.
        `positions` has a row for each of the table's.
        """
        self._table, self._matched, self._query = table, matched, query
        self._exposure = next(iter(matched.get("exposure", ())), None)
        self.positions = positions
        self.columns: dict[str, tuple[str, ...]] = {}
        """The headers of each term that was read."""
        self.unread: list[str] = []
        """The headers that were left unread with a warning that says why."""

    def read(self, *names: str) -> None:
        """Read these terms, in this order, from whichever columns the file has for them."""
        for name in names:
            if is_named(self._table, name):
                with self._table.checks.attempt(), self._table.offering_to_leave_out():
                    self._store(name, self._matched[name])
            elif name not in self._table.options.columns and not self._is_superseded(name):
                self._try(name)

    def _is_superseded(self, name: str) -> bool:
        """Whether the undrawn amounts come from the other of `undrawn` and `limit`."""
        if name == "limit":
            return "undrawn" in self.columns or is_named(self._table, "undrawn")
        return name == "undrawn" and is_named(self._table, "limit")

    def _try(self, name: str) -> None:
        table, term = self._table, TERM[name]
        free = table.unread_columns({**self._matched, **self.columns})
        if name == "exchange_rate" and "currency" not in self.positions:
            free = [one for one in free if one not in table.weights or key(one) != "fx"]
        if not (found := term.candidates(table, [one for one in free if one not in self.unread])):
            return
        try:
            is_by_rating = name == "rating_values" and value_columns(found)
            self._store(name, tuple(found) if is_by_rating else (the_only(table, name, found),))
        except InvalidInput as error:
            self.unread += found
            severity = error.severity if isinstance(error, Doubt) else None
            table.warn(
                WarningCode.COLUMN_NOT_READ,
                f"{found[0]!r} was not read as the {name}. {error.detail}",
                severity or term.severity_if_unread(table, found),
            )

    def _store(self, name: str, headers: tuple[str, ...]) -> None:
        """Read one term. Its warnings are kept only if it can be read."""
        table = replace(self._table, warnings=[])
        field = "undrawn" if name == "limit" else name
        values = self._values(table, name, headers).cast(TERMS[field]).alias(field)
        _check(table, headers[0], values)
        self._table.warnings.extend(table.warnings)
        self.positions = self.positions.with_columns(values)
        self.columns[name] = headers

    def _values(self, table: Table, name: str, headers: Sequence[str]) -> pl.Series:
        header, query, positions = headers[0], self._query, self.positions
        match name:
            case "side":
                return read_sides(table, header, query.bought)
            case "stage":
                return read_stages(table, header)
            case "currency":
                return read_currencies(table, header, self._exposure)
            case "exchange_rate":
                currencies = positions.get_column("currency", default=None)
                return read_exchange_rates(table, header, self._exposure, currencies)
            case "undrawn" | "limit":
                if "undrawn" in self.columns:
                    detail = "column= names both undrawn and limit. Give one of them."
                    raise InvalidInput(detail, row=table.header_row)
                return read_undrawn(table, header, name, self._exposure, positions)
            case "ccf":
                if "undrawn" not in positions:
                    is_applied = bool(self._exposure and is_at_default(self._exposure))
                    reason = "It applies to undrawn amounts, and none were read."
                    doubt(table, name, header, reason, Severity.LOW if is_applied else None)
                return read_rates(table, header, name)
            case "interest_rate":
                return read_rates(table, header, name)
            case "asset_correlation":
                return read_asset_correlations(table, header)
            case "loadings":
                return read_loadings(table, header)
            case "schedule":
                exposures = positions.get_column("exposure", default=None)
                return read_schedules(table, header, query.as_of, exposures)
            case "repayment":
                kinds = read_repayments(table, header, query.amortising)
                return settled_repayments(table, header, positions.with_columns(repayment=kinds))
            case _:
                return read_rating_values(table, headers)


def _check(table: Table, header: str, values: pl.Series) -> None:
    """Refuse the values of a term that no portfolio may hold, naming their rows."""
    for rule in rules_for(values.name):
        wrong = values.to_frame().select(pl.arg_where(rule.wrong)).to_series().head(MAX_FAULTS)
        if faults := [table.fault(at, header, rule.about(values[at])) for at in wrong]:
            raise InvalidInput(f"{faults[0].place}: {faults[0].detail}", faults=faults)
