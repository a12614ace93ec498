"""Obligors with loadings of their own, and cyclical LGDs, on one core against NumPy's same work."""

from collections.abc import Iterator
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtri

from app.risk.portfolio.positions import TAG_PREFIX
from benchmarks.bank_book import PATHS, TURNS, Row, in_turns, ratio
from benchmarks.harness import print_table, seconds
from benchmarks.simulation_peers import CHUNK_VALUES
from benchmarks.workloads import BANK_MODEL, LGD, SP_FACTOR, Desk, bank_book, desk, loan_book

OBLIGORS, PEER_PATHS, SECTORS, COUNTRIES = 10_000, 5_000, 20, 10
FACTORS = [f"S{number}" for number in range(SECTORS)] + [f"C{each}" for each in range(COUNTRIES)]
BETWEEN = 0.3 + 0.7 * np.eye(len(FACTORS))
MODEL: dict[str, Any] = {name: SP_FACTOR[name] for name in ("kind", "ratings", "matrix")}
MODEL |= {"factors": FACTORS, "factor_correlation": 0.3}
BY_TAGS = MODEL | {"factor_tags": {"sector": 0.8, "country": 0.6}}
FRYE_JACOBS = {"lgd_model": "frye_jacobs"}


def books() -> dict[str, tuple[pl.DataFrame, dict[str, Any], np.ndarray]]:
    """By name: a book with own PDs and asset correlations, its model, and its loadings."""
    rng = np.random.default_rng(14)
    single = bank_book(OBLIGORS, own_pds=True)[:OBLIGORS].select("exposure", "lgd", "pd")
    single = single.with_columns(asset_correlation=rng.uniform(0.1, 0.3, OBLIGORS))
    sector, country = rng.integers(0, SECTORS, OBLIGORS), rng.integers(0, COUNTRIES, OBLIGORS)
    names, unit = pl.Series(FACTORS), np.eye(len(FACTORS))
    tags = {"sector": names.gather(sector), TAG_PREFIX + "country": names.gather(SECTORS + country)}
    dense = rng.normal(0.1, 0.2, (OBLIGORS, len(FACTORS))).round(4)
    columns = {
        TAG_PREFIX + name: pl.Series(each).cast(pl.String)
        for name, each in zip(FACTORS, dense.T, strict=True)
    }
    by_tags = 0.8 * unit[sector] + 0.6 * unit[SECTORS + country]
    return {
        "A sector and a country each": (single.with_columns(**tags), BY_TAGS, by_tags),
        "Dense loadings on 30 factors": (single.with_columns(**columns), MODEL, dense),
    }


def numpy_losses(book: pl.DataFrame, loadings: np.ndarray, paths: int) -> np.ndarray:
    """Draws every latent variable, in units of its own noise, in chunks that fit the cache."""
    rng, rho = np.random.default_rng(0), book["asset_correlation"].to_numpy()
    weights = loadings @ np.linalg.cholesky(BETWEEN)
    weights *= (np.sqrt(rho / (1 - rho)) / np.linalg.norm(weights, axis=1))[:, None]
    weights, thresholds = weights.T.copy(), -ndtri(book["pd"].to_numpy()) / np.sqrt(1 - rho)
    losses, size, found = (book["exposure"] * book["lgd"]).to_numpy(), CHUNK_VALUES // len(rho), []
    for _ in range(paths // size):
        latent = rng.standard_normal((size, len(rho)))
        latent += rng.standard_normal((size, len(weights))) @ weights
        found.append((latent > thresholds) @ losses)
    return np.hstack(found)


def half_width(result: Any) -> float:
    """The relative half-width of the interval of the highest VaR."""
    low, high = result.risk[-1].var_interval
    return (high - low) / 2 / result.risk[-1].var


def rows(at: Desk) -> Iterator[Row]:
    for (name, (book, model, loadings)), target in zip(books().items(), (12, 6), strict=True):
        run = partial(at.run, portfolio=at.keep(book), model=model, seed=1)
        numpy = partial(numpy_losses, book, loadings, PEER_PATHS)
        theirs, ours, cyclical = in_turns(numpy, run, partial(run, **FRYE_JACOBS))
        speed, peer = (each * PATHS / PEER_PATHS for each in (ratio(theirs, ours), min(theirs)))
        yield name, f"{target} times", f"{speed:.1f} times ({min(ours):.2f} s; NumPy {peer:.1f} s)"
        yield "With `frye_jacobs`: time over that", "at most 1.5", f"{ratio(cyclical, ours):.2f}"
        for label, options in (("independent", {}), ("`frye_jacobs`", FRYE_JACOBS)):
            plain, tilted = (
                partial(run, importance_sampling=each, **options) for each in (False, True)
            )
            gain = (half_width(plain()) / half_width(tilted())) ** 2
            gain *= seconds(plain) / seconds(tilted)
            yield (
                f"Importance sampling at 99.9%, {label}: time saved",
                "over 1",
                f"{gain:.0f} times",
            )
            inline = [partial(run, method="auto", seed=seed, **options) for seed in range(TURNS)]
            widest, time = max(half_width(each()) for each in inline), median(map(seconds, inline))
            yield f"Inline `auto` at 99.9%, {label}", "±1%", f"±{widest:.2%} in {time:.2f} s"
    for name, book, options in (
        ("the plain book", loan_book(OBLIGORS), {"lgd": LGD}),
        ("the bank book, 1 year", bank_book(), {"model": BANK_MODEL}),
        ("the bank book, 5 years", bank_book(), {"model": BANK_MODEL, "horizon": 5}),
    ):
        run = partial(at.run, portfolio=at.keep(book), **options)
        ours, cyclical = in_turns(run, partial(run, **FRYE_JACOBS))
        yield f"`frye_jacobs` on {name}: time over without", "", f"{ratio(cyclical, ours):.2f}"


if __name__ == "__main__":
    with desk() as opened:
        print_table(list(rows(opened)))
