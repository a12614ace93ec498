"""The request to fit a coupled Markov chain, and the assembly of its result."""

from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.analyses.fits.kinds.base import (
    Fit,
    FitRequest,
    Fitted,
    Period,
    check_periods,
    default_warnings,
    model_scale,
    period_months,
)
from app.analyses.fits.schemas import Cycle, CycleSeries
from app.core.problems import InvalidInput
from app.core.progress import Progress, portion
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.infra.storage.store import Store
from app.resources.histories.service import load_history
from app.resources.models.kinds.base import MatrixField, Name
from app.resources.models.kinds.coupled import CoupledSchema, TendencySchema
from app.resources.models.service import self_contained
from app.risk.history.observations import TransitionCounts
from app.risk.models.coupled.fit import diagnostics
from app.risk.models.coupled.fit.calibration import (
    Calibration,
    CoupledFitMethod,
    CoupledFitOptions,
    bootstrap,
    calibrate,
)
from app.risk.models.coupled.fit.moments import Moves
from app.risk.models.coupled.fit.warnings import fit_warnings
from app.risk.models.coupled.model import CoupledModel
from app.risk.models.coupled.parameters import Coupling
from app.risk.models.coupled.tendency import MAX_CORRELATED
from app.risk.numerics.arrays import Floats

MAX_TENDENCIES = 150
MAX_PERIODS = 600


class CoupledFitRequest(FitRequest):
    """Fit a coupled Markov chain: its transition matrices, the weights with which obligors follow
    the hidden tendencies (favourable or adverse periods), and those tendencies' joint
    distribution."""

    kind: Literal["coupled"]
    method: CoupledFitMethod = CoupledFitMethod.MAXIMUM_LIKELIHOOD
    """The estimator: `maximum_likelihood` (the default), or `moments`, which matches the observed
    correlations between obligors' rating moves. `moments` needs `obligor` coupling, one matrix for
    all sectors, and `synchronous` true.
    """
    coupling: Coupling = Coupling.OBLIGOR
    """Whether obligors that follow the shared tendency (a hidden good or bad state of the period)
    also move to the same rating. With `obligor` (the default) each draws its own new rating. With
    `cell` those of one rating and sector move together, which needs `maximum_likelihood`. `class`
    cannot be fitted.
    """
    sector_matrices: bool = False
    """Whether to estimate a transition matrix for each sector. By default there is one for all."""
    synchronous: bool | None = None
    """Whether each rating's tendency (its hidden good or bad state in a period) is the same in all
    sectors. If false, each sector has its own. By default true, unless matrices are by sector.
    """
    matrix: MatrixField | None = None
    """A transition matrix to hold fixed instead of estimating one: its rows on the fit's scale, or
    a stored matrix's id."""
    matrices: dict[Name, MatrixField] | None = Field(None, min_length=1)
    """A transition matrix to hold fixed for each of the history's sectors: its rows, or a stored
    matrix's id."""
    pool_sectors: bool = False
    """Whether to ignore the history's sectors, so that the model applies to a portfolio with any
    sectors. By default false."""
    period: Period | None = None
    """The length of one step of the model, in years; it must be a whole number of months. By
    default 1, or the period of a history of counts."""
    moves: Moves = Moves.ALL
    """For the method `moments`: whether to match the correlations between obligors of `all` rating
    moves (the default), or only of `defaults`.
    """
    de_servigny_renault: bool = False
    """For the method `moments`: whether the observed correlations of rating moves also pair each
    obligor with itself, as de Servigny and Renault do. That raises the fitted dependence between
    obligors (`common_weight`). By default false.
    """
    starts: Annotated[int, Field(ge=1, le=200)] | None = None
    """For `maximum_likelihood`: the number of starting points of the search. By default 24, or 8 if
    the model has over 12 tendencies (hidden good-or-bad variables, one per rating or per rating and
    sector), or 4 if it has over 50.
    """
    bootstrap: Annotated[int, Field(ge=20, le=2000)] | None = None
    """The number of refits to resampled periods, which give 95% intervals for the parameters. By
    default none."""
    seed: Annotated[int, Field(ge=0, lt=2**64)] = 0
    """The seed of the random starting points and of the bootstrap. By default 0."""

    @property
    def _by_sector(self) -> bool:
        return self.sector_matrices or self.matrices is not None

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        moments = self.method == CoupledFitMethod.MOMENTS
        refusals = [
            (
                self.coupling == Coupling.CLASS,
                "coupling",
                "No estimator exists for `class` coupling.",
            ),
            (
                moments and self.coupling != Coupling.OBLIGOR,
                "coupling",
                "`moments` holds for `obligor` coupling only. Use `maximum_likelihood`.",
            ),
            (
                moments and (self._by_sector or self.synchronous is False),
                "method",
                "`moments` needs one matrix and synchronous tendencies. Use `maximum_likelihood`.",
            ),
            (
                not moments and (self.moves != Moves.ALL or self.de_servigny_renault),
                "method",
                "`moves` and `de_servigny_renault` apply to `moments` only.",
            ),
            (
                self._by_sector and self.synchronous,
                "synchronous",
                "Sector matrices rule out synchronous tendencies: their downgrade rates differ.",
            ),
            (
                self._by_sector and self.matrix is not None,
                "matrix",
                "Give either one `matrix`, or `matrices` or `sector_matrices`.",
            ),
            (
                self._by_sector and self.pool_sectors,
                "pool_sectors",
                "Pooled sectors cannot have matrices of their own.",
            ),
        ]
        for broken, field, detail in refusals:
            if broken:
                raise InvalidInput(detail, pointer=f"/{field}")
        return self

    def prepare(self, store: Store) -> Fit:
        history = load_history(store, self.history).counts(
            self.selection(by_sector=not self.pool_sectors), period_months(self.period)
        )
        synchronous = not self._by_sector if self.synchronous is None else self.synchronous
        tendencies = len(history.ratings) * (1 if synchronous else history.counts.shape[1])
        self._check_size(tendencies, len(history.counts))
        periods = np.count_nonzero(history.counts.sum(axis=(1, 2, 3)))
        warnings = [*check_periods(int(periods), minimum=2), *history.warnings]
        if not history.sectors and not synchronous:
            detail = "There are no sectors, so there is one matrix and one tendency per rating."
            warnings.append(ResultWarning(WarningCode.NO_SECTORS, detail))
        outline = self_contained(store, self._outline(history))
        fixed = None
        if self.matrix is None and self.matrices is None:
            defaults = history.pooled[:, -1]
            warnings = [
                *default_warnings(history.ratings, defaults, history.defaults_only),
                *warnings,
            ]
        else:
            fixed, repairs = outline.sector_matrices(history.sectors)
            warnings += repairs
            self._check_observable(history, fixed)
        options = CoupledFitOptions(
            method=self.method,
            coupling=self.coupling,
            synchronous=synchronous,
            sector_matrices=self._by_sector and bool(history.sectors),
            fixed_matrices=fixed,
            moves=self.moves,
            self_pairs=self.de_servigny_renault,
            starts=self.starts,
            seed=self.seed,
        )
        return partial(self._fit, history, options, outline, warnings)

    def _check_size(self, tendencies: int, periods: int) -> None:
        limit = MAX_CORRELATED if self.method == CoupledFitMethod.MOMENTS else MAX_TENDENCIES
        if tendencies > limit:
            raise InvalidInput(
                f"`{self.method}` fits at most {limit} tendencies, and this has {tendencies}: one"
                " per rating, and per sector unless synchronous. Choose a coarser scale.",
                pointer="/scale",
            )
        if periods > MAX_PERIODS:
            detail = f"The limit is {MAX_PERIODS} periods, and the window has {periods}."
            raise InvalidInput(detail, pointer="/start")

    def _check_observable(self, history: TransitionCounts, fixed: Floats) -> None:
        if fixed[..., ~history.observable].any():
            raise InvalidInput(
                "This matrix has migrations, and the history counts defaults alone. The fit would"
                " read the downgrades that nobody counted as a run of good periods. Leave the"
                " matrix out, or give one without migration.",
                pointer="/matrix" if self.matrix is not None else "/matrices",
            )

    def _outline(self, history: TransitionCounts) -> CoupledSchema:
        """The model's JSON with its fitted parts left empty. It serves to load and check the fixed
        matrices, and is filled in after the fit."""
        return CoupledSchema(
            kind="coupled",
            **model_scale(history),
            sectors=list(history.sectors) or None,
            period=history.period,
            matrix=self.matrix,
            matrices=self.matrices,
            common_weight=[],
            tendency=TendencySchema(correlation=[]),
            coupling=self.coupling,
        )

    def _fit(
        self,
        history: TransitionCounts,
        options: CoupledFitOptions,
        outline: CoupledSchema,
        warnings: list[ResultWarning],
        progress: Progress,
    ) -> Fitted:
        share = 20 / (20 + (self.bootstrap or 0))
        fit = calibrate(history, options, portion(progress, 0, share))
        figures = _diagnostics(fit)
        if self.bootstrap:
            refits = bootstrap(fit, self.bootstrap, portion(progress, share, 1))
            figures["bootstrap"] = {"replicates": self.bootstrap, **diagnostics.intervals(refits)}
        lines = zip(history.ratings, diagnostics.cycle_by_rating(fit).tolist(), strict=True)
        series = [CycleSeries(name=f"P(adverse), {name}", values=values) for name, values in lines]
        return Fitted(
            model=_filled(outline, fit.model, options.sector_matrices),
            converged=fit.converged,
            log_likelihood=fit.log_likelihood,
            bic=fit.bic,
            cycle=Cycle(periods=list(history.labels), series=series),
            diagnostics=figures,
            warnings=[*warnings, *fit_warnings(fit)],
            counts=history,
        )


