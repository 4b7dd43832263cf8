"""Polynomials that are orthonormal on a cloud of points, by a block Arnoldi process."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from skwls._rows import find_rows
from skwls._typing import Array

# A direction whose norm on the cloud is below this, relative to its peers, is dependent.
_DEPENDENT = 1e-5
# The root mean square by which replaying the recurrence may miss an orthonormal polynomial.
_DRIFT = 1e-9
# Blocks this wide come at low degree, where one product for each monomial is stable enough.
_MANY_PRODUCTS = 300


@dataclass(frozen=True)
class _Step:
    """Makes the polynomials ``rows`` as ``mix @ products - back @ earlier``.

    Product i is variable ``variables[i]`` times polynomial ``sources[i]``, and ``earlier`` are the
    polynomials just before ``rows``.
    """

    rows: slice
    variables: Array
    sources: Array
    mix: Array
    back: Array

    def apply(self, products: Array, table: Array) -> None:
        """Fill in this step's rows of ``table``."""
        earlier = table[self.rows.start - self.back.shape[1] : self.rows.start]
        table[self.rows] = self.mix @ products - self.back @ earlier


class CloudPolynomials:
    """The graded monomials, orthonormalised on a cloud without ever being formed.

    Each degree is made from the products of the variables with the degree before. A monomial is
    reached by several such products, and using all of them in the least-squares sense keeps the
    recurrence stable far longer than picking one. The list ends where the recurrence, replayed as
    it will be on other points, stops reproducing the orthonormal values.

    Parameters
    ----------
    points : ndarray of shape (n_points, n_inputs)
        The cloud.
    max_terms, max_degree : int
        Where to stop at the latest.

    Attributes
    ----------
    degrees : ndarray of shape (n_terms, n_inputs)
        The leading monomial of each polynomial. Those that are dependent on the cloud are absent.
    complete : bool
        Whether the polynomials span all those up to ``max_degree`` on the cloud.
    """

    def __init__(self, points: Array, max_terms: int, max_degree: int) -> None:
        self._centre = points.mean(axis=0)
        self._columns, self._whitening = _whitening(points - self._centre)
        self._steps: list[_Step] = []
        monomials, self.complete = self._grow(self._variables(points), max_terms, max_degree)
        self.degrees = np.zeros((len(monomials), points.shape[1]), int)
        self.degrees[:, self._columns] = monomials

    def _variables(self, X: Array) -> Array:
        """Return the uncorrelated variables of the recurrence, a row for each."""
        return self._whitening @ (X - self._centre).T

    def _grow(self, z: Array, max_terms: int, max_degree: int) -> tuple[Array, bool]:
        """Record a step for each degree; return the leading monomials, and if none is missing."""
        exact, replayed = np.empty((2, max_terms, z.shape[1]))
        exact[0] = replayed[0] = 1.0
        monomials, older, last = np.zeros((1, len(z)), int), 0, 0
        for _ in range(max_degree if len(z) else 0):
            m = len(monomials)
            targets, whole = _next_monomials(monomials[last:], max_terms - m)
            if len(targets) == 0:
                return monomials, whole or m == z.shape[1]
            goals, variables, sources = _routes(targets, monomials[last:])
            sources += last
            products = z[variables] * exact[sources]
            kept, mix, back = _orthonormalise(products, goals, exact, older, m)
            step = _Step(slice(m, m + len(kept)), variables, sources, mix, back)
            step.apply(z[variables] * replayed[sources], replayed)
            drift = np.sqrt(np.mean((replayed[step.rows] - exact[step.rows]) ** 2, axis=1))
            sound = np.logical_and.accumulate(drift <= _DRIFT)
            self._steps.append(step)
            monomials, older, last = np.vstack([monomials, targets[kept[sound]]]), last, m
            if not (whole and sound.all()):
                return monomials, len(monomials) == z.shape[1]
        return monomials, True

    def _steps_for(self, positions: Array) -> tuple[list[_Step], int]:
        """Return the steps that lead to ``positions``, and how many polynomials they make."""
        top = positions.max(initial=0)
        steps = [step for step in self._steps if step.rows.start <= top]
        return steps, steps[-1].rows.stop if steps else 1

    def evaluate(self, X: Array, positions: Array) -> Array:
        """Return the polynomials at ``positions`` in the list, a row for each."""
        z, (steps, size) = self._variables(X), self._steps_for(positions)
        table = np.ones((size, len(X)))
        for step in steps:
            step.apply(z[step.variables] * table[step.sources], table)
        return table[positions]

    def derivative(self, X: Array, positions: Array, column: int) -> Array:
        """Return the derivatives along one input, laid out as by `evaluate`."""
        z, (steps, size) = self._variables(X), self._steps_for(positions)
        table, slopes = self.evaluate(X, np.arange(size)), np.zeros((size, len(X)))
        for step in steps:
            rates = self._whitening[step.variables, column, None]
            products = z[step.variables] * slopes[step.sources] + rates * table[step.sources]
            step.apply(products, slopes)
        return slopes[positions]


