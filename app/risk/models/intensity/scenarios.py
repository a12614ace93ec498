"""An intensity model's scenarios: paths of the macro covariates and of each group's frailty."""

import math

import numpy as np

from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.models.intensity.chain import RatingChain
from app.risk.models.intensity.obligor_covariates import covariate_terms, last_moves
from app.risk.models.intensity.parameters import IntensityParameters
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats
from app.risk.numerics.months import month_label, whole_months
from app.risk.scenarios.interface import ScenarioGenerator, ScenarioRequest
from app.risk.scenarios.macro_paths import forecast_start

STEPS_AT_ONCE = 100_000
"""The largest number of paths × time steps in one batch, which bounds the memory used."""
UNUSUAL_FRAILTY = 2
"""A forecast gets a stronger warning if its starting frailty is this many times above or below the
historical average."""


class IntensityScenarios(ScenarioGenerator):
    """The intensity model's scenario generator.

    A scenario is a vector of standard normal numbers: one per year for each frailty group, and then
    those that drive the macro path. A group's first number draws its frailty in the forecast's
    first calendar year, given the history. Each later number draws the frailty's change in a new
    year.
    """

    def __init__(self, model: IntensityParameters, request: ScenarioRequest) -> None:
        fixed_scenario = request.fixed_scenario
        fixed_scenario.accept_only("intensity", *(["macro"] if model.macro else []))
        self.request, self._model = request, model
        period_months = whole_months(model.period)
        months = request.periods * period_months
        self._macro = model.macro.paths(fixed_scenario, months, 1) if model.macro else None

        start = self._start_month()
        monthly = model.macro is not None or model.terms.momentum
        step_months = 1 if monthly else math.gcd(period_months, start, 12)
        self._year = (start % 12 + np.arange(0, months, step_months)) // 12
        including_own_year = model.end_month is None or start >= model.end_month
        self._first_frailty = [
            group.law_in(start // 12, including_own_year=including_own_year)
            for group in model.frailty_groups
        ]
        self._frailty_shocks = len(model.frailty_groups) * (int(self._year[-1]) + 1)
        self.dimension = self._frailty_shocks + (self._macro.dimension if self._macro else 0)

        own_terms, recent_moves, warnings = self._read_covariates()
        warnings += _gap_warnings(model.end_month, start) + self._frailty_warnings(start)
        if not (model.macro or start):
            warnings += fixed_scenario.undated_warnings()
        self.warnings = (*warnings, *(self._macro.warnings if self._macro else ()))
        steps = tuple(date * period_months // step_months for date in request.dates)
        self._chain = RatingChain(model, request, own_terms, recent_moves, steps, step_months)
        self.seconds_per_scenario = costs.intensity_scenario_seconds(
            self._chain.seconds_per_path, self.dimension
        )

    def outcomes(self, paths: Floats) -> Floats:
        batches = np.array_split(paths, math.ceil(len(paths) * len(self._year) / STEPS_AT_ONCE))
        return np.concatenate([self._batch_outcomes(batch) for batch in batches])

    def _batch_outcomes(self, shocks: Floats) -> Floats:
        groups, years = self._model.frailty_groups, int(self._year[-1]) + 1
        steps = np.empty((len(shocks), years, len(groups)))
        for index, group in enumerate(groups):
            scores = shocks[:, index * years : (index + 1) * years]
            steps[:, 0, index] = self._first_frailty[index].log_frailty(scores[:, 0])
            steps[:, 1:, index] = group.innovation.log_frailty(scores[:, 1:])
        macro = np.empty((len(shocks), len(self._year), 0))
        if self._macro:
            macro = self._macro.values(shocks[:, self._frailty_shocks :])
        return self._chain.outcomes(steps.cumsum(axis=1).take(self._year, axis=1), macro)

    def _start_month(self) -> int:
        """The calendar month in which the forecast starts, as 12 × year + month − 1.

        It is 0 if no frailty was ever observed: the frailty's years then start with the forecast.
        """
        model = self._model
        if model.end_month is None or not any(group.record for group in model.frailty_groups):
            return 0
        if self._macro:
            return self._macro.start_month
        return forecast_start(self.request.fixed_scenario, model.end_month)

    def _frailty_warnings(self, start: int) -> list[ResultWarning]:
        """A warning that compares each group's starting frailty with its historical average.

        Frailty does not revert, so the end of the history can set the level of the whole forecast.
        """
        ratios = {
            group.name: law.mean * sum(record.expected) / sum(record.events)
            for group, law in zip(self._model.frailty_groups, self._first_frailty, strict=True)
            if (record := group.record) and sum(record.events) and sum(record.expected)
        }
        if not (ratios and start):
            return []
        listed = ", ".join(f"{ratio:.2g} times for {name!r}" for name, ratio in ratios.items())
        detail = (
            f"The forecast starts in {month_label(start)} from the frailty last observed. Against"
            f" its average over the history, that is {listed}."
        )
        if all(1 / UNUSUAL_FRAILTY < ratio < UNUSUAL_FRAILTY for ratio in ratios.values()):
            return [ResultWarning(WarningCode.FRAILTY_START, detail)]
        advice = (
            " Frailty does not revert, so this scales the intensities of every year. Check that the"
            " history is complete up to its end, and compare with a fit that ends a year earlier."
        )
        return [ResultWarning(WarningCode.FRAILTY_START_UNUSUAL, detail + advice)]

    def _read_covariates(self) -> tuple[Floats, Floats, list[ResultWarning]]:
        """For each group of like obligors, the centred obligor covariates and the probabilities of
        a recent upgrade and a recent downgrade. Also returns warnings about any values assumed.
        """
        model, cells = self._model, self.request.cells
        columns, warnings = [np.empty((len(cells), 0))], []
        for covariate, texts in zip(model.terms.obligor, cells.obligor_covariates, strict=False):
            values, assumed = covariate_terms(covariate, texts)
            columns.append(values)
            warnings += assumed
        own_terms = np.nan_to_num(np.hstack(columns) - model.centres[model.terms.obligor_part])
        if not model.terms.momentum:
            return own_terms, np.empty((len(cells), 0)), warnings
        usual = model.recent_moves
        usual = np.zeros((len(cells), 2)) if usual is None else usual[cells.rating]
        recent_moves, assumed = last_moves(cells.obligor_covariates[-1], usual)
        return own_terms, recent_moves, warnings + assumed


def _gap_warnings(end_month: int | None, start: int) -> list[ResultWarning]:
    """A warning if the forecast starts a year or more after the fitted window's end."""
    if end_month is None or start - end_month < 12:
        return []
    detail = (
        f"The forecast starts {(start - end_month) / 12:.1f} years after frailty was last "
        "observed. Carrying it forward widens its tail and lowers its median; refit on newer data."
    )
    return [ResultWarning(WarningCode.FRAILTY_CARRIED_FORWARD, detail)]
