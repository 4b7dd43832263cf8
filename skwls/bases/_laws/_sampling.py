"""Draws from σ_j = p_j² ρ by tabulated inversion.

The line is cut into cells, eight or more to each oscillation of p_j². A draw picks a cell by
its mass, then a point from the linear density that has the cell's mean. The distribution function
of the draws is within `TOLERANCE` of that of σ_j, as far as scipy's density is accurate. Where a
density is infinite, the mass nearest the pole may move by 1e-13 of the law's spread.
"""

import threading
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from skwls._typing import Array
from skwls.bases._laws._recurrence import scaled_values

TOLERANCE = 1e-5
# Degrees share a table in bands: below 64, then doubling. Each band's mesh is fixed, so a draw
# does not depend on which other degrees were asked for, now or earlier.
_FIRST_BAND = 64
_CACHE_BYTES = 192 * 2**20
_TILT_UNIT = 2**15
_ROWS_AT_ONCE = 32


class Measure(ABC):
    """A continuous law ρ of z, with the recurrence of its orthonormal polynomials.

    Attributes
    ----------
    a, b : ndarray
        The recurrence.
    key : hashable
        Measures with equal keys share their tables.
    symmetric : bool
        If True, `cells` covers z ≥ 0 only and draws get a random sign.
    """

    a: Array
    b: Array
    key: Hashable
    symmetric = False

    @abstractmethod
    def cells(self, size: int) -> tuple[Array, Array, Array]:
        """Return a mesh that resolves the first ``size`` polynomials, with a rule on it.

        Returns
        -------
        edges : ndarray of shape (n + 1,)
        nodes, log_weights : ndarray of shape (n, 2)
            The two-point Gauss rule of each cell, weighted by ρ.
        """


class Table(NamedTuple):
    """The cells of a band of degrees, a row per degree, flattened.

    Attributes
    ----------
    edges : ndarray of shape (n + 1,)
        The mesh.
    cumulative : ndarray of shape (rows * n,)
        The mass up to the end of each cell plus the row's number, so one search serves all rows.
    tilts : ndarray of shape (rows * n,)
        The density in a cell is ∝ 1 + tilt · t for t in [-1, 1]; in units of 2⁻¹⁵.
    """

    edges: Array
    cumulative: Array
    tilts: Array


_tables: OrderedDict[Hashable, Table] = OrderedDict()
_lock = threading.Lock()


def draw(measure: Measure, degrees: Array, rng: np.random.Generator) -> Array:
    """Return one z from σ_j for each entry j of ``degrees``."""
    levels, offsets = rng.random((2, len(degrees)))
    if measure.symmetric:
        signs = 2 * offsets - 1
        offsets = np.abs(signs)
    top = degrees.max(initial=0)
    if top < _FIRST_BAND:
        z = _invert(table_of(measure, band_of(measure, 0)), degrees, levels, offsets)
    else:
        z, start = np.empty(len(degrees)), 0
        while start <= top:
            band = band_of(measure, start)
            at = np.flatnonzero((degrees >= band.start) & (degrees < band.stop))
            if len(at):
                rows = degrees[at] - band.start
                z[at] = _invert(table_of(measure, band), rows, levels[at], offsets[at])
            start = band.stop
    return np.copysign(z, signs, out=z) if measure.symmetric else z


def band_of(measure: Measure, degree: int) -> range:
    """Return the degrees that share a table with this one."""
    start = 0 if degree < _FIRST_BAND else 1 << (degree.bit_length() - 1)
    return range(start, min(max(2 * start, _FIRST_BAND), len(measure.a)))


def table_of(measure: Measure, band: range) -> Table:
    """Return a band's table, from a cache that drops those unused for longest."""
    key = (measure.key, band)
    with _lock:
        if key not in _tables:
            _tables[key] = _tabulate(measure, band)
            while len(_tables) > 1 and _cached_bytes() > _CACHE_BYTES:
                _tables.popitem(last=False)
        _tables.move_to_end(key)
        return _tables[key]


def _cached_bytes() -> int:
    return sum(array.nbytes for table in _tables.values() for array in table)


def _tabulate(measure: Measure, band: range) -> Table:
    edges, nodes, log_weights = measure.cells(band.stop)
    # The two nodes are done in turn, and the rest in strips, to keep the peak memory near the
    # size of the table.
    left, right = (
        scaled_values(nodes[:, i].copy(), log_weights[:, i], measure.a, measure.b, band)
        for i in (0, 1)
    )
    tilts = np.empty(left.shape, dtype=np.int16)
    for start in range(0, len(band), _ROWS_AT_ONCE):
        strip = slice(start, start + _ROWS_AT_ONCE)
        first, second = np.square(left[strip]), np.square(right[strip])
        masses = first + second
        tilt = (second - first) / (masses + 1e-300) * (np.sqrt(3) * _TILT_UNIT)
        tilts[strip] = np.clip(tilt, 1 - _TILT_UNIT, _TILT_UNIT - 1, out=tilt)
        left[strip] = accumulate(masses, start)
    return Table(edges, left.ravel(), tilts.ravel())


def accumulate(masses: Array, first_row: int = 0) -> Array:
    """Turn rows of masses into distribution functions, each raised by its row's number."""
    cumulative = np.cumsum(masses, axis=1)
    cumulative /= cumulative[:, -1:].copy()
    cumulative += np.arange(first_row, first_row + len(masses))[:, None]
    return cumulative


def locate(cumulative: Array, rows: Array, levels: Array) -> Array:
    """Return the flat position of the cell that holds each level, within its row."""
    # The margin stops a sum from rounding to a whole number, which belongs to two rows.
    return np.searchsorted(cumulative, rows + np.clip(levels, 1e-12, 1 - 1e-12))


def _invert(table: Table, rows: Array, levels: Array, offsets: Array) -> Array:
    position = locate(table.cumulative, rows, levels)
    tilt = table.tilts[position] / _TILT_UNIT
    position -= rows * (len(table.edges) - 1)
    # The root of the cell's quadratic distribution function, in the form that is safe at tilt 0.
    base = 1 - tilt
    fraction = 2 * offsets / (base + np.sqrt(base * base + 4 * tilt * offsets))
    start = table.edges[position]
    return start + fraction * (table.edges[1:][position] - start)
