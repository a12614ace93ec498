"""Every obligor, period by period, straight from the definitions. It shares no code with `app`."""

import numpy as np
from scipy import stats


def rating_paths(model, positions, periods, paths, rng, law=None):
    """States by (period, path, obligor), and each position's obligor. M is default."""
    names = [position.get("obligor", index) for index, position in enumerate(positions)]
    unique = list(dict.fromkeys(names))
    leaders = [positions[names.index(name)] for name in unique]
    sectors = model.get("sectors")
    sector = np.array([sectors.index(one["sector"]) if sectors else 0 for one in leaders])
    state = np.tile([model["ratings"].index(one["rating"]) for one in leaders], (paths, 1))
    default, history = len(model["ratings"]), []
    for _ in range(periods):
        alive = np.minimum(state, default - 1)
        if model["kind"] == "coupled":
            moved = _coupled_step(model, law, alive, sector, rng)
        else:
            moved = _factor_step(model, alive, sector, rng)
        state = np.where(state == default, default, moved)
        history.append(state)
    return np.array(history), np.array([unique.index(name) for name in names])


def position_losses(model, positions, periods, paths, seed, law=None, values=None):
    """Losses by (path, position). With `values` by rating, they are marked to market."""
    rng = np.random.default_rng(seed)
    history, owner = rating_paths(model, positions, periods, paths, rng, law)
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
        maturity = position.get("maturity") or np.inf
        defaulted = when[:, owner[index]] < min(maturity, periods)
        loss = defaulted * lgd
        if values is not None:
            today = values[model["ratings"].index(position["rating"])]
            later = np.append(values, today)[history[-1][:, owner[index]]]
            loss = np.where(defaulted, today - (1 - lgd), (today - later) * (maturity > periods))
        losses[:, index] = position["exposure"] * loss
    return losses


def _pick(rows, uniforms):
    return np.minimum((uniforms[..., None] > rows.cumsum(axis=-1)).sum(axis=-1), rows.shape[-1] - 1)


def _coupled_step(model, law, state, sector, rng):
    paths, ratings = len(state), len(model["ratings"])
    sectors = model.get("sectors", [None])
    matrices = np.array([model.get("matrix") or model["matrices"][name] for name in sectors])
    keys = np.array([[character == "1" for character in key] for key in law])
    chances = np.array(list(law.values()))
    tendency = keys[rng.choice(len(keys), paths, p=chances / chances.sum())]
    path = np.arange(paths)[:, None]
    good = tendency[path, (sector * ratings + state) % keys.shape[1]]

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


def _factor_step(model, state, sector, rng):
    paths, size = len(state), len(model.get("sectors", [None]))
    between = np.where(np.eye(size), 1, model.get("sector_correlation", 1))
    factor = rng.multivariate_normal(np.zeros(size), between, paths)[:, sector]
    rho = np.broadcast_to(model["asset_correlation"], len(model["ratings"]))[state]
    latent = np.sqrt(rho) * factor + np.sqrt(1 - rho) * rng.standard_normal(state.shape)
    uniforms = stats.norm.cdf(latent)
    if freedom := model.get("degrees_of_freedom"):
        scale = np.sqrt(rng.chisquare(freedom, (paths, 1)) / freedom)
        uniforms = stats.t.cdf(latent / scale, freedom)
    return _pick(np.array(model["matrix"])[state], uniforms)
