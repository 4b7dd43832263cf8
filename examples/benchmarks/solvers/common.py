"""What the solvers share. Each one solves for all rows of its inputs at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from skwls import Categorical, PolynomialBasis

N_TESTS = 2000


@dataclass(frozen=True)
class Solver:
    """A numerical model, and the laws of its inputs.

    ``solve`` takes a refinement, which multiplies its numbers of steps and cells, and then a column
    for each input. A law that is a whole number stands for so many categories.
    """

    solve: Callable
    inputs: tuple

    def function(self, X, refinement=4):
        return self.solve(refinement, *np.asarray(X, float).T)

    def coarse(self, X):
        """Return the results of the coarse twin, whose steps and cells are four times as long."""
        return self.function(X, refinement=1)

    @property
    def laws(self):
        return [stats.randint(0, law) if isinstance(law, int) else law for law in self.inputs]

    @property
    def categories(self):
        return [j for j, law in enumerate(self.inputs) if isinstance(law, int)]

    @cached_property
    def test_runs(self):
        """Random points from the inputs' laws, and their results."""
        X = self.quantiles(np.random.default_rng(12345).random((N_TESTS, len(self.inputs))))
        return X, self.function(X)

    def basis(self):
        laws = [Categorical(range(law)) if isinstance(law, int) else law for law in self.inputs]
        return PolynomialBasis(laws)

    def quantiles(self, levels):
        return np.column_stack([law.ppf(u) for law, u in zip(self.laws, levels.T, strict=True)])


def solver(*inputs):
    """Return a decorator that makes a `Solver`. A pair stands for a uniform law on that range."""
    laws = [stats.uniform(i[0], i[1] - i[0]) if isinstance(i, tuple) else i for i in inputs]
    return lambda solve: Solver(solve, tuple(laws))


def about(median, deviation):
    """Return a lognormal law, given the standard deviation of its logarithm."""
    return stats.lognorm(deviation, scale=median)


def pick(category, *values):
    """Return each row's value for its category."""
    return np.take(values, category.astype(int))


def trajectory(rate, start, duration, n_steps):
    """Return the states of the midpoint rule, of shape (n_states, n_steps + 1, n_rows)."""
    states, step = [np.array(np.broadcast_arrays(*start), float)], duration / n_steps
    for i in range(n_steps):
        middle = states[-1] + step / 2 * np.array(rate(i * step, *states[-1]))
        states.append(states[-1] + step * np.array(rate((i + 0.5) * step, *middle)))
    return np.stack(states, axis=1)


def diffused(conductance, capacity, load):
    """Solve a chain of cells for its values u, by the Thomas algorithm.

    Each cell satisfies capacity u + (what flows out through its faces) = load. There is one
    conductance more than cells, and the outer two lead to the value 0. Rows are the last axis.
    """
    diagonal = capacity + conductance[:-1] + conductance[1:]
    u = load + np.zeros_like(diagonal)
    for i in range(1, len(u)):
        share = conductance[i] / diagonal[i - 1]
        diagonal[i] -= share * conductance[i]
        u[i] += share * u[i - 1]
    u[-1] /= diagonal[-1]
    for i in reversed(range(len(u) - 1)):
        u[i] = (u[i] + conductance[i + 1] * u[i + 1]) / diagonal[i]
    return u


def centres(n_cells):
    """Return the centres of equal cells between 0 and 1, as a column."""
    return (np.arange(n_cells)[:, None] + 0.5) / n_cells


def probe(values, place):
    """Interpolate each row's values at `centres`, at that row's own place."""
    nearness = 1 - len(values) * np.abs(centres(len(values)) - place)
    return np.sum(values * nearness.clip(0), axis=0)
