"""A reference simulation of every obligor in every period, for each kind of model.

It is written from the definitions in docs/models, and shares no code with `app`. Models are their
JSON, with a period of one year. Each kind is a generator that takes the obligors' starting ratings
by (path, obligor) and yields their ratings at the end of each period. The last rating is default.
"""

from itertools import combinations_with_replacement, islice, product

import numpy as np
from scipy import optimize, stats


def rating_paths(model, positions, periods, paths, rng):
    """Ratings by (period, path, obligor), and the index of each position's obligor."""
    names = [position.get("obligor", index) for index, position in enumerate(positions)]
    unique = list(dict.fromkeys(names))
    obligors = [positions[names.index(name)] for name in unique]
    # An obligor with its own PD stays in the first rating until it defaults.
    ratings = [model["ratings"].index(one["rating"]) if "rating" in one else 0 for one in obligors]
    start = np.tile(ratings, (paths, 1))
    history = islice(KINDS[model["kind"]](model, obligors, start, rng), periods)
    return np.array(list(history)), np.array([unique.index(name) for name in names])


def position_losses(model, positions, periods, paths, seed, values=None, spreads=None):
    """Losses by (path, position): from default or, with `values` or `spreads`, from migration too.

    Defaults fall evenly within their period, which decides what a loan still owes by then.
    """
    rng = np.random.default_rng(seed)
    history, owner = rating_paths(model, positions, periods, paths, rng)
    default = len(model["ratings"])
    in_default = history == default
    when = np.where(in_default[-1], in_default.argmax(axis=0), np.inf)
    when = when + rng.random(when.shape)
    losses = np.zeros((paths, len(positions)))
    for index, position in enumerate(positions):
        lgd, deviation = position["lgd"], position.get("lgd_sd")
        if deviation:
            size = lgd * (1 - lgd) / deviation**2 - 1
            lgd = rng.beta(lgd * size, (1 - lgd) * size, paths)
        time = when[:, owner[index]]
        unit = (time < periods) * lgd
        if values is not None or spreads is not None:
            own = _values_by_rating(model, position, periods, values, spreads)
            today = own[model["ratings"].index(position["rating"])]
            unit = today - np.where(
                time < periods, 1 - lgd, own[history[-1][:, owner[index]] % default]
            )
        sign = -1 if position.get("side") == "short" else 1
        losses[:, index] = sign * unit * exposure_at(position, np.minimum(time, periods))
    return losses


def exposure_at(position, time):
    """What a position has outstanding at these times, with the converted part of its limit."""
    drawn, maturity = np.full(len(time), float(position["exposure"])), position.get("maturity")
    for start, amount in position.get("schedule", ()):
        drawn[time >= start] = amount
    if position.get("repayment") == "linear":
        drawn *= 1 - time / maturity
    elif position.get("repayment") == "annuity":
        growth = 1 + position["interest_rate"]
        drawn *= (growth**maturity - growth**time) / (growth**maturity - 1)
    return (drawn + position.get("undrawn", 0) * position.get("ccf", 0)) * (
        time < (maturity or np.inf)
    )


def _values_by_rating(model, position, horizon, values, spreads):
    if own := position.get("rating_values", values):
        return np.array(own)
    left = position["duration"] * (1 - horizon / position.get("maturity", np.inf))
    return np.exp(-left * (np.array(spreads) - spreads[model["ratings"].index(position["rating"])]))


def _pick(rows, uniforms):
    """The outcome of each row of probabilities at a uniform draw. A high draw is a bad rating."""
    return np.minimum((uniforms[..., None] > rows.cumsum(axis=-1)).sum(axis=-1), rows.shape[-1] - 1)


def _sectors_of(model, obligors):
    sectors = model.get("sectors")
    return np.array([sectors.index(one["sector"]) if sectors else 0 for one in obligors])


def _until_default(model, state, step):
    """Repeat `step(ratings)`, which moves all obligors by a period. Defaulted ones stay there."""
    default = len(model["ratings"])
    while True:
        state = np.where(state == default, default, step(np.minimum(state, default - 1)))
        yield state


