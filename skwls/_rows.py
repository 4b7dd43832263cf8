"""Finding equal rows of a table."""

import numpy as np

from skwls._typing import Array


def row_keys(rows: Array) -> Array:
    """Return a 64-bit hash of each row, the same on every machine.

    Journals store these keys, so the function is part of their format.
    """
    if rows.dtype.kind == "f":
        # Adding zero turns -0.0 into 0.0.
        words = np.ascontiguousarray(rows + 0.0, dtype=np.float64).view(np.uint64)
    else:
        words = rows.astype(np.uint64)
    return scramble(words, np.arange(rows.shape[1])).sum(axis=1, dtype=np.uint64)


def scramble(words: Array, columns: Array) -> Array:
    """Return what each entry adds to its row's key, by the SplitMix64 finaliser."""
    z = words.astype(np.uint64) + (columns.astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    z ^= z >> np.uint64(30)
    z *= np.uint64(0xBF58476D1CE4E5B9)
    z ^= z >> np.uint64(27)
    z *= np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def find_keys(keys: Array, known: Array) -> Array:
    """Return the first position of each key in ``known``, or -1."""
    if len(known) == 0:
        return np.full(len(keys), -1)
    order = np.argsort(known, kind="stable")
    found = order[np.minimum(np.searchsorted(known, keys, sorter=order), len(known) - 1)]
    return np.where(known[found] == keys, found, -1)


def find_rows(rows: Array, known: Array) -> Array:
    """Return the first position of each row in ``known``, or -1."""
    return find_keys(row_keys(rows), row_keys(known))


def first_occurrences(keys: Array) -> Array:
    """Return the positions at which a key appears for the first time, in order."""
    return np.sort(np.unique(keys, return_index=True)[1])


def distinct_rows(*tables: Array) -> Array:
    """Stack the tables and drop repeated rows, keeping the order."""
    rows = np.concatenate(tables)
    return rows[first_occurrences(row_keys(rows))]
