"""Polynomials of a discrete law."""

import numpy as np

from skwls._typing import Array
from skwls.bases._laws import _classical
from skwls.bases._laws._density import FLOOR, subdivide
from skwls.bases._laws._families import DiscreteFamily, LatticeFamily, PolynomialFamily
from skwls.bases._laws._law import Law, unusable
from skwls.bases._laws._numerical import SIZE, zeros
from skwls.bases._laws._recurrence import Recurrence, count_leading, count_orthonormal, lanczos
from skwls.bases._laws._sampling import Measure
from skwls.bases._laws._scipy import take_apart
from skwls.bases._laws._standard import Standard
from skwls.bases._laws._variables import Affine

# A law with a closed form is not listed beyond the first count of values, nor any other beyond
# the second.
_MANY_VALUES = 20_000
_MOST_VALUES = 200_000
# Long lists get fewer degrees, so that their tables hold about this many entries.
_TABLE_ENTRIES = 2_000_000
_LEAST_SIZE = 31
_STEPS = np.unique(np.rint(2.0 ** np.arange(0, 52, 1 / 8)))


class LatticeMeasure(Measure):
    """A law on the integers from ``low`` to ``high``, each spread over a unit interval."""

    def __init__(self, standard: Standard, recurrence: Recurrence, low: float, high: float) -> None:
        self.standard = standard
        self.a, self.b = recurrence
        self.low, self.high = low, high
        self.key = (standard.family, standard.shapes)

    def cells(self, size: int) -> tuple[Array, Array, Array]:
        count = self.high + 1 - self.low
        turns = np.concatenate([[self.low], zeros(self.a[:size], self.b[:size]), [self.high + 1]])
        from_end = 1.05 ** np.arange(np.log(count) / np.log(1.05))
        starts = np.concatenate(
            [
                subdivide(turns, 24),
                np.linspace(self.low, self.high + 1, 2049),
                self.low + from_end,
                self.high + 1 - from_end,
            ]
        )
        edges = np.unique(np.rint(starts).clip(self.low, self.high + 1)) - 0.5
        # The two-point Gauss rule of a run of integers; it is exact for runs of one or two.
        lengths = np.diff(edges)[:, None]
        nodes = edges[:-1, None] + lengths / 2 + np.sqrt((lengths**2 - 1) / 12) * [-1, 1]
        below, above = (
            self.standard.call("pdf", integers) for integers in (np.floor(nodes), np.ceil(nodes))
        )
        with np.errstate(divide="ignore"):
            return edges, nodes, np.log((below + (above - below) * (nodes % 1)) * lengths / 2)


def fixed_family(law: Law) -> DiscreteFamily:
    """Return the family of a fixed input: the constant alone."""
    recurrence, atoms = (np.zeros(1), np.ones(1)), np.array([law.loc])
    return DiscreteFamily(recurrence, Affine(0.0, 1.0), law.support, "P", atoms, np.ones((1, 1)))