def _loadings(model, obligors):
    """The factors' correlations, and the obligors' weights on them by (obligor, factor)."""
    names = model.get("factors") or model.get("sectors", [None])
    between = np.array(model.get("factor_correlation", model.get("sector_correlation", 1)))
    between = between if between.ndim else np.where(np.eye(len(names)), 1, between)
    if "factors" not in model:
        return between, np.eye(len(names))[_sectors_of(model, obligors)]
    weights = np.zeros((len(obligors), len(names)))
    for row, one in zip(weights, obligors, strict=True):
        labels = one.get("tags", {}) | {"sector": one.get("sector")}
        tagged = {labels[tag]: weight for tag, weight in model.get("factor_tags", {}).items()}
        for name, weight in one.get("loadings", tagged).items():
            row[names.index(name)] = weight
    return between, weights


def _factor_paths(model, between, paths, rng):
    """Yield each period's factors by (path, factor): a stationary AR(1)."""
    keep, zero = model.get("autocorrelation", 0), np.zeros(len(between))
    factors = rng.multivariate_normal(zero, between, paths)
    while True:
        yield factors
        factors = keep * factors + np.sqrt(1 - keep**2) * rng.multivariate_normal(
            zero, between, paths
        )


def _factor(model, obligors, start, rng):
    between, weights = _loadings(model, obligors)
    explained = np.einsum("ok,kl,ol->o", weights, between, weights)
    matrix, factors = np.array(model["matrix"]), _factor_paths(model, between, len(start), rng)
    own_pd, own_rho = (
        np.array([one.get(name, np.nan) for one in obligors])
        for name in ("pd", "asset_correlation")
    )

    def step(state):
        factor = next(factors) @ weights.T / np.sqrt(explained)
        pd = np.where(np.isnan(own_pd), matrix[state, -1], own_pd)
        if "asset_correlation" not in model:
            rho = explained
        elif model["asset_correlation"] == "basel":
            rho = 0.24 - 0.12 * (1 - np.exp(-50 * pd)) / (1 - np.exp(-50))
        else:
            rho = np.broadcast_to(model["asset_correlation"], len(matrix))[state]
        rho = np.where(np.isnan(own_rho), rho, own_rho)
        latent = np.sqrt(rho) * factor + np.sqrt(1 - rho) * rng.standard_normal(state.shape)
        uniforms = stats.norm.cdf(latent)
        if freedom := model.get("degrees_of_freedom"):
            scale = np.sqrt(rng.chisquare(freedom, (len(state), 1)) / freedom)
            uniforms = stats.t.cdf(latent / scale, freedom)
        return np.where(
            np.isnan(own_pd), _pick(matrix[state], uniforms), (uniforms > 1 - pd) * len(matrix)
        )

    return _until_default(model, start, step)


def _coupled(model, obligors, start, rng):
    paths, ratings = len(start), len(model["ratings"])
    sector, sectors = _sectors_of(model, obligors), model.get("sectors", [None])
    matrices = np.array([model.get("matrix") or model["matrices"][name] for name in sectors])
    correlation = np.array(model["tendency"]["correlation"])
    no_downgrade = np.tril(matrices).sum(axis=-1).ravel()[: len(correlation)]
    outcomes, chances = _tendency_law(no_downgrade, correlation)
    path = np.arange(paths)[:, None]

    def step(state):
        tendency = outcomes[rng.choice(len(outcomes), paths, p=chances)]
        good = tendency[path, (sector * ratings + state) % len(correlation)]
        own = matrices[sector, state]
        common = own * ((np.arange(ratings + 1) <= state[..., None]) == good[..., None])
        common /= common.sum(axis=-1, keepdims=True)
        draw = {
            "obligor": lambda: rng.random(state.shape),
            "cell": lambda: rng.random((paths, len(sectors), ratings))[path, sector, state],
            "class": lambda: rng.random((paths, ratings))[path, state],
        }[model.get("coupling", "obligor")]()
        follows = rng.random(state.shape) < np.array(model["common_weight"])[state, sector]
        return np.where(follows, _pick(common, draw), _pick(own, rng.random(state.shape)))

    return _until_default(model, start, step)


def _tendency_law(means, correlation):
    """The 0/1 outcomes and their law: the nearest to independence that has these moments."""
    outcomes = np.array(list(product([False, True], repeat=len(means))))
    independent = np.where(outcomes, means, 1 - means).prod(axis=1)
    deviations = np.sqrt(means * (1 - means))
    products = np.outer(means, means) + correlation * np.outer(deviations, deviations)
    pairs = list(combinations_with_replacement(range(len(means)), 2))
    rows = [np.ones(len(outcomes)), *(outcomes[:, i] & outcomes[:, j] for i, j in pairs)]
    moments = [1, *(products[pair] for pair in pairs)]
    found = optimize.minimize(
        lambda law: (((law - independent) ** 2).sum(), 2 * (law - independent)),
        independent,
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(rows, moments, moments),
        tol=1e-12,
    )
    assert found.success, found.message
    return outcomes, found.x / found.x.sum()


