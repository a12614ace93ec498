"""Intensity fits and simulations as jobs over HTTP, from the request to the result, on one core."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from app.risk.ratings.scale import LETTERS
from benchmarks.harness import print_table, seconds, service
from tests.support.intensity import frailty_history, history_csv, macro_csv
from tests.support.losses import ask, figures
from tests.support.macro import fitted, uploaded

FIRMS = 10_000
SLOPES = ((-0.3, 0.2), (0.1, 0.0), (0.0, 0.1), (0.2, -0.1))
FIFTY_FIRMS = {
    "positions": [
        {"rating": rating, "count": count, "lgd": 1}
        for rating, count in zip(LETTERS, (5, 8, 12, 12, 7, 4, 2), strict=True)
    ]
}


def fit_request(client: Any) -> dict[str, Any]:
    spells, series = frailty_history(1, FIRMS, slopes=SLOPES)
    assets = np.random.default_rng(2).lognormal(14, 1, FIRMS)
    spells = replace(spells, covariates={"assets": assets[spells.obligor]})
    return {
        "kind": "intensity",
        "history": uploaded(client, "histories", history_csv(spells)),
        "macro": uploaded(client, "macro-series", macro_csv(series)),
        "covariates": list(series.columns),
        "end": "2004-12-31",
        "frailty": True,
    }


def timed_fit(client: Any, request: dict[str, Any]) -> tuple[str, str]:
    """Run a fit, and return the model's id and a text with the time taken and any fitted α."""
    fit: dict[str, Any] = {}
    taken = seconds(lambda: fit.update(fitted(client, **request)))
    assert fit["converged"]
    alphas = ", ".join(
        f"{group['alpha']:.2f}" for group in fit["model"].get("frailty", {}).values()
    )
    return fit["model_id"], f"{taken:.1f} s" + (f"; α = {alphas}" if alphas else "")


def timed_experiment(client: Any, model: str) -> str:
    request = {"portfolio": FIFTY_FIRMS, "horizon": 30, "paths": 10_000, "method": "monte_carlo"}
    result: dict[str, Any] = {}
    taken = seconds(lambda: result.update(ask(client, model=model, **request)))
    mean, deviation = result["expected_loss"], result["standard_deviation"]
    tail = figures(result, "var")[1]
    return f"{taken:.1f} s; mean {mean:.1f}, SD {deviation:.1f}, 99% VaR {tail:g}"


def rows() -> Iterator[tuple[str, str, str]]:
    with service(workers=1) as running:
        running.await_workers()
        client, models = running.client, {}
        request = fit_request(client)
        own = {"covariates": [*request["covariates"], "assets"]}
        for name, goal, options in (
            ("`maximum_likelihood`", "10 s", {}),
            ("`sem`", "10 s", {"method": "sem"}),
            ("no frailty", "", {"frailty": False}),
            ("up and down states", "", {"momentum": True}),
            ("a covariate of each firm's own", "", own),
            ("13 lags of each covariate", "", {"max_lag_months": 12}),
        ):
            models[name], measured = timed_fit(client, request | options)
            work = f"Fit of {FIRMS:,} firms, 23 years, 4 macro covariates, 2 frailty groups"
            yield f"{work}: {name}" if len(models) == 1 else f"The same: {name}", goal, measured
        for name, model, goal in (
            ("50 firms, 30 years, 10,000 paths, with frailty", "`maximum_likelihood`", "20 s"),
            ("The same: no frailty", "no frailty", ""),
            ("The same: up and down states", "up and down states", ""),
        ):
            yield name, goal, timed_experiment(client, models[model])


if __name__ == "__main__":
    print_table(rows())
