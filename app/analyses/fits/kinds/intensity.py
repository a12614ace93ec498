"""The request to fit an intensity model, and the formatting of its result."""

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
    """The ready-made groupings of transitions: that of Delloye, Fermanian and Sbai's paper, or all
    downgrades and all upgrades."""

    PAPER = "paper"
    DIRECTION = "direction"


class IntensityFitRequest(FitRequest):
    """Fit an intensity model to a rating history with exact dates: transition intensities in
    continuous time, with optional covariates and frailty (an unobserved yearly multiplier)."""

    kind: Literal["intensity"]
    method: IntensityFitMethod = IntensityFitMethod.MAXIMUM_LIKELIHOOD
    """`maximum_likelihood` maximises the exact likelihood. `sem` is stochastic EM with Markov chain
    Monte Carlo draws, and needs `frailty`."""
    macro: str | None = None
    """The id of the stored macro series that supplies the macro covariates."""
    covariates: list[CovariateField] = Field(default=[], max_length=MAX_COVARIATES)
    """The explanatory variables. Each is the name of a macro variable, of a column of the history,
    or `sector`. A macro variable may instead be an object that can also subtract a second variable,
    and lag or transform the result.
    """
    momentum: bool = False
    """Add the terms `up` and `down`, which say whether an obligor was upgraded or downgraded within
    the last twelve months."""
    coefficient_groups: GroupPreset | Groups = GroupPreset.PAPER
    """Which transitions share coefficients. `paper` follows Delloye, Fermanian and Sbai: distressed
    defaults, one-notch downgrades from investment and from speculative grades, and one-notch
    upgrades, plus groups for the other moves where those are frequent enough. `direction` pools all
    downgrades and all upgrades. Or give your own as {name: a keyword or pairs [from, to]}."""
    frailty: bool = False
    """Give each of `frailty_groups` an unobserved intensity multiplier that is common to all
    obligors and changes every calendar year."""
    frailty_groups: GroupPreset | Annotated[Groups, Field(max_length=MAX_FRAILTY_GROUPS)] = (
        GroupPreset.DIRECTION
    )
    """Which transitions share a frailty. `direction` has one for all downgrades, default included,
    and one for all upgrades. `paper` has the same two for one-notch moves only. Or give your own as
    {name: a keyword or pairs [from, to]}."""
    significance: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Remove, one by one, the terms whose Wald p-value is above this level, such as 0.01. By
    default none is removed."""
    max_lag_months: Annotated[int, Field(ge=1, le=36)] | None = None
    """Choose each macro covariate's lag by maximum likelihood, from 0 up to this many months. By
    default the lags are as given."""
    seed: int = Field(0, ge=0, lt=2**63)
    """The seed of the random draws of the method `sem`."""
    period: Period = 1
    """The fitted model's period in years, a whole number of months. Horizons must be multiples of
    it. It changes no estimate."""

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
        """The requested covariates, split into macro covariates and names of the history's own
        columns. A name that could be either is taken as the macro variable."""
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
    """The history's yearly cohort counts, for comparing observed and fitted default rates.

    None if the window holds no whole year; the fit itself does not need them.
    """
    with suppress(InvalidInput):
        return history.counts(selection).without_empty_periods()
    return None


def _cycle(fit: IntensityFit) -> Cycle:
    """The credit cycle's chart: the factors by which each frailty, and the macro covariates,
    multiplied the intensities in each calendar year."""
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
