import numpy as np
import polars as pl
import pytest

from app.core.duplicates import first_occurrences, may_repeat


def by_dictionary(names):
    seen = {}
    return [
        index if name is None else seen.setdefault(name, index) for index, name in enumerate(names)
    ]


@pytest.mark.parametrize("size", [0, 1, 2, 3, 4, 255, 256, 257, 5000])
@pytest.mark.parametrize("variety", [1, 7, 10**9])
def test_first_occurrences_are_a_dictionary_s(size, variety):
    rng = np.random.default_rng(size)
    names = [None if rng.random() < 0.1 else f"C{rng.integers(variety)}" for _ in range(size)]
    assert first_occurrences(pl.Series(names, dtype=pl.String)).tolist() == by_dictionary(names)


def test_names_whose_hashes_begin_alike_stay_apart():
    # Beside an index of 23 bits, a key has 41 of the hash: about eight pairs of these share them.
    names = pl.int_range(6_000_000, eager=True).cast(pl.String)
    leading = np.sort(names.hash().to_numpy() >> 23)
    shared = leading[1:][leading[1:] == leading[:-1]]
    clashing = np.flatnonzero(np.isin(names.hash().to_numpy() >> 23, shared))
    assert len(clashing)

    first = first_occurrences(pl.concat([names, names.gather(clashing)]))
    assert np.array_equal(first, np.concatenate([np.arange(len(names)), clashing]))


def test_a_repeat_is_never_missed():
    names = pl.int_range(1000, eager=True).cast(pl.String)
    assert not may_repeat(names)
    assert may_repeat(pl.concat([names, names[500:501]]))
