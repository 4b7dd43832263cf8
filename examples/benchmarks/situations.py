"""The situations in which the ablation measures each device.

Most devices act only in some studies, such as those with a ripple or a long tail. A mean over
ordinary problems would hide what they gain there.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import solvers
import wide
from problems import Problem
from scipy import stats

from skwls import WaveletBasis

UNIT = stats.uniform()


def evenly(rng, n, d):
    return rng.random((n, d))


def in_sweeps(rng, n, d):
    """Eight rows for each design, which differ only in the first input."""
    return np.c_[rng.random(n), np.repeat(rng.random((n // 8 + 1, d - 1)), 8, axis=0)[:n]]


def crowded(rng, n, d):
    """Most rows lie near one corner, as after an optimisation."""
    return np.where(rng.random((n, 1)) < 0.7, rng.random((n, d)) ** 12, rng.random((n, d)))


def inside(rng, n, d):
    """The rows miss the outer tenth at each end of every input."""
    return 0.1 + 0.8 * rng.random((n, d))


def with_far_rows(rng, n, d):
    """Three rows lie five standard deviations out in the last input."""
    levels = rng.random((n, d))
    levels[:3, -1] = rng.uniform(2e-7, 4e-7, 3)
    return levels


class Situation(NamedTuple):
    """A problem, and how its runs come about.

    ``rows`` draws the levels of given rows in their laws; None lets a study choose them. A
    ``basis`` of None is the problem's own in a study, and an inferred one on given rows. ``noise``
    is a share of std(y), and may be a function of the points. New results come from ``use``, or
    else from the problem.
    """

    problem: Problem | solvers.common.Solver
    n: int
    noise: float | Callable = 0.0
    rows: Callable | None = None
    basis: object = None
    use: Problem | None = None


def formula(function, *laws):
    return Problem(lambda X: function(*X.T), list(laws))


def each(names, *settings, **options):
    return [
        Situation((solvers.TUNING | wide.TUNING)[k], *settings, **options) for k in names.split()
    ]


def narrowed(problem, n):
    """Runs over a problem's whole ranges, where three inputs now have narrow laws."""
    (a, b, c), (s, t, u) = np.transpose([(law.mean(), law.std() / 4) for law in problem.laws[:3]])
    laws = [stats.norm(a, s), stats.lognorm(t / b, scale=b), stats.triang(0.5, c - 2 * u, 4 * u)]
    use = Problem(problem.function, laws + problem.laws[3:])
    return Situation(problem, n, 0, evenly, use.basis(), use)


FEW_NOISY = each(" ".join(solvers.TUNING), 30, 0.1)
RIPPLE = formula(lambda a, b, c: a**2 + b * c + 0.1 * np.sin(40 * b), *[UNIT] * 3)
POLE = formula(lambda load, depth: load / depth**3, *[stats.norm(1, 0.2)] * 2)
KINK = formula(lambda a, b: np.abs(a - 0.5) + np.tanh(2 * b), *[stats.norm()] * 2)
STEP = formula(lambda a: np.sin(3 * a) + (a > 1 / 3), UNIT)
STEPS = formula(lambda a, b: a * b + (a > 0.3) - (a > 0.8) + 2 * (b > 0.55), UNIT, UNIT)
KINKS = formula(lambda a, b, c: np.abs(a - 0.6 * b) + np.abs(b + c - 0.9), *[UNIT] * 3)
CUSP = formula(lambda a, b: np.sqrt(np.abs(a - 0.4)) + b, UNIT, UNIT)
SATURATING = formula(lambda a, b: np.log1p(10 * a * (1 + b)), UNIT, UNIT)
RATE = formula(lambda a, b: a * b / (1 + a) / (2 + b), *[stats.uniform(0, 10)] * 2)
PLANE = formula(lambda *x: 0.8 ** np.arange(10) @ x, *[UNIT] * 10)
SMOOTH = formula(lambda a, b, c: np.exp(a * b) / (1 + c**2) + np.sin(2 * a), *[UNIT] * 3)
SIX = formula(lambda a, b, c, d, e, f: np.sin(2 * a + d) * b + c**2 / (1 + e) + f, *[UNIT] * 6)
TWO_LAWS = solvers.common.solver((1, 3), (1, 3), (1, 3), 2)(
    lambda _, a, b, c, kind: np.where(kind, a**2 / (b * c), np.sin(a) + b - c)
)
ROUGH = each("shock contact", 120) + each("Ackley3 FourBranch SobolG6 GenzOscillatory5", 120)
UNBOUNDED = (
    "borehole gauss4 CantileverBeam2D UndampedOscillator FourBranch Sulfur contact projectile fin "
    "ladder_filter building pipes"
)
TAILS = [Situation(POLE, 60), Situation(KINK, 60)]
NOISY_TABLES = [Situation(PLANE, 200, 0.3, evenly), *each("duffing fin", 200, 0.3, evenly)]
CROWDED = each("contact projectile duffing", 30, 0.03, crowded)

SITUATIONS = {
    "fresh_restart": each("Welch20D Friedman6D", 80),
    "high_degree_restart": [Situation(RIPPLE, 100)],
    "noisy_restart": NOISY_TABLES,
    "noise_level_restart": each("borehole wingweight projectile", 150, 0.1),
    "terms_at_jumps": [Situation(STEP, 150, basis=WaveletBasis([UNIT]))],
    "noise_shape": [Situation(SMOOTH, 200, lambda X: 0.01 + 0.5 * X[:, 0] ** 3, evenly)],
    "distillation": each("borehole fin piston", 60),
    "flat_far_tails": TAILS,
    "moderate_corners": CROWDED,
    "extrapolation": [Situation(SMOOTH, 100, 0, inside)],
    "gaps": [Situation(SATURATING, 60, 0, inside)],
    "leaving_out_tails": [Situation(POLE, 80, 0, with_far_rows, POLE.basis())],
    "grouped_folds": each("contact projectile", 80, 0, in_sweeps),
    "forecasts": FEW_NOISY,
    "widening": FEW_NOISY,
    "random_points": each(" ".join(solvers.TUNING), 40),
    "gradual_tails": each(UNBOUNDED, 60),
    "averaged_kernels": FEW_NOISY[::3],
    "luck": FEW_NOISY[::3],
    "own_error_bars": FEW_NOISY,
    "links": each("borehole piston", 40),
    "other_expansions": each("borehole piston", 40),
    "kernel_shapes": each("contact Ackley3 FourBranch franke", 160),
    "kernel_variants": ROUGH,
    "product_kernels": [Situation(KINKS, 160, 0, evenly)],
    "wavelets": [Situation(STEP, 100), Situation(CUSP, 100), Situation(STEPS, 150)],
    "short_log_tails": [Situation(RATE, 30), Situation(RATE, 30, 0, evenly, RATE.basis())],
    "stacks_by_category": [Situation(TWO_LAWS, 80)],
    "coordinates_for_runs": [narrowed(SMOOTH, 40), narrowed(SIX, 60)],
    "error_bar_factor": [*each("borehole", 60, 0, evenly), Situation(SATURATING, 30, 0, inside)],
    "member_folds": each("contact projectile", 80, 0, in_sweeps),
    "local_variance": [Situation(SMOOTH, 200, lambda X: 0.01 + 0.5 * X[:, 0] ** 3, evenly)],
}
