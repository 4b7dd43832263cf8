"""A basis as statements: the functions of each input that some terms need."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial

from skwls._io.exporting.program import Program, clipped, dot, number
from skwls._typing import Array
from skwls.bases import Basis, CopulaBasis, TensorBasis
from skwls.bases._contrasts import Contrasts
from skwls.bases._dial import Dial
from skwls.bases._family import Family
from skwls.bases._fourier import Harmonics
from skwls.bases._inferred import InferredPolynomials
from skwls.bases._laws import PolynomialFamily, recurrence_values
from skwls.bases._laws._families import DiscreteFamily
from skwls.bases._laws._variables import Affine, HalfNormalScore, Logarithm, NormalScore, Variable
from skwls.bases._multiwavelets import Multiwavelets
from skwls.bases._product import ProductBasis
from skwls.bases._unit import AffineMap

# A normal score is tabulated between these values, by polynomials with this many coefficients, and
# must come out this close.
_SCORES, _SIZE, _CLOSE = np.arange(-8, 8.01, 1 / 16), 12, 1e-12


def _refused(what: str) -> ValueError:
    return ValueError(f"{what} cannot be exported. Use skwls.save, and predict in Python.")


def families_of(program: Program, basis: Basis, x: list[str]) -> list[tuple[Family, str]]:
    """Return, for each column of the terms, its family and the value that it takes."""
    if isinstance(basis, TensorBasis):
        parts = zip(basis.bases_, basis._columns, strict=True)
        return [pair for part, at in parts for pair in families_of(program, part, x[at])]
    if isinstance(basis, CopulaBasis):
        return families_of(program, basis._free, _freed(program, basis, x))
    if not isinstance(basis, ProductBasis):
        raise _refused(f"A model on {type(basis).__name__}")
    return list(zip(basis.families_, x, strict=True))


def _freed(program: Program, basis: CopulaBasis, x: list[str]) -> list[str]:
    freed, scores = list(x), []
    for j, variable in zip(basis._joined, basis._variables, strict=True):
        if not isinstance(variable, Affine | Logarithm):
            raise _refused(
                f"The correlated input {basis.input_names_[j]!r}, which is not normal or lognormal,"
            )
        scores += program.store(forward(program, variable, x[j], ""))
    for j, variable, row in zip(basis._joined, basis._variables, basis._unmixing, strict=True):
        z, own = dot(row, scores), vars(variable)
        z = f"exp({number(own['width'])} * {z})" if isinstance(variable, Logarithm) else z
        (freed[j],) = program.store(f"{number(own['loc'])} + {number(own['scale'])} * {z}")
    return freed


def functions(program: Program, family: Family, x: str, ids: Array, name: str) -> list[str]:
    """Return a slot for each of a family's functions ``ids``, which rise from 1 or more."""
    if not len(ids):
        return []
    if isinstance(family, Contrasts):
        return _pieces(
            program, lambda x: family.evaluate(x, ids), x, np.arange(family.size + 1) - 0.5, 1
        )
    if isinstance(family, Dial):
        tame = functions(program, family._family, x, ids[ids < family._n_tame], name)
        wild = ids[ids >= family._n_tame]
        return tame + _pieces(program, lambda x: family.evaluate(x, wild), x, family.settings, 2)
    if isinstance(family, InferredPolynomials):
        return [_inferred(program, family, x, j) for j in ids.tolist()]
    if isinstance(family, PolynomialFamily):
        return _declared(program, family, x, ids, name)
    if isinstance(unit := vars(family).get("_unit"), AffineMap):
        (u,) = program.store(f"({x} - {number(unit.support[0])}) / {number(unit._width)}")
        if isinstance(family, Harmonics):
            lags = zip(family.grade(ids), 0.25 * (ids % 2 == 0), strict=True)
            return program.store(
                *(f"{2**0.5!r} * cos({2 * np.pi!r} * ({k} * {u} - {lag}))" for k, lag in lags)
            )
        if isinstance(family, Multiwavelets):
            return [_wavelet(program, family, unit, u, j) for j in ids.tolist()]
    raise _refused(f"Input {name!r}, which has wavelets or waves and is not uniform,")


