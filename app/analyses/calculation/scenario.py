"""Turning a request's `scenario` into the values that its model holds fixed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from app.analyses.calculation.names import name_or_hash
from app.analyses.calculation.request import Scenario
from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.infra.storage.store import Store
from app.resources.macro_series.schemas import to_covariate
from app.resources.macro_series.service import MACRO_SERIES, series_in
from app.resources.models.service import BuiltModel
from app.risk.scenarios.interface import FixedScenario
from app.risk.scenarios.macro_series import variables_of
from app.risk.scenarios.variable_names import under_model_names


@dataclass(frozen=True)
class ResolvedScenario:
    """A request's scenario, loaded into the values that the model holds fixed, with the name, hash
    and warnings that the result reports for it.
    """

    fixed_scenario: FixedScenario
    name: str | None = None
    content_hash: str | None = None
    """The hash of the stored macro series. None for any other scenario."""
    repeated_warnings: tuple[ResultWarning, ...] = ()
    """The warnings from the macro series' upload that may affect a figure."""
    unused_keys: tuple[str, ...] = ()
    """The keys of the request's `variable_map` that had no effect."""

    @property
    def key(self) -> Any:
        """The scenario's part of a cache key: the series' content hash and its name."""
        return [self.content_hash, self.name]

    @property
    def warnings(self) -> list[ResultWarning]:
        if not self.unused_keys:
            return list(self.repeated_warnings)
        detail = (
            f"`variable_map` has no effect through {listing(self.unused_keys)}. A key must be a"
            " variable of the macro scenario, and its value one of the model's."
        )
        return [*self.repeated_warnings, ResultWarning(WarningCode.MAP_KEY_UNUSED, detail)]


def resolve_scenario(
    store: Store,
    built: BuiltModel,
    scenario: Scenario | None,
    as_of: date | None,
    variable_map: Mapping[str, str],
) -> ResolvedScenario:
    """Turn a request's scenario into the values that the model holds fixed. A stored macro series
    is loaded, and its variables renamed by `variable_map`. Values of the systematic variables that
    the request lists by period are used as they are.
    """
    fixed_scenario, unused = FixedScenario(as_of=as_of), tuple(variable_map)
    if scenario is None:
        return ResolvedScenario(fixed_scenario, unused_keys=unused)
    if not isinstance(scenario, str):
        if scenario.tendency:
            fixed_scenario = replace(fixed_scenario, tendency=tuple(scenario.tendency))
        else:
            values, names = scenario.factors()
            factor = np.array(values, dtype=float)
            fixed_scenario = replace(fixed_scenario, factor=factor, factor_names=names)
        name = "path of tendencies" if scenario.tendency else "path of factors"
        return ResolvedScenario(fixed_scenario, name, unused_keys=unused)
    stored = store.get(MACRO_SERIES, scenario, pointer="/scenario")
    series = series_in(store, stored)
    # A model without macro variables refuses the series later, and says what it takes instead.
    if macro := getattr(built.schema, "macro", None):
        variables = variables_of(map(to_covariate, macro.covariates))
        series, used = under_model_names(series, variables, variable_map)
        unused = tuple(key for key in unused if key not in used)
    return ResolvedScenario(
        replace(fixed_scenario, macro=series),
        name_or_hash(stored.name, "macro series", stored.content_hash),
        stored.content_hash,
        tuple(stored.repeated_warnings),
        unused,
    )