def gram_schmidt(vectors: Array, floors: Array) -> tuple[Array, Array]:
    """Orthonormalise rows in order, skipping those that add no more than their floor in norm.

    Returns the positions of the rows kept, and the orthonormal rows.
    """
    frame = np.empty((min(vectors.shape), vectors.shape[1]))
    kept: list[int] = []
    for i, vector in enumerate(vectors):
        if len(kept) == len(frame):
            break
        done = frame[: len(kept)]
        for _ in range(2):
            vector = vector - (done @ vector) @ done
        if (norm := np.linalg.norm(vector)) > floors[i]:
            frame[len(kept)] = vector / norm
            kept.append(i)
    return np.array(kept, int), frame[: len(kept)]


def _whitening(centred: Array) -> tuple[Array, Array]:
    """Return the independent columns, and the triangular map that gives them unit covariance."""
    varying = np.flatnonzero(np.ptp(centred, axis=0) > 0)
    scale = np.abs(centred[:, varying]).max(axis=0)
    scaled = centred[:, varying] / scale
    scaled = (scaled - scaled.mean(axis=0)) / np.sqrt(len(scaled))
    columns = np.transpose(np.linalg.qr(scaled, mode="r"))
    kept, frame = gram_schmidt(columns, _DEPENDENT * np.linalg.norm(columns, axis=1))
    whitening = np.zeros((len(kept), centred.shape[1]))
    whitening[:, varying[kept]] = solve_triangular(
        columns[kept] @ frame.T, np.diag(1 / scale[kept]), lower=True
    )
    return varying[kept], whitening


def _lowered(monomials: Array, block: Array) -> tuple[Array, Array, Array]:
    """Divide each monomial by each of its variables: (row, variable, place in ``block`` or -1)."""
    rows, variables = np.nonzero(monomials)
    divisors = monomials[rows]
    divisors[np.arange(len(rows)), variables] -= 1
    return rows, variables, find_rows(divisors, block)


def _next_monomials(block: Array, room: int) -> tuple[Array, bool]:
    """Return the first ``room`` monomials of the next degree, and whether those are all.

    A multiple of a dependent monomial is dependent, so every divisor must be in ``block``.
    """
    found = block[:0]
    for j in range(block.shape[1]):
        raised = block[~block[:, j + 1 :].any(axis=1)]
        raised[:, j] += 1
        rows, _, places = _lowered(raised, block)
        found = np.vstack([found, np.delete(raised, rows[places < 0], axis=0)])
        if len(found) > room:
            return found[:room], False
    return found, True


def _routes(targets: Array, block: Array) -> tuple[Array, Array, Array]:
    """Return the products that lead to the targets, as (target, variable, place in ``block``)."""
    goals, variables, places = _lowered(targets, block)
    if len(goals) <= _MANY_PRODUCTS:
        return goals, variables, places
    first = np.unique(goals, return_index=True)[1]
    return goals[first], variables[first], places[first]


def _orthonormalise(
    products: Array, goals: Array, table: Array, older: int, m: int
) -> tuple[Array, Array, Array]:
    """Append to ``table[:m]`` the orthonormal rows that ``products`` add to its span.

    Returns the targets that proved independent, and the ``mix`` and ``back`` of their `_Step`.
    """
    n = products.shape[1]
    # As in a three-term recurrence, the products are orthogonal to all but the last two degrees.
    overlap = products @ table[older:m].T / n
    residual = products - overlap @ table[older:m]
    kept, mix = _new_directions(residual @ residual.T / n, goals)
    block = mix @ residual

    # A second pass removes what rounding and the dropped directions have left.
    back = block @ table[:m].T / n
    block -= back @ table[:m]
    back[:, older:] += mix @ overlap
    polish = _inverse_factor(block @ block.T / n)
    size = len(polish)
    table[m : m + size] = polish @ block[:size]
    mix, back = polish @ mix[:size], polish @ back[:size]
    negligible = np.logical_and.accumulate(np.abs(back).max(axis=0, initial=0) < 1e-14)
    return kept[:size], mix, back[:, ~negligible]


def _new_directions(gramian: Array, goals: Array) -> tuple[Array, Array]:
    """Return the independent targets, and the least combinations of products that make them."""
    n_targets = goals[-1] + 1
    squares, vectors = np.linalg.eigh(gramian)
    floor = _DEPENDENT * np.sqrt(max(squares[-1], 1.0))
    strong = np.flatnonzero(squares > floor**2)[-n_targets:]
    norms, vectors = np.sqrt(squares[strong]), vectors[:, strong]
    # Rotating the eigenvectors gives each polynomial its own leading monomial at no loss.
    leading = np.zeros((n_targets, len(strong)))
    np.add.at(leading, goals, vectors * norms)
    floors = np.full(n_targets, floor if len(strong) < n_targets else 0.0)
    kept, rotation = gram_schmidt(leading, floors)
    return kept, rotation @ (vectors / norms).T


def _inverse_factor(gramian: Array) -> Array:
    """Return the inverse Cholesky factor of the leading block that is still near the identity."""
    near = np.abs(np.tril(gramian) - np.eye(len(gramian))).sum(axis=1).cumsum() < 0.5
    size = int(near.sum())
    return solve_triangular(np.linalg.cholesky(gramian[:size, :size]), np.eye(size), lower=True)
