"""Problems of finding the best design. None was used to tune the library.

A function returns the objective, which is to be least, and then any margins, which must not be
positive. Each comes from the textbooks of optimisation, unless it says otherwise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, stats
from scipy.stats import qmc


@dataclass
class Task:
    """An input is a range, or a number of categories. ``least`` is the true optimum."""

    function: Callable
    inputs: list
    least: float

    def __call__(self, X):
        with np.errstate(all="ignore"):
            return np.column_stack(self.function(*np.asarray(X, float).T))

    def at_levels(self, levels):
        pairs = zip(self.inputs, levels.T, strict=True)
        return np.column_stack(
            [u * law // 1 if isinstance(law, int) else law[0] + u * np.ptp(law) for law, u in pairs]
        )

    def opening(self, seed):
        """Return the first runs, which both libraries get."""
        d = len(self.inputs)
        return self.at_levels(qmc.Sobol(d, seed=seed).random(16)[: 2 * d + 2])

    @property
    def budget(self):
        return min(10 * len(self.inputs), 60)

    @cached_property
    def spread(self):
        levels = np.random.default_rng(1).random((20_000, len(self.inputs)))
        return self(self.at_levels(levels))[:, 0].std()

    def regret(self, X):
        """Return how far the best of these points that meet the limits is from the optimum."""
        y = self(X)
        return (y[(y[:, 1:] <= 0).all(axis=1), 0].min(initial=np.inf) - self.least) / self.spread


def camel(x, y):
    return [(4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + 4 * (y**2 - 1) * y**2]


def goldstein_price(x, y):
    one = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    other = 18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2
    return [one * (30 + (2 * x - 3 * y) ** 2 * other)]


def styblinski_tang(*xs):
    return [sum(x**4 - 16 * x**2 + 5 * x for x in xs) / 2]


def levy(*xs):
    w = (3 + np.array(xs)) / 4
    inner = (w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)
    last = (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    return [np.sin(np.pi * w[0]) ** 2 + inner.sum(axis=0) + last]


def decay_fit(a, p, b, q):
    """The root mean square misfit of two exponentials to a curve of that form; made up."""
    t = np.linspace(0, 3, 25)[:, None]
    curve = 2 * np.exp(-0.6 * t) - 1.2 * np.exp(-3.1 * t)
    return [np.sqrt(np.mean((a * np.exp(-p * t) - b * np.exp(-q * t) - curve) ** 2, axis=0))]


def reactor(heat, time, catalyst):
    """Minus the yield of B in A → B → C, with three catalysts; made up."""
    first, second = np.array([[1.0, 2.2, 0.7], [0.5, 0.9, 0.12]])[:, catalyst.astype(int)]
    k, m = first * np.exp(2.5 * (heat - 1)), second * np.exp(4 * (heat - 1))
    return [-k / (m - k) * (np.exp(-k * time) - np.exp(-m * time)) + 0.03 * time]


def truss(a, b):
    common = np.sqrt(2) * a**2 + 2 * a * b
    stresses = (np.sqrt(2) * a + b) / common, b / common, 1 / (a + np.sqrt(2) * b)
    return [100 * (np.sqrt(8) * a + b), *(stress - 1 for stress in stresses)]


def gramacy(x, y):
    wavy = 1.5 - x - 2 * y - np.sin(2 * np.pi * (x**2 - 2 * y)) / 2
    return [x + y, wavy, x**2 + y**2 - 1.5]


def stepped_beam(*heights):
    bend = sum(c / h**3 for c, h in zip((61, 37, 19, 7, 1), heights, strict=True))
    return [0.0624 * sum(heights), bend - 1]


def _best_yield():
    def loss(x, catalyst):
        return reactor(*x, np.array(catalyst))[0]

    ranges = [(0, 2), (0.1, 6)]
    return min(optimize.dual_annealing(loss, ranges, (c,), 100, rng=0).fun for c in range(3))


TASKS = {
    "camel": Task(camel, [(-3, 3), (-2, 2)], -1.03162845),
    "goldstein_price": Task(goldstein_price, [(-2, 2)] * 2, 3),
    "styblinski_tang": Task(styblinski_tang, [(-5, 5)] * 3, -117.498497),
    "levy": Task(levy, [(-10, 10)] * 4, 0),
    "decay_fit": Task(decay_fit, [(0, 4), (0.1, 1.5), (0, 4), (1.5, 6)], 0),
    "reactor": Task(reactor, [(0, 2), (0.1, 6), 3], _best_yield()),
    "truss": Task(truss, [(0.05, 1)] * 2, 263.895843),
    "gramacy": Task(gramacy, [(0, 1)] * 2, 0.59978805),
    "stepped_beam": Task(stepped_beam, [(1, 10)] * 5, 1.33995636),
}


@dataclass
class UncertainTask:
    """The ``ranges`` are chosen, and the other inputs follow their ``laws``."""

    function: Callable
    ranges: list
    laws: list
    risk: float

    def __call__(self, X):
        return np.column_stack(np.broadcast_arrays(*self.function(*np.asarray(X, float).T)))

    @cached_property
    def _draws(self):
        levels = qmc.Sobol(len(self.laws), seed=0).random(2**18)
        return [law.ppf(u) for law, u in zip(self.laws, levels.T, strict=True)]

    def truth(self, x):
        """Return a design's mean objective, its risk, and the quantile of its worst margin."""
        objective, *margins = self.function(*x, *self._draws)
        worst = np.max(np.broadcast_arrays(*margins), axis=0)
        return np.mean(objective), np.mean(worst > 0), np.quantile(worst, 1 - self.risk)

    @cached_property
    def least(self):
        """The true optimum, as the best of several local searches."""
        low, high = np.transpose(self.ranges)
        limit = {"type": "ineq", "fun": lambda u: -self.truth(low + (high - low) * u)[2]}
        options = {"bounds": [(0, 1)] * len(low), "constraints": limit, "options": {"eps": 1e-4}}
        found = [
            optimize.minimize(
                lambda u: np.log(self.truth(low + (high - low) * u)[0]),
                np.full(len(low), u),
                **options,
            )
            for u in (0.3, 0.7)
        ]
        return min(np.exp(each.fun) for each in found if limit["fun"](each.x) > -1e-4)


