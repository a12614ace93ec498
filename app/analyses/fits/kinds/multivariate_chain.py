"""The request to fit a multivariate Markov chain, and the assembly of its result."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.analyses.fits.kinds.base import (
    Fit,
    FitRequest,
    Fitted,
    Period,
    check_names,
    check_periods,
    model_scale,
    period_months,
)
from app.analyses.fits.schemas import Cycle, CycleSeries
from app.core.problems import InvalidInput
from app.core.progress import Progress, portion
from app.core.warnings import ResultWarning
from app.infra.storage.store import Store
from app.resources.histories.service import load_history
from app.resources.models.kinds.multivariate_chain import (
    MAX_SERIES,
    ChainSchema,
    SeriesNames,
    check_size,
)
from app.risk.history.observations import RatingSeries
from app.risk.models.multivariate_chain.fit import (
    PAPER_BOUNDS,
    ChainFit,
    ChainFitMethod,
    ChainVariant,
    fit_chain,
)
from app.risk.models.multivariate_chain.panel import (
    ChainGrades,
    Panel,
    cure_warnings,
    fit_warnings,
    panel_of,
    series_named,
)

MAX_DATES = 1000
MAX_SIU_SERIES_GRADES = 700
"""The limit on series × grades in the `siu` variant. It has a matrix for each pair of series, and
the model must stay small enough to be sent in a request."""


class ChainFitRequest(FitRequest):
    """Fit a multivariate Markov chain, with one rating series for each obligor. It needs a history
    of dated events."""

    kind: Literal["multivariate_chain"]
    method: ChainFitMethod = ChainFitMethod.MAXIMUM_LIKELIHOOD
    """How to estimate the weights with which each obligor's rating series depends on the others:
    `maximum_likelihood` (the default), or the `linear_program` of Ching et al., which makes the
    observed grade frequencies as nearly stationary as possible.
    """
    variant: ChainVariant | Literal["auto"] = ChainVariant.PARSIMONIOUS
    """How each obligor's next grade depends on the others' grades. `parsimonious` (the default) has
    a transition matrix per obligor, and positive and negative weights between obligors. `siu` has a
    matrix per pair of obligors, and positive weights. `independent` has no dependence. `auto` takes
    the variant with the lowest BIC.
    """
    norm_bound: Annotated[float, Field(ge=0.001, le=1000)] | Literal["auto"] | None = None
    """For the variant `parsimonious`: an upper bound (α in Ching et al.) on the size of the weights
    that link the obligors' rating series. Below 1 the starting grades soon cease to matter. `auto`
    tries 0.1 to 1 and no bound, and takes the lowest BIC. By default there is no bound.
    """
    obligors: list[str] | None = Field(None, min_length=1, max_length=MAX_SERIES)
    """The obligors to use as series. By default, every obligor rated in the window."""
    grades: ChainGrades = ChainGrades.OBSERVED
    """The grades of the fitted chain: those that the obligors had in the history (`observed`, the
    default), or every rating of the `scale` and default.
    """
    period: Period | None = None
    """The length of one step of the model, in years; it must be a whole number of months. By
    default 1."""

    @model_validator(mode="after")
    def _check_bound(self) -> Self:
        if self.norm_bound is not None and self.variant not in (ChainVariant.PARSIMONIOUS, "auto"):
            detail = "`norm_bound` applies to the `parsimonious` variant only."
            raise InvalidInput(detail, pointer="/norm_bound")
        return self

    def prepare(self, store: Store) -> Fit:
        history = load_history(store, self.history)
        observed = history.series(self.selection(), period_months(self.period))
        observed = series_named(observed, self.obligors) if self.obligors else observed
        if len(observed.obligors) > MAX_SERIES:
            raise InvalidInput(
                f"A multivariate chain takes at most {MAX_SERIES} series, and the history has"
                f" {len(observed.obligors):,} obligors. Name some in `obligors`.",
                pointer="/obligors",
            )
        if len(observed.dates) > MAX_DATES:
            detail = f"The limit is {MAX_DATES} dates, and the window has {len(observed.dates)}."
            raise InvalidInput(detail, pointer="/start")
        warnings = [*check_periods(len(observed.dates) - 1, minimum=2), *observed.warnings]
        warnings += cure_warnings(observed)
        panel = panel_of(observed, self.grades)
        check_names(SeriesNames, panel.series, "obligors", "/history")
        check_size(len(panel.series), len(panel.grades), "/obligors")
        if (
            self.variant == ChainVariant.SIU
            and len(panel.series) * len(panel.grades) > MAX_SIU_SERIES_GRADES
        ):
            raise InvalidInput(
                f"`siu` has a matrix for each pair of series, so series × grades may be at most"
                f" {MAX_SIU_SERIES_GRADES}, not {len(panel.series)} × {len(panel.grades)}.",
                pointer="/variant",
            )
        return partial(self._fit, observed, panel, _scale_of(observed, panel), warnings)

    def _candidates(self) -> list[tuple[ChainVariant, float | None]]:
        """The models to fit and compare by BIC, as pairs of a variant of the chain and a bound on
        the size of its weights (None for no bound).
        """
        bounds = [*PAPER_BOUNDS, None] if self.norm_bound == "auto" else [self.norm_bound]
        every: list[tuple[ChainVariant, float | None]] = [
            (ChainVariant.INDEPENDENT, None),
            (ChainVariant.SIU, None),
        ]
        every += [(ChainVariant.PARSIMONIOUS, bound) for bound in bounds]
        return [each for each in every if self.variant in ("auto", each[0])]

    def _fit(
        self,
        observed: RatingSeries,
        panel: Panel,
        scale: dict[str, Any],
        warnings: list[ResultWarning],
        progress: Progress,
    ) -> Fitted:
        candidates, fits = self._candidates(), []
        for index, (variant, bound) in enumerate(candidates):
            part = portion(progress, index / len(candidates), (index + 1) / len(candidates))
            fits.append(fit_chain(panel, self.method, variant, bound, part))
        # Of bounds that fit alike, the tightest comes first and wins.
        best = min(fits, key=lambda fit: (not fit.converged, round(fit.bic, 4)))
        independent = fit_chain(panel, self.method, ChainVariant.INDEPENDENT)
        worsened = np.diff(panel.paths, axis=0) > 0
        return Fitted(
            model=ChainSchema.of(best.chain, **scale),
            converged=best.converged,
            log_likelihood=best.log_likelihood,
            bic=best.bic,
            cycle=Cycle(
                periods=[str(day) for day in observed.dates[:-1]],
                series=[
                    CycleSeries(name=name, values=shares.mean(axis=1).tolist())
                    for name, shares in (
                        ("Share downgraded, observed", worsened),
                        ("Share downgraded, expected", best.chain.downgrade_chances(panel.paths)),
                    )
                ],
            ),
            diagnostics=_diagnostics(best, independent) | {"candidates": list(map(_summary, fits))},
            warnings=[*warnings, *fit_warnings(panel, best.chain)],
        )


def _scale_of(observed: RatingSeries, panel: Panel) -> dict[str, Any]:
    """The fitted model's `ratings` and `rating_groups`, with only the ratings that the chain is
    fitted on (`panel.grades`).
    """
    ratings = tuple(rating for rating in observed.ratings if rating in panel.grades)
    groups = observed.rating_groups and {name: observed.rating_groups[name] for name in ratings}
    return model_scale(replace(observed, ratings=ratings, rating_groups=groups))


def _summary(fit: ChainFit) -> dict[str, Any]:
    names = ("variant", "norm_bound", "converged", "parameters", "log_likelihood", "bic")
    return {name: getattr(fit, name) for name in names}


def _diagnostics(fit: ChainFit, independent: ChainFit) -> dict[str, Any]:
    chain = fit.chain
    stationary = chain.stationary()
    return {
        "variant": fit.variant,
        "norm_bound": fit.norm_bound,
        "parameters": fit.parameters,
        "grades": chain.grades,
        "independent": {"log_likelihood": independent.log_likelihood, "bic": independent.bic},
        "distances": chain.by_series(fit.distances),
        "norms": chain.by_series(chain.norms()),
        "stationary": None if stationary is None else chain.by_series(stationary),
    }
