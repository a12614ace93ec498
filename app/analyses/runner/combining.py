"""The warnings and the refusals of an analysis that has several named results."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NoReturn, TypeVar

from app.core.problems import Checks, InvalidInput
from app.core.warnings import ResultWarning

Item = TypeVar("Item", bound=Hashable)
Heading = Callable[[Sequence[str]], str]
"""Turns the names of some results into the words before a message, such as `Under 'a', 'b'`."""


def combined_warnings(
    by_name: Mapping[str, Iterable[ResultWarning]], heading: Heading
) -> list[ResultWarning]:
    """Merge the warnings of several named results, such as one per model, without repeats. A
    warning that only some results have is prefixed with the names of those results.
    """
    return [
        warning
        if len(names) == len(by_name)
        else replace(warning, detail=f"{heading(names)}: {warning.detail}")
        for warning, names in _names_by_item(by_name).items()
    ]


def refuse_together(errors: Mapping[str, InvalidInput], heading: Heading) -> NoReturn:
    """Raise one error for several failed calculations, given by name. Identical errors are listed
    once, prefixed with the names of the calculations that had them.
    """
    checks = Checks()
    alike = _names_by_item(
        {name: [(one.detail, tuple(one.faults))] for name, one in errors.items()}
    )
    for (detail, causes), names in alike.items():
        faults = [replace(fault, detail=f"{heading(names)}: {fault.detail}") for fault in causes]
        checks.errors.append(InvalidInput(f"{heading(names)}: {detail}", faults=faults))
    raise checks.combined()


def _names_by_item(by_name: Mapping[str, Iterable[Item]]) -> dict[Item, list[str]]:
    """For each distinct warning or error, the names of the results that have it."""
    names: dict[Item, list[str]] = {}
    for name, items in by_name.items():
        for item in dict.fromkeys(items):
            names.setdefault(item, []).append(name)
    return names