def _filled(outline: CoupledSchema, model: CoupledModel, by_sector: bool) -> CoupledSchema:
    """The fitted model's JSON: `outline` with the transition matrices, the probabilities of
    following a tendency (a hidden good or bad state), and the tendencies' joint distribution.
    """
    rows = model.matrices.tolist()
    return outline.model_copy(
        update={
            "matrix": None if by_sector else rows[0],
            "matrices": dict(zip(model.sectors, rows, strict=True)) if by_sector else None,
            "common_weight": model.common_weight.T.tolist(),
            "tendency": TendencySchema(distribution=model.tendency.distribution()),
        }
    )


def _diagnostics(fit: Calibration) -> dict[str, Any]:
    model = fit.model
    between_sectors = zip(model.ratings, diagnostics.sector_correlations(model), strict=True)
    return {
        "periods": fit.periods,
        "transitions": fit.likelihood.moves.sum(),
        "parameters": fit.parameters,
        "independent": {"log_likelihood": fit.likelihood.independent, "bic": fit.independent_bic},
        **diagnostics.search_figures(fit),
        "tendency_correlation": diagnostics.tendency_correlation(model),
        "sector_correlations": dict(between_sectors) if model.sectors else None,
        "probability_changes": diagnostics.probability_changes(model),
        "posterior_adverse": diagnostics.posterior_adverse(fit),
    }
