"""Reasons to leave a loan term's column unread, which the user can overrule by naming it."""

from app.core.problems import InvalidInput
from app.core.warning_codes import Severity
from app.tables import Table


class Doubt(InvalidInput):
    """A column is readable, but may not mean what its header suggests."""

    def __init__(self, detail: str, severity: Severity | None) -> None:
        super().__init__(detail)
        self.severity = severity


def is_named(table: Table, name: str) -> bool:
    """Whether the user chose a column for this field with `column=`."""
    return bool(table.options.columns.get(name))


def doubt(
    table: Table, name: str, header: str, reason: str, severity: Severity | None = None
) -> None:
    """Stop reading the column `header` as the term `name`, unless the user named it."""
    if not is_named(table, name):
        advice = f"To read it all the same, upload with column={name}:{header}."
        raise Doubt(f"{reason} {advice}", severity)
