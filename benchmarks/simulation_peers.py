"""Other ways to simulate the factor model's loss, each drawing for every obligor."""

from dataclasses import dataclass

import numba
import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

from benchmarks.workloads import LGD, RATINGS, SP_FACTOR, VALUES

RHO = SP_FACTOR["asset_correlation"]
MATRIX = np.array(SP_FACTOR["matrix"])
CHUNK_VALUES = 100_000
"""Small enough to stay in the processor's cache, which is where NumPy is fastest."""


@dataclass(frozen=True)
class Loans:
    """Sorted by rating."""

    rating: np.ndarray
    exposure: np.ndarray

    @classmethod
    def of(cls, book: pl.DataFrame) -> "Loans":
        rating = book["rating"].cast(pl.Enum(RATINGS)).to_physical().to_numpy().astype(int)
        order = np.argsort(rating, kind="stable")
        return cls(rating[order], book["exposure"].to_numpy()[order])

    def chunks(self, paths: int) -> list[int]:
        size = max(CHUNK_VALUES // len(self.rating), 2)
        return [size] * (paths // size)

    def latent(self, rng: np.random.Generator, paths: int) -> np.ndarray:
        """In units of the obligors' own shocks."""
        values = rng.standard_normal((paths, len(self.rating)))
        values += np.sqrt(RHO / (1 - RHO)) * rng.standard_normal((paths, 1))
        return values


def numpy_defaults(loans: Loans, paths: int) -> np.ndarray:
    rng, losses = np.random.default_rng(0), loans.exposure * LGD
    thresholds = -ndtri(MATRIX[loans.rating, -1]) / np.sqrt(1 - RHO)
    return np.hstack([(loans.latent(rng, n) > thresholds) @ losses for n in loans.chunks(paths)])


def numpy_migrations(loans: Loans, paths: int) -> np.ndarray:
    """Each threshold that an obligor passes costs it one more step down in value."""
    rng = np.random.default_rng(0)
    or_worse = np.minimum(np.cumsum(MATRIX[:, :0:-1], axis=1)[:, ::-1], 1)
    thresholds = (-ndtri(or_worse) / np.sqrt(1 - RHO))[loans.rating].T.copy()
    steps = -np.diff([*VALUES, 1 - LGD])[:, None] * loans.exposure
    at_best = loans.exposure @ (np.take(VALUES, loans.rating) - VALUES[0])
    return at_best + np.hstack(
        [
            sum((latent > bound) @ step for bound, step in zip(thresholds, steps, strict=True))
            for latent in (loans.latent(rng, size) for size in loans.chunks(paths))
        ]
    )


def creditriskengine_defaults(loans: Loans, paths: int) -> np.ndarray:
    from creditriskengine.portfolio.copula import simulate_single_factor

    pds, lgds = MATRIX[loans.rating, -1], np.full(len(loans.rating), LGD)
    # It inverts every PD in each call, so it does best with larger chunks.
    return np.hstack(
        [
            simulate_single_factor(pds, lgds, loans.exposure, RHO, 100, seed)
            for seed in range(paths // 100)
        ]
    )


def compiled_defaults(loans: Loans, paths: int, vectorised: bool) -> np.ndarray:
    """A compiled loop that compares 32 random bits with each rating's conditional PD."""
    rng = np.random.default_rng(0)
    shift = np.sqrt(RHO) * rng.standard_normal((paths, 1))
    pds = ndtr((ndtri(MATRIX[:, -1]) + shift) / np.sqrt(1 - RHO))
    bounds = np.minimum(pds * 2**32, 2**32 - 1).astype(np.uint32)
    starts = np.searchsorted(loans.rating, np.arange(len(RATINGS) + 1)).astype(np.uint64)
    if vectorised:
        states = rng.integers(1, 2**32, (2, len(loans.rating)), np.uint32)
        return _vector_loop((loans.exposure * LGD).astype(np.float32), starts, bounds, *states)
    return _scalar_loop(loans.exposure * LGD, starts, bounds)


@numba.njit
def _scalar_loop(losses: np.ndarray, starts: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """One 64-bit linear congruential step for each obligor."""
    totals, state = np.zeros(len(bounds)), np.uint64(1)
    for path in range(len(bounds)):
        total = 0.0
        for rating in range(bounds.shape[1]):
            bound = bounds[path, rating]
            for obligor in range(starts[rating], starts[rating + 1] if bound else starts[rating]):
                state = state * np.uint64(0xD1342543DE82EF95) + np.uint64(1)
                if (state >> np.uint64(32)) < bound:
                    total += losses[obligor]
        totals[path] = total
    return totals


@numba.njit(fastmath=True)
def _vector_loop(
    losses: np.ndarray,
    starts: np.ndarray,
    bounds: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> np.ndarray:
    """A xoroshiro64* generator for each obligor and single precision, so that it runs in SIMD."""
    word, totals = np.uint32, np.zeros(len(bounds))
    for path in range(len(bounds)):
        for rating in range(bounds.shape[1]):
            bound, total = bounds[path, rating], np.float32(0)
            for obligor in range(starts[rating], starts[rating + 1] if bound else starts[rating]):
                one = first[obligor]
                other = word(second[obligor] ^ one)
                first[obligor] = (
                    word(one << word(26) | one >> word(6)) ^ other ^ word(other << word(9))
                )
                second[obligor] = word(other << word(13) | other >> word(19))
                total += losses[obligor] * np.float32(word(one * word(0x9E3779BB)) < bound)
            totals[path] += total
    return totals
