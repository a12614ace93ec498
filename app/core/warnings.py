"""Warnings: what was assumed, repaired, dropped or approximated on the way to an answer."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated, NewType, cast

from pydantic import GetPydanticSchema

from app.core.warning_codes import Severity, WarningCode

StoredCode = NewType("StoredCode", str)
"""A code that was read from JSON. Users may put warnings with codes of their own into a model."""

_AS_TEXT = GetPydanticSchema(lambda _, handler: handler(str))
_USUAL_SEVERITY: dict[str, Severity] = {code: code.usual_severity for code in WarningCode}


@dataclass(frozen=True)
class ResultWarning:
    """Something assumed, repaired, dropped or approximated: an entry of `warnings`."""

    code: Annotated[WarningCode | StoredCode, _AS_TEXT]
    detail: str
    severity: Severity = field(default_factory=lambda: cast(Severity, None))
    """`high` means that the figures may be materially wrong. By default, the code's usual one."""

    def __post_init__(self) -> None:
        if self.severity is None:
            object.__setattr__(self, "severity", _USUAL_SEVERITY.get(self.code, Severity.MEDIUM))


def ranked(warnings: Iterable[ResultWarning]) -> list[ResultWarning]:
    """Each warning once, the most severe first, and otherwise in the order given."""
    order = list(Severity)
    return sorted(dict.fromkeys(warnings), key=lambda warning: order.index(warning.severity))
