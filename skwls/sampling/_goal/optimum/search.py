"""Searching a domain for the best design: random moves, and then gradients."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from skwls._rows import first_occurrences, row_keys
from skwls._typing import Array
from skwls.sampling._goal.optimum.designs import Designs, Judge
from skwls.sampling._goal.optimum.domain import Domain
from skwls.sampling._goal.optimum.problem import Attitude, Figures

# A design is ruled out if its run is less likely than this to succeed.
LEAST_ODDS = 0.5
# A design that misses a limit ranks after all others, since no figure is as large as this.
_PENALTY = 1e3
# Derivatives are finite differences over this length, in unit coordinates.
_DIFFERENCE = 1e-5
# A search by gradients aims this far inside each limit, since it may end just outside its aim.
_INSIDE = 1e-7
# The same for figures that rest on draws, which have small kinks.
_INSIDE_SAMPLED = 2e-4
# It ends once a step changes the objective by less than this.
_TOLERANCE = 1e-9
# Its result is also tried at these shares of the way back to its start.
_WAY_BACK = np.r_[0.0, np.geomspace(1e-6, 0.03, 6), np.linspace(0.1, 1, 10)]
# A search is repeated from a result that passes a limit by less than this ...
_NEAR_MISS = 0.01
# ... and until no unit coordinate moves by more than this.
_SETTLED = 0.01
# Two starts count as the same if no unit coordinate differs by more than this.
_APART = 0.15


class Budget(NamedTuple):
    """The work of a search.

    It draws ``n_random`` designs, and then makes ``n_rounds`` of random moves. The best
    ``n_starts`` get a search by gradients of ``n_iterations``. If its figures hold only near its
    start, that search is repeated from its result up to ``n_restarts`` times.
    """

    n_random: int
    n_rounds: int
    n_starts: int
    n_iterations: int
    n_restarts: int = 0


def distinct(U: Array, costs: Array, count: int, apart: float) -> Array:
    """Return the rows of least cost, without any that is near a better one."""
    left, picks = np.argsort(costs, kind="stable"), list[int]()
    while len(left) and len(picks) < count:
        picks.append(left[0])
        left = left[np.abs(U[left] - U[left[0]]).max(axis=1) > apart]
    return np.array(picks, int)


def descend(
    cost: Callable[[Array], Array],
    domain: Domain,
    X: Array,
    budget: Budget,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return all designs that were tried, starting with ``X``, and their costs.

    The best few that lie apart each try random moves, and go on from the best of those.
    """
    X = X[first_occurrences(row_keys(X))]
    costs = cost(X)
    for _ in range(budget.n_rounds):
        parents = X[distinct(domain.unit(X), costs, budget.n_starts + 2, _APART)]
        # The better a parent is, the more moves it gets.
        shares = 1 / np.arange(1, len(parents) + 1)
        picks = rng.choice(len(parents), budget.n_random // 2, p=shares / shares.sum())
        new = np.vstack([X, domain.near(parents[picks], rng)])
        new = new[first_occurrences(row_keys(new))][len(X) :]
        if len(new):
            X, costs = np.vstack([X, new]), np.r_[costs, cost(new)]
    return X, costs


class Search:
    """Finds the best of some ``designs`` in a ``domain``, away from where runs fail.

    ``odds`` gives the probability that the runs of each design succeed.
    """

    def __init__(
        self,
        designs: Designs,
        domain: Domain,
        odds: Callable[[Array], Array],
        rng: np.random.Generator,
    ) -> None:
        self.designs, self.domain, self.odds, self.rng = designs, domain, odds, rng

    def _costs(self, judge: Judge, X: Array, slack: float = 0.0) -> Array:
        objective, excesses = judge(X)
        excess = excesses.max(axis=1, initial=0) + _PENALTY * (LEAST_ODDS - self.odds(X)).clip(0)
        return np.nan_to_num(np.where(excess > slack, _PENALTY + excess, objective), nan=np.inf)

    def best(self, attitude: Attitude, known: Array, budget: Budget) -> tuple[Array, Array]:
        """Return some local optima, the best first, and their costs.

        The search also starts from the ``known`` designs.
        """
        judge, domain = self.designs.anywhere(attitude), self.domain
        X = np.vstack([known, domain.draw(budget.n_random, self.rng)])
        X, costs = descend(lambda X: self._costs(judge, X), domain, X, budget, self.rng)
        starts = X[distinct(domain.unit(X), costs, budget.n_starts, _APART)]
        found, costs = map(
            np.array, zip(*(self.polished(x, attitude, budget) for x in starts), strict=True)
        )
        return found[order := np.argsort(costs, kind="stable")], costs[order]

    def polished(self, x: Array, attitude: Attitude, budget: Budget) -> tuple[Array, float]:
        """Return the best design near one, and its cost."""
        for _ in range(1 + budget.n_restarts * (not self.designs.is_exact)):
            judge = self.designs.near(start := x, attitude)
            X = self._tried(judge, x, budget)
            # A result that misses a limit by a hair is a better start than a poor one inside.
            x = X[np.argmin(costs := self._costs(judge, X, _NEAR_MISS))]
            is_met = self._costs(judge, x[None])[0] < _PENALTY or costs.min() >= _PENALTY
            if is_met and np.abs(self.domain.unit(x) - self.domain.unit(start)).max() < _SETTLED:
                break
        costs = self._costs(judge, X)
        return X[np.argmin(costs)], float(costs.min())

    def _tried(self, judge: Judge, x: Array, budget: Budget) -> Array:
        """Return a design, and those to which gradients lead. Dials first move without steps."""
        domain, tried = self.domain, [x[None]]
        smooth, numeric = domain.numeric(with_dials=False), domain.numeric(with_dials=True)
        if len(numeric) > len(smooth):
            relaxed = domain.settable(self._minimised(judge, x, numeric, budget)[:1])
            # The nearest settings may miss a limit that their neighbours meet.
            about = np.repeat(np.vstack([relaxed, x])[:1], budget.n_random // 4, axis=0)
            tried += [about[:1], domain.near(about, self.rng)]
            X = np.vstack(tried)
            starts = np.vstack([about[:1], X[np.argmin(self._costs(judge, X))]])
        else:
            starts = x[None]
        for start in starts[first_occurrences(row_keys(starts))] if len(smooth) else ():
            tried.append(domain.settable(self._minimised(judge, start, smooth, budget)))
        return np.vstack(tried)

    def _minimised(self, judge: Judge, x: Array, columns: Array, budget: Budget) -> Array:
        """Return where SLSQP ends if it moves these inputs, and then points on the way back."""
        domain, start = self.domain, self.domain.unit(x)

        def designs(V: Array) -> Array:
            U = np.tile(start, (len(V), 1))
            U[:, columns] = V
            return np.where(np.isin(np.arange(len(x)), columns), domain.from_unit(U), x)

        @lru_cache(maxsize=1)
        def linearised(key: bytes) -> tuple[Array, Array]:
            # One call for all neighbours takes hardly longer than one for the point alone.
            v = np.frombuffer(key).clip(0, 1)
            steps = np.where(v + _DIFFERENCE > 1, -_DIFFERENCE, _DIFFERENCE)
            figures: Figures = judge(designs(np.vstack([v, v + np.diag(steps)])))
            table = np.nan_to_num(np.column_stack(figures))
            return table[0], np.ascontiguousarray(((table[1:] - table[0]) / steps[:, None]).T)

        inside = _INSIDE if self.designs.is_exact else _INSIDE_SAMPLED
        constraints: list[dict[str, Any]] = []
        if len(linearised(start[columns].tobytes())[0]) > 1:
            limits = {
                "fun": lambda v: -inside - linearised(v.tobytes())[0][1:],
                "jac": lambda v: -linearised(v.tobytes())[1][1:],
            }
            constraints.append({"type": "ineq", **limits})
        for rows, bounds, is_equation in domain.linear_constraints():
            constraints += _linear(rows, bounds, is_equation, start, columns)
        found = minimize(
            lambda v: linearised(v.tobytes())[0][0],
            start[columns].clip(0, 1),
            jac=lambda v: linearised(v.tobytes())[1][0].copy(),
            method="SLSQP",
            bounds=[(0, 1)] * len(columns),
            constraints=constraints,
            options={"maxiter": budget.n_iterations, "ftol": _TOLERANCE},
        )
        end = np.where(np.isfinite(found.x), found.x, start[columns])
        end = np.where(end < _TOLERANCE, 0, np.where(end > 1 - _TOLERANCE, 1, end))
        return designs(end + np.outer(_WAY_BACK, start[columns] - end))


def _linear(
    rows: Array, bounds: Array, is_equation: bool, start: Array, columns: Array
) -> list[dict[str, Any]]:
    """Return linear constraints on the coordinates ``columns`` as SLSQP takes them."""
    own = rows[:, columns]
    rest = bounds - rows @ start + own @ start[columns]
    if is_equation and len(rows):
        # SLSQP fails on equations that repeat each other.
        left, sizes, _ = np.linalg.svd(own, full_matrices=False)
        mix = left[:, sizes > _TOLERANCE].T
        own, rest = mix @ own, mix @ rest
    own, rest = own[used := own.any(axis=1)], rest[used]
    kind = "eq" if is_equation else "ineq"
    return [{"type": kind, "fun": lambda v: rest - own @ v, "jac": lambda v: -own}] * bool(len(own))