def cantilever(width, height, across, down, strength):
    stress = 600 * down / (width * height**2) + 600 * across / (width**2 * height)
    return [width * height, stress / strength - 1]


def short_column(width, depth, force, moment, strength):
    squash = force / (width * depth * strength)
    return [width * depth, 4 * moment / (width * depth**2 * strength) + squash**2 - 1]


def two_bars(diameter, half_span, load, strength, modulus):
    """Two tubes with walls of 2.5 mm that carry a load at a height of 600 mm."""
    length = np.hypot(half_span, 600)
    stress = 1e3 * load * length / (2 * np.pi * 2.5 * diameter * 600)
    buckling = np.pi**2 * 1e3 * modulus * (diameter**2 + 2.5**2) / (8 * length**2)
    cost = diameter * length / 1e4 + 300 / half_span
    return [cost, stress / strength - 1, stress / buckling - 1]


def tolerances(a, b, error_a, error_b):
    """The problem of Youn and Choi, in which the settings themselves scatter."""
    x, y = a + error_a, b + error_b
    second = 1 - (x + y - 5) ** 2 / 30 - (x - y - 12) ** 2 / 120
    return [x + y, 1 - x**2 * y / 20, second, 1 - 80 / (x**2 + 8 * y + 5)]


def cooler(area, flow, depth, fouling, inlet, duty):
    """The running cost of a cooler whose outlet must stay under 60 degrees; made up."""
    transfer = 1 / (1 / (0.9 * flow**0.7 * depth**0.3) + fouling)
    outlet = inlet + duty / (4.2 * flow * -np.expm1(-transfer * area / (4.2 * flow)))
    cost = area**0.8 * (1 + 0.2 * depth) + 0.6 * flow**2 * depth * (1 + fouling)
    return [cost, outlet / 60 - 1]


def _lognormal(median, spread):
    return stats.lognorm(spread, scale=median)


UNCERTAIN_TASKS = {
    "cantilever": UncertainTask(
        cantilever,
        [(1.5, 4), (2, 5)],
        [stats.norm(500, 100), stats.norm(1000, 100), stats.norm(40_000, 2000)],
        0.001,
    ),
    "short_column": UncertainTask(
        short_column,
        [(5, 15), (15, 25)],
        [stats.norm(500, 100), stats.norm(2000, 400), _lognormal(5, 0.1)],
        0.006,
    ),
    "two_bars": UncertainTask(
        two_bars,
        [(20, 80), (200, 1000)],
        [stats.gumbel_r(140, 12), _lognormal(400, 0.06), stats.norm(210, 10)],
        0.01,
    ),
    "tolerances": UncertainTask(tolerances, [(2, 7), (1.5, 6)], [stats.norm(0, 0.3)] * 2, 0.003),
    "cooler": UncertainTask(
        cooler,
        [(4, 30), (1, 4), (0.5, 2)],
        [_lognormal(0.2, 0.4), stats.norm(25, 3), stats.uniform(150, 60)],
        0.05,
    ),
}
