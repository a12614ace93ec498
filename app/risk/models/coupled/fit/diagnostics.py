"""Diagnostics of a fitted coupled model. Tables are indexed [rating][sector], as in the API."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from app.risk.models.coupled.fit.calibration import Calibration
from app.risk.models.coupled.fit.moments import Moments
from app.risk.models.coupled.model import CoupledModel
from app.risk.models.coupled.parameters import steady_probability
from app.risk.numerics.arrays import Floats


def tendency_correlation(model: CoupledModel) -> Floats:
    """The correlation matrix of the tendencies (the ratings' hidden good/bad states). NaN for a
    tendency that is always good or always bad.
    """
    law = model.tendency
    varies = law.states.any(axis=0) & ~law.states.all(axis=0)
    deviations = np.where(varies, np.sqrt(np.diag(law.covariance)), np.nan)
    return np.clip(law.covariance / np.outer(deviations, deviations), -1, 1)


def sector_correlations(model: CoupledModel) -> Floats:
    """For each rating, the correlations between its hidden good/bad states in the different
    sectors: shape (ratings, sectors, sectors).
    """
    cells = np.arange(model.common_weight.size).reshape(model.common_weight.shape).T
    tendencies = cells % len(model.tendency.marginals)
    return tendency_correlation(model)[tendencies[:, :, None], tendencies[:, None, :]]


def probability_changes(model: CoupledModel) -> dict[str, dict[str, Floats]]:
    """The relative change in a rating's upgrade and downgrade probabilities when its hidden state
    in a period is known to be favourable, or adverse.

    Indexed [favourable or adverse][upgrade or downgrade][rating][sector], as fractions; NaN where
    the state never varies. This is Table 1 of Boreiko, Kaniovski and Pflug (2017), cited in
    `likelihood`.
    """
    steady = steady_probability(model.matrices).T
    steady = np.where((steady > 0) & (steady < 1), steady, np.nan)
    weights = np.where(np.isnan(steady), np.nan, model.common_weight.T)
    odds = steady / (1 - steady)
    return {
        "favourable": {"upgrade": weights / odds, "downgrade": -weights},
        "adverse": {"upgrade": -weights, "downgrade": weights * odds},
    }


def posterior_adverse(fit: Calibration) -> Floats:
    """The probability that a rating's hidden good/bad state was bad, given the period's observed
    moves: shape (periods, ratings, sectors).
    """
    likelihood, law = fit.likelihood, fit.estimate.law
    posterior = likelihood.posterior(likelihood.terms(fit.estimate.weights)[0], law)[1]
    by_cell = np.clip(posterior @ law.adverse, 0, 1)[:, likelihood.tendency_of]
    return by_cell.reshape(-1, *fit.model.common_weight.shape).transpose(0, 2, 1)


def cycle_by_rating(fit: Calibration) -> Floats:
    """The posterior probability that each period was adverse for each rating: shape (ratings,
    periods). Sectors are averaged by their numbers of obligors."""
    obligors = fit.history.counts.sum(axis=(0, 3)).T + 1e-9
    return np.asarray(((posterior_adverse(fit) * obligors).sum(axis=2) / obligors.sum(axis=1)).T)


def search_figures(fit: Calibration) -> dict[str, Any]:
    """The diagnostics that are specific to the estimation method.

    For moments: the raw estimates, before they were brought within range. For maximum likelihood:
    the log-likelihood reached from each starting point, and whether the distribution of the
    ratings' hidden good/bad states is proven optimal.
    """
    search = fit.search
    if isinstance(search, Moments):
        return {
            "unrepaired": {"common_weight": search.weights.T, "correlation": search.correlation}
        }
    reached = np.array(search.start_values)
    return {
        "optimum": {
            "common_weight": "local",
            "tendency_law": "proven" if search.law_proven else "local",
            "states": len(fit.estimate.law.probabilities),
            "rounds": search.rounds,
            "start_log_likelihoods": reached,
            "starts_at_best": int((reached > reached.max() - 0.05).sum()),
        }
    }


def intervals(refits: Sequence[CoupledModel]) -> dict[str, dict[str, Floats]]:
    """Bootstrap 95% percentile intervals, as `low` and `high`, for the PDs, the correlations of the
    ratings' hidden good/bad states, and the probabilities that obligors follow those states.
    """
    draws = {
        "common_weight": [model.common_weight.T for model in refits],
        "default_probability": [model.matrices[..., -1].T for model in refits],
        "tendency_correlation": [tendency_correlation(model) for model in refits],
    }
    return {name: _central(np.array(values)) for name, values in draws.items()}


def _central(draws: Floats) -> dict[str, Floats]:
    """The 2.5% and 97.5% quantiles along the first axis, ignoring NaN. NaN where all draws are."""
    defined = ~np.isnan(draws).all(axis=0)
    bounds = np.full((2, *defined.shape), np.nan)
    bounds[:, defined] = np.nanquantile(draws[:, defined], [0.025, 0.975], axis=0)
    return {"low": bounds[0], "high": bounds[1]}
