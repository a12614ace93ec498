"""Matching a scenario's macro variables to a model's, by name or through a `variable_map`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import SequenceMatcher

from scipy.optimize import linear_sum_assignment

from app.core.problems import Fault, InvalidInput, listing
from app.risk.scenarios.macro_series import MacroSeries, find_name, plain_name

MAX_CANDIDATES = 2000
"""The limit on scenario variables that are compared with a missing name, to suggest a match."""


def under_model_names(
    scenario: MacroSeries, variables: Sequence[str], variable_map: Mapping[str, str]
) -> tuple[MacroSeries, list[str]]:
    """The scenario with only the model's `variables`, under the model's names, and the keys of
    `variable_map` that were used.

    The map leads from the scenario's names to the model's. Several keys may lead to one variable,
    as long as each scenario of a stress test has only one of them.
    """
    sources: dict[str, str] = {}
    used = []
    for key, value in variable_map.items():
        source, variable = find_name(key, scenario.columns), find_name(value, variables)
        if source is None or variable is None:
            continue
        if sources.setdefault(variable, source) != source:
            raise InvalidInput(
                f"`variable_map` takes both {listing([sources[variable], source])} for the model's"
                f" {variable!r}. Keep one.",
                field="variable_map",
            )
        used.append(key)
    for variable in variables:
        if (source := find_name(variable, scenario.columns)) is not None:
            sources.setdefault(variable, source)
    if missing := [variable for variable in variables if variable not in sources]:
        spare = [name for name in scenario.columns if name not in sources.values()]
        raise _missing_variables_error(missing, spare, list(scenario.columns))
    columns = {variable: scenario.columns[sources[variable]] for variable in variables}
    return replace(scenario, columns=columns), used


def _missing_variables_error(
    missing: Sequence[str], spare: Sequence[str], names: Sequence[str]
) -> InvalidInput:
    """The error for model variables that a scenario lacks. For each it suggests the `spare`
    (unused) scenario variable with the most similar name."""
    spare = spare[:MAX_CANDIDATES]
    likeness = [[_likeness(variable, name) for name in spare] for variable in missing]
    likeliest = dict(zip(*linear_sum_assignment(likeness, maximize=True), strict=True))
    faults = []
    for index, variable in enumerate(missing):
        fault = Fault.about("scenario", f"The macro series has no variable {variable!r}.")
        if index in likeliest:
            name = spare[likeliest[index]]
            fault = replace(
                fault,
                detail=f"{fault.detail} If it is called {name!r} there, map that name onto it with"
                f" `variable_map`. The series has {listing(names, 20)}.",
                option="variable_map",
                choices=(variable, *(other for other in missing if other != variable)),
                value=name,
            )
        faults.append(fault)
    detail = (
        f"The macro series has no variable {listing(missing, 20)}. It has {listing(names, 20)}."
    )
    if spare:
        detail += " `variable_map` takes the series' names onto the model's."
    return InvalidInput(detail, faults=faults)


def _likeness(one: str, other: str) -> float:
    return SequenceMatcher(None, plain_name(one)[:100], plain_name(other)[:100]).ratio()
