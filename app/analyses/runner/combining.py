"""The warnings and the refusals of an analysis that has several named results."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from app.core.problems import Checks, InvalidInput
from app.core.warnings import ResultWarning

Item = TypeVar("Item", bound=Hashable)
Heading = Callable[[Sequence[str]], str]
"""From the names of the results concerned to the words before a message: `Under 'a', 'b'`."""


def combined_warnings(
    by_name: Mapping[str, Iterable[ResultWarning]], heading: Heading
) -> list[ResultWarning]:
    """Each warning once. One that not all results have says which do."""
    return [
        warning
        if len(names) == len(by_name)
        else replace(warning, detail=f"{heading(names)}: {warning.detail}")
        for warning, names in _holders(by_name).items()
    ]


def refuse_together(errors: Mapping[str, InvalidInput], heading: Heading) -> None:
    """Raise the results' errors, if any, as one in which each cause comes once."""
    checks = Checks()
    alike = _holders({name: [(one.detail, tuple(one.faults))] for name, one in errors.items()})
    for (detail, causes), names in alike.items():
        faults = [replace(fault, detail=f"{heading(names)}: {fault.detail}") for fault in causes]
        checks.errors.append(InvalidInput(f"{heading(names)}: {detail}", faults=faults))
    checks.conclude()


def _holders(by_name: Mapping[str, Iterable[Item]]) -> dict[Item, list[str]]:
    holders: dict[Item, list[str]] = {}
    for name, items in by_name.items():
        for item in dict.fromkeys(items):
            holders.setdefault(item, []).append(name)
    return holders