def _pieces(
    program: Program, function: Callable[[Array], Array], x: str, edges: Array, size: int
) -> list[str]:
    """Return slots for functions that are polynomials with ``size`` coefficients between edges."""
    coef = _interpolated(function, edges, size)
    return (
        program.call("pieces", coef.shape[1], x, edges, len(coef), coef, size) if coef.size else []
    )


def _interpolated(function: Callable[[Array], Array], edges: Array, size: int) -> Array:
    """Return coefficients of shape (n_intervals, n_functions, size), each on [-1, 1]."""
    nodes = np.cos(np.pi * (np.arange(size) + 0.5) / size)
    points = edges[:-1, None] + np.outer(np.diff(edges), (nodes + 1) / 2)
    values = np.atleast_2d(function(points.ravel())).reshape(-1, len(points), size)
    coef = np.linalg.solve(polynomial.polyvander(nodes, size - 1), values[..., None])
    return coef[..., 0].swapaxes(0, 1)


def forward(program: Program, variable: Variable, x: str, name: str) -> str:
    if isinstance(variable, Affine | Logarithm):
        z = f"({x} - {number(variable.loc)}) / {number(variable.scale)}"
        return (
            z if isinstance(variable, Affine) else f"log(fmax({z}, 0.0)) / {number(variable.width)}"
        )
    if isinstance(variable, NormalScore | HalfNormalScore):
        edges = np.unique(
            variable.inverse(_SCORES[(_SCORES >= 0) | isinstance(variable, NormalScore)])
        )
        coef = _interpolated(variable.forward, edges := edges[np.isfinite(edges)], _SIZE)
        exact = variable.forward((edges[1:] + edges[:-1]) / 2)
        # Far out, the law's own functions have few digits, and hardly any probability.
        if (np.abs(coef[:, 0, 0] - exact) * np.exp(-(exact**2) / 2) < _CLOSE).all():
            return program.call("pieces", 1, x, edges, len(coef), coef, _SIZE)[0]
    raise _refused(f"Input {name!r}, whose polynomials are in a variable without a formula,")


def _declared(
    program: Program, family: PolynomialFamily, x: str, ids: Array, name: str
) -> list[str]:
    z, size = forward(program, family.variable, x, name), int(ids[-1]) + 1
    z = clipped(z, *family.limits) if family.limits else z
    slots = program.call("polynomials", size, z, family.a[:size], family.b[:size])
    if not isinstance(family, DiscreteFamily):
        return [slots[j] for j in ids]
    # At its own values a high polynomial is looked up, since the recurrence loses digits there.
    atoms, table = family.atoms, family.evaluate(family.atoms, ids)
    computed = recurrence_values(family.variable.forward(atoms), family.a, family.b, size - 1)[ids]
    if np.allclose(computed, table, _CLOSE, _CLOSE):
        return [slots[j] for j in ids]
    edges = np.r_[atoms[0] - 1, (atoms[1:] + atoms[:-1]) / 2, atoms[-1] + 1]
    nearest, *listed = program.call(
        "pieces", len(ids) + 1, x, edges, len(atoms), np.vstack([atoms, table]).T, 1
    )
    pairs = zip(listed, ids, strict=True)
    return program.store(
        *(f"({x} == {nearest}) * {own} + ({x} != {nearest}) * {slots[j]}" for own, j in pairs)
    )


def _inferred(program: Program, family: InferredPolynomials, x: str, j: int) -> str:
    if j in family._tables:
        ids = np.array([j])
        return _pieces(program, lambda x: family.evaluate(x, ids), x, family._values, 2)[0]
    reach = family._reach(np.array([j])).item()
    z = clipped(f"({x} - {number(family._centre)}) / {number(family._radius)}", -reach, reach)
    return program.call("polynomials", j + 1, z, family._a[: j + 1], family._b[: j + 1])[-1]


def _wavelet(program: Program, family: Multiwavelets, unit: AffineMap, u: str, j: int) -> str:
    order = family._order
    cell = j // order
    width = 2.0 ** -(cell.bit_length() - 1) if cell else 1.0
    edges = np.unique(
        np.r_[0.0, (cell * width - 1 + width * np.array([0, 0.5, 1])) * bool(cell), 1.0]
    )
    return _pieces(
        program, lambda u: family.evaluate(unit.inverse(u), np.array([j])), u, edges, order
    )[0]
