"""The request to fit an intensity model."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.analyses.fits.kinds.base import (
    Fit,
    FitRequest,
    Fitted,
    Period,
    check_names,
    default_warnings,
    model_scale,
)
from app.analyses.fits.schemas import Cycle, CycleSeries
from app.core.choices import Choice
from app.core.problems import InvalidInput, listing, located_at
from app.core.progress import Progress
from app.core.warnings import ResultWarning
from app.infra.storage.store import Store
from app.resources.histories.service import load_history
from app.resources.macro_series.schemas import CovariateField, to_covariate
from app.resources.macro_series.service import load_macro_series
from app.resources.models.kinds.base import Name
from app.resources.models.kinds.intensity import (
    MAX_FRAILTY_GROUPS,
    IntensitySchema,
    TransitionsField,
)
from app.resources.models.kinds.macro_driver import MAX_COVARIATES
from app.risk.history.events import EventHistory
from app.risk.history.observations import History, Selection, TransitionCounts
from app.risk.models.intensity.fit.problem import (
    IntensityFitMethod,
    IntensityFitOptions,
    IntensityFitProblem,
)
from app.risk.models.intensity.fit.run import IntensityFit, fit_intensity
from app.risk.models.intensity.transitions import BY_DIRECTION, PAPER_FRAILTY, Transitions
from app.risk.numerics.months import first_day, whole_months
from app.risk.scenarios.macro_series import Covariate, MacroSeries, available_months

Groups = Annotated[dict[Name, TransitionsField], Field(min_length=1)]

_DIAGNOSTICS = (
    "events",
    "parameters",
    "baselines",
    "coefficients",
    "frailty",
    "frailty_test",
    "lag_search",
    "sem",
    "monthly_defaults",
)


class GroupPreset(Choice):
    PAPER = "paper"
    DIRECTION = "direction"


class IntensityFitRequest(FitRequest):
    """Competing risks on a history's exact dates, with covariates and dynamic gamma frailty."""

    kind: Literal["intensity"]
    method: IntensityFitMethod = IntensityFitMethod.MAXIMUM_LIKELIHOOD
    """The exact likelihood, or stochastic EM with MCMC, which is for a model with frailty."""
    macro: str | None = None
    """A stored macro series' id."""
    covariates: list[CovariateField] = Field(default=[], max_length=MAX_COVARIATES)
    """Variables of the macro series, and by name alone the history's own columns or `sector`."""
    momentum: bool = False
    """Add the terms `up` and `down`: whether an obligor so moved within the last twelve months."""
    coefficient_groups: GroupPreset | Groups = GroupPreset.PAPER
    """Which transitions share coefficients: the paper's groups, all downgrades and all upgrades
    (`direction`), or {name: a keyword or pairs [from, to]}."""
    frailty: bool = False
    """Give each frailty group an unobserved multiplier that changes every calendar year."""
    frailty_groups: GroupPreset | Annotated[Groups, Field(max_length=MAX_FRAILTY_GROUPS)] = (
        GroupPreset.DIRECTION
    )
    """All downgrades, default included, and all upgrades; only one-notch moves (`paper`); or your
    own groups, as for the coefficients."""
    significance: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Remove terms whose Wald p-value is above this, one by one. The paper takes 0.01."""
    max_lag_months: Annotated[int, Field(ge=1, le=36)] | None = None
    """Search each macro covariate's likeliest lag, from 0 up to this."""
    seed: int = Field(0, ge=0, lt=2**63)
    """Of the draws of `sem`."""
    period: Period = 1
    """The fitted model's, in years: its horizons are multiples of it. It changes no estimate."""

    @model_validator(mode="after")
    def _require_frailty_for_its_options(self) -> Self:
        if not self.frailty and (
            self.method == IntensityFitMethod.SEM or self.frailty_groups != GroupPreset.DIRECTION
        ):
            detail = 'The method `sem` and `frailty_groups` need `"frailty": true`.'
            raise InvalidInput(detail, pointer="/frailty")
        return self

    def prepare(self, store: Store) -> Fit:
        history = load_history(store, self.history)
        series = None if self.macro is None else load_macro_series(store, self.macro)
        covariates, columns = self._split_covariates(history, series)
        options, selection = self._options(series, covariates), self.selection()
        warnings: list[ResultWarning] = []
        if series:
            lagged = [replace(c, lag_months=lag) for c in covariates for lag in options.lags]
            with located_at("/covariates"):
                months = available_months([*covariates, *lagged], series, 1)
            selection, warnings = history.overlap(selection, months)
        spells = history.spells(selection, columns)
        scale, problem = model_scale(spells), IntensityFitProblem.of(spells, options)
        for covariate in problem.terms.obligor:
            names = (covariate.name, *covariate.labels)
            check_names(list[Name], names, f"labels of {covariate.name!r}", "/covariates")
        defaults = problem.summary.counts[:, -1].astype(float)
        warnings += [*spells.warnings, *default_warnings(spells.ratings, defaults)]

        def run(progress: Progress) -> Fitted:
            fit, counts = fit_intensity(problem, progress), _cohorts(history, selection)
            return Fitted(
                model=IntensitySchema.of(fit.model, scale["rating_groups"]),
                converged=fit.converged,
                log_likelihood=fit.log_likelihood,
                bic=fit.bic,
                cycle=_cycle(fit),
                diagnostics={name: getattr(fit, name) for name in _DIAGNOSTICS},
                warnings=[*warnings, *fit.warnings],
                counts=counts,
                fitted_default_rates=fit.in_sample.default_rates(counts.first_months())
                if counts and self.frailty
                else None,
            )

        return run

    def _split_covariates(
        self, history: History, series: MacroSeries | None
    ) -> tuple[list[Covariate], list[str]]:
        """The macro covariates and the history's own columns. A macro variable's name wins."""
        own = history.covariates if isinstance(history, EventHistory) else []
        own = [*own, *(["sector"] if history.sectors else [])]
        covariates, columns = [], []
        for index, covariate in enumerate(map(to_covariate, self.covariates)):
            matches = [name for name in own if name.casefold() == covariate.name.casefold()]
            try:
                if series is None:
                    raise InvalidInput(f"{covariate.label!r} needs a macro series in `macro`.")
                series.only(covariate.variables)
                covariates.append(covariate)
            except InvalidInput as error:
                if not matches or covariate != Covariate(covariate.name):
                    raise InvalidInput(
                        f"{error.detail} The history's own columns, which take no lag or "
                        f"transform, are: {listing(own) or 'none'}.",
                        pointer=f"/covariates/{index}",
                    ) from None
                columns.append(covariate.name if covariate.name in own else matches[0])
        if not covariates and (series or self.max_lag_months):
            detail = "`macro` and `max_lag_months` need a macro variable among the covariates."
            raise InvalidInput(detail, pointer="/covariates")
        return covariates, columns

    def _options(
        self, series: MacroSeries | None, covariates: list[Covariate]
    ) -> IntensityFitOptions:
        return IntensityFitOptions(
            method=self.method,
            macro=series,
            covariates=covariates,
            momentum=self.momentum,
            coefficient_groups=None
            if self.coefficient_groups == GroupPreset.PAPER
            else _groups(self.coefficient_groups),
            frailty_groups=_groups(self.frailty_groups) if self.frailty else {},
            significance=self.significance,
            lags=range(self.max_lag_months + 1) if self.max_lag_months else (),
            seed=self.seed,
            period=whole_months(self.period, "period") / 12,
        )


def _groups(given: GroupPreset | Mapping[str, Transitions]) -> Mapping[str, Transitions]:
    if isinstance(given, str):
        return PAPER_FRAILTY if given == GroupPreset.PAPER else BY_DIRECTION
    return given


def _cohorts(history: History, selection: Selection) -> TransitionCounts | None:
    """None where the window holds no whole year, which the fit itself does not need."""
    with suppress(InvalidInput):
        return history.counts(selection).without_empty_periods()
    return None


def _cycle(fit: IntensityFit) -> Cycle:
    """By calendar year, what frailty and the macro covariates multiplied the intensities by."""
    series = [
        CycleSeries(name=f"{name} frailty", values=group.mean, low=group.low, high=group.high)
        for name, group in fit.frailty.items()
    ]
    series += [
        CycleSeries(name=f"{name} macro effect", values=effect.tolist())
        for name, effect in fit.in_sample.macro_effects().items()
    ]
    periods = [first_day(month).isoformat() for month in fit.in_sample.first_months]
    return Cycle(periods=periods, series=series)
