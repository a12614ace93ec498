"""Finding the repeats among millions of names.

A hash table of that size misses the processor's cache at every step, so that its time grows faster
than the rows. Sorting the hashes does not.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray


def first_occurrences(names: pl.Series) -> NDArray[np.int64]:
    """For each name, the index at which it first occurs. A null gets its own index."""
    first = np.arange(len(names))
    if not names.count():
        return first
    present = first[names.is_not_null().to_numpy()] if names.has_nulls() else first
    later, earliest = _alike_in_hash(names.drop_nulls().hash().to_numpy(), present, len(names))
    first[later] = earliest

    # What merely shares the leading bits of a hash is grouped by its text.
    strangers = np.flatnonzero((names != names.gather(first)).fill_null(False).to_numpy())
    if len(strangers):
        frame = pl.DataFrame({"name": names.gather(strangers), "index": strangers})
        first[strangers] = frame.select(pl.min("index").over("name")).to_series().to_numpy()
    return first


def repeated(names: pl.Series) -> pl.Series:
    """The names that occur more than once, in the order of their first occurrence."""
    if not may_repeat(names):
        return names.clear()
    return names.gather(np.flatnonzero(np.bincount(first_occurrences(names)) > 1))


def may_repeat(names: pl.Series) -> bool:
    """A quick test for repeated names. False is certain; True is wrong if two hashes collide."""
    hashes = np.sort(names.hash().to_numpy())
    return bool((hashes[1:] == hashes[:-1]).any())


def _alike_in_hash(
    hashes: NDArray[np.uint64], indices: NDArray[np.int64], size: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Find likely repeats by sorting hashes. Returns the `indices` whose hash has the same leading
    bits as an earlier hash, and for each of them the earliest index with those bits.

    The trailing bits are overwritten with the index, which must be below `size`.
    """
    index_bits = (1 << size.bit_length()) - 1
    keys = hashes.view(np.int64) & ~index_bits
    keys |= indices
    keys.sort()
    repeats = np.flatnonzero((keys[1:] ^ keys[:-1]).view(np.uint64) <= index_bits) + 1
    opens_run = np.diff(repeats, prepend=-1) > 1
    earliest = np.maximum.accumulate((repeats - 1) * opens_run)
    return keys[repeats] & index_bits, keys[earliest] & index_bits