def discrete_family(law: Law) -> PolynomialFamily:
    """Return the polynomials of a discrete law, up to the degree that its values can carry."""
    variable = Affine(law.loc, 1.0)
    kind, _, parameters, _ = take_apart(law.standard.source)
    if kind == "values":
        values, masses = (np.asarray(parameters[key], dtype=float) for key in ("values", "masses"))
        recurrence, vectors = _on_list(values[masses > 0], masses[masses > 0])
        atoms = _atoms(law, values[masses > 0])
        return DiscreteFamily(recurrence, variable, law.support, "P", atoms, vectors)

    median, low, high = _extent(law)
    symbol, closed = _closed_form(law.standard, int(min(SIZE, high - low + 1)))
    if closed and high - low >= _MANY_VALUES:
        _atoms(law, np.array([low, low + 1, high - 1, high]))
        measure = LatticeMeasure(law.standard, closed, low, high)
        return LatticeFamily(measure, variable, law.support, symbol)

    first = max(low, min(median - _MOST_VALUES // 2, high + 1 - _MOST_VALUES))
    values = np.arange(first, min(high + 1, first + _MOST_VALUES))
    levels = law.standard.call("logpdf", values)
    # The fringe borders on values that are left out; a polynomial must have no weight there.
    fringe = levels < FLOOR + 40
    fringe[: len(values) // 10] |= values[0] > low
    fringe[len(values) - len(values) // 10 :] |= values[-1] < high
    cut_short = len(values) <= high - low
    values, masses, fringe = (array[levels > FLOOR] for array in (values, np.exp(levels), fringe))
    if not abs(masses.sum() - 1) < 1e-8:
        if cut_short:
            raise _too_wide(law)
        raise unusable(law.name, f"its masses sum to {masses.sum():.9g}. They must sum to 1.")
    (a, b), vectors = _on_list(values, masses)
    size = count_leading(np.square(vectors[:, fringe]).sum(axis=1) < 1e-13)
    if cut_short and size < 4:
        raise _too_wide(law)
    a, b = closed or (a, b)
    return DiscreteFamily(
        (a[:size], b[:size]), variable, law.support, symbol, _atoms(law, values), vectors[:size]
    )


def _on_list(values: Array, masses: Array) -> tuple[Recurrence, Array]:
    size = int(np.clip(_TABLE_ENTRIES // len(values), _LEAST_SIZE, SIZE))
    # Long lists rarely need the costly reorthogonalisation.
    if len(values) > 10 * size:
        recurrence, vectors = lanczos(values, masses, size, reorthogonalise=False)
        if count_orthonormal(vectors, 1e-12) == len(vectors):
            return recurrence, vectors
    return lanczos(values, masses, size)


def _atoms(law: Law, values: Array) -> Array:
    atoms = law.loc + values
    if not (np.isfinite(atoms).all() and (np.diff(atoms) > 0).all()):
        raise unusable(
            law.name,
            f"floating-point numbers cannot tell its values apart near {atoms[-1]:.17g}. Use the "
            "offset from a typical value as the input.",
        )
    return atoms


def _extent(law: Law) -> tuple[float, float, float]:
    """Return a central value, and the range outside which the masses are below the floor."""
    standard = law.standard
    low, high = standard.support()
    if high - low < _MANY_VALUES:
        return low, low, high
    # scipy finds quantiles by summing masses, which may never end for a heavy tail.
    far = np.array([side * 2.0**52 for side, end in ((-1, low), (1, high)) if np.isinf(end)])
    if (standard.call("logpdf", far) > FLOOR).any():
        raise _too_wide(law)
    median = float(standard.call("ppf", np.array(0.5)))
    if np.isnan(median):
        # scipy's search fails for some very large means, but its formula for the mean holds.
        median = float(np.rint(standard.source.mean(*standard.shapes)))
    ends = []
    for side, end in ((-1, low), (1, high)):
        probes = median + side * _STEPS[side * (median + side * _STEPS) < side * end]
        alive = np.flatnonzero(standard.call("logpdf", probes) > FLOOR).max(initial=-1)
        ends.append(float(np.append(probes, end)[alive + 1]))
    if not np.isfinite([median, *ends]).all():
        raise _too_wide(law)
    return median, ends[0], ends[1]


def _closed_form(standard: Standard, size: int) -> tuple[str, Recurrence | None]:
    family, shapes = standard.family, standard.shapes
    if family == "poisson":
        return "C", _classical.charlier(size, *shapes)
    if family == "binom":
        return "K", _classical.krawtchouk(size, *shapes)
    if family == "randint":
        return "P", _classical.discrete_chebyshev(size, *shapes)
    if family == "nbinom":
        return "M", _classical.meixner(size, *shapes)
    if family == "geom":
        a, b = _classical.meixner(size, 1.0, *shapes)
        return "M", (a + 1, b)
    return "P", None


def _too_wide(law: Law) -> ValueError:
    return unusable(
        law.name,
        f"it is discrete, and its tail is too heavy or its range too wide for {_MOST_VALUES:,} "
        "values to hold it. List a limited number of its values as levels, with their "
        "probabilities. Or declare a continuous law, and round in the simulator.",
    )
