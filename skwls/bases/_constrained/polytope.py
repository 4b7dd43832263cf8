"""The points of a box that meet linear constraints."""

import numpy as np
from scipy import linalg
from scipy.optimize import linprog

from skwls._constraints import Constraint
from skwls._typing import Array

# A constraint holds if it is missed by less than this share of the size of its terms.
_ROUNDING = 1e-13
# A length counts as zero below this share of an input's range.
NEGLIGIBLE = 1e-9
# The damped Newton steps towards the analytic centre. Some thirty are usually enough.
_NEWTON_STEPS = 300


class Polytope:
    """The points from ``low`` to ``high`` with ``A @ x <= b`` and ``E @ x == f``.

    The box is shrunk to the values that each input can still take.
    """

    def __init__(self, low: Array, high: Array, constraints: list[Constraint]) -> None:
        self.low, self.high, self.constraints = low, high, constraints
        self.A, self.b, self.E, self.f = _matrices(constraints, len(low))
        for count in range(1, len(constraints) + 1):
            if self._least(np.zeros(len(low)), constraints[:count]) is None:
                others = " together with the constraints before it" * (count > 1)
                raise ValueError(
                    f"No point meets the constraint {constraints[count - 1].text!r}{others}, "
                    "within the values that its inputs can take. Widen their ranges, or correct "
                    "the constraint."
                )
        ends = [
            [
                np.dot(np.asarray(self._least(sign * axis, constraints)), axis)
                for axis in np.eye(len(low))
            ]
            for sign in (1, -1)
        ]
        least, most = np.clip(ends[0], 0, 1), np.clip(ends[1], 0, 1)
        most = np.where(most - least < NEGLIGIBLE, least, most)
        self.low = np.where(least > NEGLIGIBLE, low + (high - low) * least, low)
        self.high = np.where(most < 1 - NEGLIGIBLE, low + (high - low) * most, high)
        self.high = np.maximum(self.high, self.low)

    @property
    def width(self) -> Array:
        """The range of each input."""
        return self.high - self.low

    def _least(self, cost: Array, constraints: list[Constraint]) -> Array | None:
        """Return the point of least cost, with the box scaled to the unit cube; None if empty."""
        A, b, E, f = _matrices(constraints, len(cost))
        return linprog(cost, *self._scaled(A, b), *self._scaled(E, f), bounds=(0, 1)).x

    def _scaled(self, matrix: Array, bounds: Array) -> tuple[Array, Array]:
        rows, rest = matrix * self.width, bounds - matrix @ self.low
        # A row of fixed inputs is only compared with its bound.
        size = np.abs(rows).max(axis=1, initial=0)
        size = np.where(size > 0, size, self._sizes(matrix) + np.finfo(float).tiny)
        return rows / size[:, None], rest / size

    def _sizes(self, matrix: Array) -> Array:
        return np.abs(matrix) @ np.maximum(np.abs(self.low), np.abs(self.high))

    def contains(self, X: Array) -> Array:
        """Return whether each point meets the inequalities and the box, but for rounding."""
        margin = _ROUNDING * self._sizes(np.eye(len(self.low)))
        inside = np.all((self.low - margin <= X) & (self.high + margin >= X), axis=1)
        return inside & (self.b + _ROUNDING * self._sizes(self.A) >= X @ self.A.T).all(axis=1)

    def excess(self, X: Array) -> Array:
        """Return by how much points miss each constraint, as a share of its terms' ranges."""
        columns = []
        for _, weights, bound, is_equation in self.constraints:
            scale = np.abs(weights) @ (self.width + NEGLIGIBLE * np.abs(self.high)) or 1.0
            gap = (X @ weights - bound) / scale
            columns.append(np.abs(gap) if is_equation else gap.clip(0))
        return np.column_stack(columns)

    def solved_for(self, preference: Array) -> tuple[Array, Array, Array]:
        """Solve the equations for some inputs, if possible those of the highest ``preference``.

        Return their positions, and the slopes and offsets that give them from a whole point.
        """
        varies, d = self.width > 0, len(self.low)
        rows, pivots = np.column_stack(self._scaled(self.E, self.f)), dict[int, int]()
        for i, row in enumerate(rows):
            if not (usable := np.abs(row[:-1]) > NEGLIGIBLE).any():
                continue
            # Ties are broken the same way on every machine, in favour of the last input.
            scores = np.round(np.log(np.abs(row[:-1]) + NEGLIGIBLE) + preference, 6)
            pivots[i] = j = d - 1 - int(np.where(usable, scores, -np.inf)[::-1].argmax())
            row /= row[j]
            rows -= np.outer(np.where(np.arange(len(rows)) == i, 0, rows[:, j]), row)
        solved, columns = rows[list(pivots)], np.array(list(pivots.values()), int)
        slopes = -solved[:, :-1] * self.width[columns, None] / np.where(varies, self.width, 1)
        slopes[:, columns] = 0.0
        offsets = self.low[columns] + self.width[columns] * solved[:, -1] - slopes @ self.low
        return columns, slopes, offsets

    def faces(self, directions: Array) -> tuple[Array, Array]:
        """Return the inequalities, the box included, that a move in these directions can break."""
        eye = np.eye(len(self.low))
        normals, bounds = np.vstack([self.A, eye, -eye]), np.r_[self.b, self.high, -self.low]
        rates = np.abs(normals @ directions).max(axis=1, initial=0)
        kept = rates > NEGLIGIBLE * np.abs(normals) @ self.width
        return normals[kept], bounds[kept]

    def centre(self, origin: Array, directions: Array) -> tuple[Array, Array] | None:
        """Return the analytic centre, and the axes of an ellipsoid about it that fits inside.

        The points that meet the equations are ``origin + directions @ z``. Return None if they
        leave no room. Unlike the solution of a linear program, this centre is unique.
        """
        normals, bounds = self.faces(directions)
        rates, room = normals @ directions, bounds - normals @ origin
        lengths = np.linalg.norm(rates, axis=1)
        rates, room = rates / lengths[:, None], room / lengths
        cost = np.r_[np.zeros(directions.shape[1]), -1.0]
        ball = linprog(cost, np.c_[rates, np.ones(len(room))], room, bounds=(None, None)).x
        if ball is None or ball[-1] < 100 * NEGLIGIBLE:
            return None
        z = ball[:-1]
        for _ in range(_NEWTON_STEPS):
            scaled = rates / (room - rates @ z)[:, None]
            step = linalg.lstsq(scaled, -np.ones(len(room)))[0]
            z = z + step / (1 + (decrement := np.linalg.norm(scaled @ step)))
            if decrement < NEGLIGIBLE:
                break
        root = np.linalg.cholesky(scaled.T @ scaled)
        return origin + directions @ z, linalg.solve_triangular(root, directions.T, lower=True).T


def _matrices(constraints: list[Constraint], d: int) -> tuple[Array, Array, Array, Array]:
    A, E = (
        np.reshape(
            [[*c.weights, c.bound] for c in constraints if c.is_equation == kind], (-1, d + 1)
        )
        for kind in (False, True)
    )
    return A[:, :-1], A[:, -1], E[:, :-1], E[:, -1]
