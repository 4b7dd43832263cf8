"""Finding equal rows of a table, and rows that are equal but for rounding."""

import hashlib

import numpy as np
from scipy.spatial import KDTree

from skwls._typing import Array

# The relative difference that another machine's arithmetic, or a trip through a text file with
# all digits, may leave in a number.
LAST_DIGITS = 1e-11
# A value under this share of the smaller ones in its column is compared as if it had that size.
_NEAR_ZERO = 1e-3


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


def find_close_rows(rows: Array, known: Array, tolerance: float = LAST_DIGITS) -> Array:
    """Return the position in ``known`` of each row, or else of one that is close to it, or -1.

    Close values agree to the relative ``tolerance``. They must also agree to its square root
    times their column's range, or all of a narrow column far from zero would be close.
    """
    found = find_rows(rows, known)
    left, tables = np.flatnonzero(found < 0), []
    for mine, theirs in zip(rows.T, known.T, strict=True):
        if len(left) == 0 or len(known) == 0:
            return found
        sizes = np.abs(theirs[theirs != 0])
        floor = _NEAR_ZERO * (np.quantile(sizes, 0.1) if len(sizes) else 0) + 1e-290
        both = np.r_[mine, theirs]
        relative = np.sign(both) * (np.log(np.abs(both) + floor) - np.log(floor)) / tolerance
        width = np.sqrt(tolerance) * max(np.ptp(mine), np.ptp(theirs)) or np.inf
        tables += [relative, (both - theirs[0]) / width]
        # Most rows have no close value in the first column already, and need no search.
        ranked, wanted = np.sort(relative[len(rows) :]), relative[left]
        left = left[ranked.searchsorted(wanted - 1) < ranked.searchsorted(wanted + 1, "right")]
    if len(left):
        table = np.column_stack(tables)
        gap, nearest = KDTree(table[len(rows) :]).query(
            table[left], p=np.inf, distance_upper_bound=1
        )
        found[left] = np.where(np.isfinite(gap), nearest, -1)
    return found


def fingerprints(table: Array, n_digits: int) -> list[str]:
    """Return a short text for each column: the table's digest, and sums that survive rounding.

    The sums are those of the positive and the negative values, with weights that differ from row
    to row. Journals store these texts.
    """
    # Adding zero turns -0.0 into 0.0.
    digest = hashlib.sha256((table + 0.0).astype("<f8").tobytes()).hexdigest()[:n_digits]
    weights = (1 + np.arange(len(table)) * 0.6180339887498949 % 1) / len(table)
    sums = zip(weights @ table.clip(min=0), weights @ table.clip(max=0), strict=True)
    return [f"{digest} ~ [{above:.15g}, {below:.15g}]" for above, below in sums]


def is_within(X: Array, bounds: Array | None) -> Array:
    """Return whether each point lies within bounds of shape (2, n_inputs), if there are any."""
    if bounds is None:
        return np.ones(len(X), bool)
    return ((bounds[0] <= X) & (bounds[1] >= X)).all(axis=1)


def first_occurrences(keys: Array) -> Array:
    """Return the positions at which a key appears for the first time, in order."""
    return np.sort(np.unique(keys, return_index=True)[1])


def distinct_rows(*tables: Array) -> Array:
    """Stack the tables and drop repeated rows, keeping the order."""
    rows = np.concatenate(tables)
    return rows[first_occurrences(row_keys(rows))]


def subsample(n: int, most: int) -> Array:
    """Return the positions of all ``n`` rows, or of ``most`` of them. The choice is repeatable."""
    return np.sort(np.random.default_rng(0).permutation(n)[:most])
