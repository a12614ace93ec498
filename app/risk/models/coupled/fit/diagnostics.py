"""What an analyst reads off a coupled model and its fit. Tables run [rating][sector]."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from app.risk.models.coupled.fit.calibration import Calibration
from app.risk.models.coupled.fit.moments import Moments
from app.risk.models.coupled.model import CoupledModel
from app.risk.models.coupled.parameters import steady_probability
from app.risk.numerics.arrays import Floats


def tendency_correlation(model: CoupledModel) -> Floats:
    """Between the tendencies, in the order of the law's keys. NaN where one is constant."""
    law = model.tendency
    varies = law.states.any(axis=0) & ~law.states.all(axis=0)
    deviations = np.where(varies, np.sqrt(np.diag(law.covariance)), np.nan)
    return np.clip(law.covariance / np.outer(deviations, deviations), -1, 1)


def sector_correlations(model: CoupledModel) -> Floats:
    """Shape (M, sectors, sectors): within each rating, how far the sectors move together."""
    cells = np.arange(model.common_weight.size).reshape(model.common_weight.shape).T
    tendencies = cells % len(model.tendency.marginals)
    return tendency_correlation(model)[tendencies[:, :, None], tendencies[:, None, :]]


def probability_changes(model: CoupledModel) -> dict[str, dict[str, Floats]]:
    """The relative change that each tendency makes to the chance of a move.

    Table 1 of Boreiko et al., as fractions. NaN where the tendency is constant.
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
    """Shape (periods, M, sectors): P(the cell's tendency was adverse | the period's moves)."""
    likelihood, law = fit.likelihood, fit.estimate.law
    posterior = likelihood.posterior(likelihood.terms(fit.estimate.weights)[0], law)[1]
    by_cell = np.clip(posterior @ law.adverse, 0, 1)[:, likelihood.tendency_of]
    return by_cell.reshape(-1, *fit.model.common_weight.shape).transpose(0, 2, 1)


def cycle_by_rating(fit: Calibration) -> Floats:
    """Shape (M, periods): `posterior_adverse` averaged over each rating's obligors."""
    obligors = fit.history.counts.sum(axis=(0, 3)).T + 1e-9
    return np.asarray(((posterior_adverse(fit) * obligors).sum(axis=2) / obligors.sum(axis=1)).T)


def search_figures(fit: Calibration) -> dict[str, Any]:
    """How the estimate was reached, and how far it is known to be the best."""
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
    """The central 95% of each figure over the bootstrap's refits."""
    draws = {
        "common_weight": [model.common_weight.T for model in refits],
        "default_probability": [model.matrices[..., -1].T for model in refits],
        "tendency_correlation": [tendency_correlation(model) for model in refits],
    }
    return {name: _central(np.array(values)) for name, values in draws.items()}


def _central(draws: Floats) -> dict[str, Floats]:
    """Over the draws in which the figure is defined; NaN if it is in none."""
    defined = ~np.isnan(draws).all(axis=0)
    bounds = np.full((2, *defined.shape), np.nan)
    bounds[:, defined] = np.nanquantile(draws[:, defined], [0.025, 0.975], axis=0)
    return {"low": bounds[0], "high": bounds[1]}