def _macro_paths(macro, paths, rng):
    """Each year's covariates by (path, covariate), from the given VAR of a yearly history."""
    var = macro["autoregression"]
    values = np.array([macro["history"]["values"][name][-1] for name in macro["covariates"]])
    while True:
        innovations = rng.multivariate_normal(var["intercept"], var["covariance"], paths)
        values = values @ np.transpose(var["coefficients"]) + innovations
        yield values


def _macro_probit(model, obligors, start, rng):
    macro, sigma = _macro_paths(model["macro"], len(start), rng), model["residual_sd"]

    def step(state):
        by_rating = (next(macro) - model["centre"]) @ np.transpose(model["slopes"])
        latent = np.take_along_axis(by_rating, state, axis=1)
        latent += sigma * rng.standard_normal((len(state), 1)) + rng.standard_normal(state.shape)
        return _pick(np.array(model["matrix"])[state], stats.norm.cdf(latent / np.hypot(1, sigma)))

    return _until_default(model, start, step)


def _intensity(model, obligors, start, rng):
    """Competing risks in continuous time, move by move. Groups are `downgrade` and `upgrade`."""
    baseline, default = np.array(model["baseline"]), len(model["ratings"])
    is_downgrade = np.arange(default + 1) > np.arange(default)[:, None]
    groups = ("upgrade", "downgrade")

    def coefficient(term):
        given = model.get("coefficients", {})
        return np.array([given.get(group, {}).get("values", {}).get(term, 0) for group in groups])

    by_obligor = np.array([coefficient(f"sector={one['sector']}") for one in obligors])
    by_last_move = np.array([coefficient("up"), coefficient("down")])
    alpha = np.array([model["frailty"][group]["alpha"] for group in groups])
    frailty, state = np.ones((len(start), 2)), start.copy()
    last_move, recent_until = np.zeros_like(state), np.zeros(state.shape)
    year = 0
    while True:
        frailty *= rng.gamma(alpha, 1 / alpha, frailty.shape)
        path, obligor = np.nonzero(state < default)
        now = np.full(len(path), float(year))
        year += 1
        while len(path):
            rating, until = state[path, obligor], recent_until[path, obligor]
            momentum = by_last_move[last_move[path, obligor]] * (now < until)[:, None]
            up, down = (frailty[path] * np.exp(by_obligor[obligor] + momentum)).T
            rates = baseline[rating] * np.where(is_downgrade[rating], down[:, None], up[:, None])
            total = rates.sum(axis=1)
            # The rates hold until the year ends, or the last move stops being recent.
            limit = np.where(now < until, np.minimum(until, year), year)
            now = np.minimum(now + rng.exponential(size=len(path)) / total, limit)
            moves = now < limit
            to = _pick(rates[moves] / total[moves, None], rng.random(moves.sum()))
            movers = path[moves], obligor[moves]
            state[movers], last_move[movers] = to, to > rating[moves]
            recent_until[movers] = now[moves] + 1
            going = (now < year) & (state[path, obligor] < default)
            path, obligor, now = path[going], obligor[going], now[going]
        yield state.copy()


def _multivariate_chain(model, obligors, state, rng):
    """Each series picks one to follow or to avoid, by its weights. It can leave default again."""
    series = model["series"]
    assert [one["obligor"] for one in obligors] == series
    own = np.array([model["matrices"][name] for name in series])
    weights = np.hstack([model["positive_weights"], model["negative_weights"]])
    index, grades = np.arange(len(series)), own.shape[-1]
    while True:
        avoids, leader = np.divmod(_pick(weights, rng.random(state.shape)), len(series))
        grade = np.take_along_axis(state, leader, axis=1)
        grade = (grade + avoids * rng.integers(1, grades, state.shape)) % grades
        state = np.where(leader == index, _pick(own[index, grade], rng.random(state.shape)), grade)
        yield state


KINDS = {
    "factor": _factor,
    "coupled": _coupled,
    "macro_probit": _macro_probit,
    "intensity": _intensity,
    "multivariate_chain": _multivariate_chain,
}
