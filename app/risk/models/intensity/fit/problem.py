"""The input of an intensity fit: the caller's options, checked against the rating history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from app.core.choices import Choice
from app.core.problems import InvalidInput, listing, within
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.history.observations import Spells
from app.risk.models.intensity.fit.likelihood import IntensityLikelihood
from app.risk.models.intensity.fit.spell_summary import SpellSummary, months_of, summarise_spells
from app.risk.models.intensity.frailty import MAX_YEARS
from app.risk.models.intensity.terms import Terms
from app.risk.models.intensity.transitions import (
    PAPER_COEFFICIENTS,
    PAPER_REMAINDER,
    Transitions,
    transition_masks,
)
from app.risk.numerics.arrays import Flags, Floats
from app.risk.scenarios.macro_series import Covariate, MacroSeries, covariate_values

EVENTS_PER_COEFFICIENT = 10
"""The usual rule of thumb for how many transitions are needed to estimate one coefficient."""
MAX_COEFFICIENTS = 600


class IntensityFitMethod(Choice):
    """How an intensity model is estimated: by its exact likelihood, or by stochastic EM."""

    MAXIMUM_LIKELIHOOD = "maximum_likelihood"
    SEM = "sem"


@dataclass(frozen=True, kw_only=True)
class IntensityFitOptions:
    """The caller's options for fitting an intensity model.

    Obligor covariates are not listed here: all those that come with the rating spells are used.
    """

    method: IntensityFitMethod = IntensityFitMethod.MAXIMUM_LIKELIHOOD
    macro: MacroSeries | None = None
    covariates: Sequence[Covariate] = ()
    """The macro covariates, which are computed from the series in `macro`."""
    momentum: bool = False
    """Whether to add terms for an upgrade and a downgrade within the last twelve months."""
    coefficient_groups: Mapping[str, Transitions] | None = None
    """Named sets of transitions that share coefficients. None means the four groups of Delloye,
    Fermanian and Sbai (`PAPER_COEFFICIENTS`), plus any group of the remaining transitions
    (`PAPER_REMAINDER`) that is observed often enough.
    """
    frailty_groups: Mapping[str, Transitions] = field(default_factory=dict)
    """Named sets of transitions that share a frailty; empty for a model without frailty."""
    significance: float | None = None
    """If given, terms whose Wald p-value is above this level are removed one by one."""
    lags: Sequence[int] = ()
    """The lags to try for each macro covariate, in months."""
    seed: int = 0
    """Seeds the random draws of stochastic EM."""
    period: float = 1.0
    """The fitted model's period in years. It changes no estimate."""


@dataclass(frozen=True)
class IntensityFitProblem:
    """A validated intensity fit, ready to run: options, summarised data, terms and groups.

    The groups map names to masks of transitions, of shape (ratings, ratings + 1).
    """

    options: IntensityFitOptions
    summary: SpellSummary
    terms: Terms
    coefficient_groups: Mapping[str, Flags]
    frailty_groups: Mapping[str, Flags]
    warnings: tuple[ResultWarning, ...]

    @classmethod
    def of(cls, spells: Spells, options: IntensityFitOptions) -> "IntensityFitProblem":
        """Summarise the spells and check the options against them.

        Every InvalidInput that the fit could raise is raised here, before any costly work.
        """
        if len(months_of(spells)) > 12 * MAX_YEARS:
            raise InvalidInput(
                f"The window is longer than {MAX_YEARS} years. Narrow it with `start` and `end`.",
                field="start",
            )
        summary = summarise_spells(spells, options.momentum)
        with within("covariates"):
            terms = Terms(summary.obligor_covariates, options.momentum, tuple(options.covariates))
            for covariate in terms.macro:
                assert options.macro is not None
                for lag in (covariate.lag_months, *options.lags):
                    replace(covariate, lag_months=lag).over(options.macro, summary.months, 1)
        with within("coefficient_groups"):
            coefficient_groups, warnings = _coefficient_groups(summary, terms, options)
        with within("frailty_groups"):
            frailty_groups = transition_masks(options.frailty_groups, spells.ratings)
        warnings = [*summary.warnings, *warnings]
        return cls(options, summary, terms, coefficient_groups, frailty_groups, tuple(warnings))

    def with_covariates(self, covariates: Sequence[Covariate]) -> "IntensityFitProblem":
        """The same problem with other macro covariates, such as other lags."""
        return replace(self, terms=replace(self.terms, macro=tuple(covariates)))

    def macro_values(self) -> Floats:
        """The macro covariates in each month of the fitted window, shape (months, covariates)."""
        if self.options.macro is None:
            return np.empty((len(self.summary.months), 0))
        return covariate_values(self.terms.macro, self.options.macro, self.summary.months, 1)

    def likelihood(self) -> IntensityLikelihood:
        return IntensityLikelihood(
            self.summary,
            self.macro_values(),
            list(self.coefficient_groups.values()),
            list(self.frailty_groups.values()),
        )


def _coefficient_groups(
    summary: SpellSummary, terms: Terms, options: IntensityFitOptions
) -> tuple[dict[str, Flags], list[ResultWarning]]:
    """The masks of the transition groups that have enough events to get coefficients, and a warning
    about any observed transitions left without."""
    by_paper = options.coefficient_groups is None
    asked = options.coefficient_groups or {**PAPER_COEFFICIENTS, **PAPER_REMAINDER}
    masks, counts = transition_masks(asked, summary.ratings), summary.counts
    if not terms.labels:
        return {}, []
    enough = EVENTS_PER_COEFFICIENT * len(terms.labels)
    kept = {
        name: mask
        for name, mask in masks.items()
        if counts[mask].sum() >= (enough if by_paper and name in PAPER_REMAINDER else 1)
    }
    if len(kept) * len(terms.labels) > MAX_COEFFICIENTS:
        raise InvalidInput(
            f"{len(kept)} groups with {len(terms.labels)} terms each make more than "
            f"{MAX_COEFFICIENTS} coefficients. Use fewer groups or covariates."
        )
    left_out = counts * ~np.any([np.zeros_like(counts), *kept.values()], axis=0)
    if not left_out.any():
        return kept, []
    rare = [name for name, mask in masks.items() if name not in kept and counts[mask].any()]
    why = f"too rare for coefficients ({listing(rare)})" if rare else "in no coefficient group"
    detail = (
        f"{left_out.sum():,} of the {counts.sum():,} moves, {left_out[:, -1].sum():,} of them "
        f"defaults, are {why}, so no covariate acts on their intensities. Set "
        "`coefficient_groups` to 'direction' to pool all downgrades and all upgrades."
    )
    return kept, [ResultWarning(WarningCode.MOVES_WITHOUT_COEFFICIENTS, detail)]
