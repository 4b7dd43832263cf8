"""Laws to test, and a quadrature that uses their quantiles; the library uses their densities."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy import special, stats

from skwls.bases._laws import as_law, polynomial_family

needs_binomial = pytest.mark.skipif(
    not hasattr(stats, "Binomial"), reason="stats.Binomial needs scipy 1.16"
)


def family_of(spec):
    return polynomial_family(as_law(spec, "x"))


class Case(NamedTuple):
    spec: object
    label: str
    # The same law with accurate ppf and isf, if the spec has none.
    twin: object = None
    # Levels at which the quantile function is not smooth.
    kinks: tuple = ()

    @property
    def reference(self):
        return self.twin or self.spec


class Quantiles(NamedTuple):
    ppf: object
    isf: object


def from_ppf(ppf):
    return Quantiles(ppf, lambda p: ppf(1 - p))


def truncated(law, low, high):
    first, last = law.cdf(low), law.cdf(high)
    return Quantiles(
        lambda p: law.ppf(first + p * (last - first)),
        lambda p: law.isf(law.sf(high) + p * (last - first)),
    )


class Ramp(stats.rv_continuous):
    """A user's law with a jump at 0.3 that nothing announces."""

    def _pdf(self, x):
        return np.where(x < 0.3, 2.0, 4 / 7)

    def _cdf(self, x):
        return np.interp(x, [0, 0.3, 1], [0, 0.6, 1])


def gumbel(loc, scale):
    return stats.make_distribution(stats.gumbel_r)() * scale + loc


HISTOGRAM = stats.rv_histogram(([1, 4, 0, 2, 1], [0, 1, 1.5, 2, 4, 5.0]), density=False)
PAIR_OF_BOXES = stats.Mixture(
    [stats.Uniform(a=0, b=2), stats.Uniform(a=1, b=3)], weights=[0.4, 0.6]
)

CONTINUOUS = {
    "pair": Case((2e-12, 5e-12), "P1(x)", stats.uniform(2e-12, 3e-12)),
    "uniform": Case(stats.uniform(-3e12, 1e12), "P1(x)"),
    "normal": Case(stats.norm(1000, 1), "He1(x)"),
    "normal-tiny": Case(stats.norm(5e-12, 1e-12), "He1(x)"),
    "beta": Case(
        stats.beta(2, 5, 1e12, 1e12),
        "J1(x)",
        # scipy's search fails at lower levels, which are of no account on a bounded support.
        Quantiles(
            lambda p: 1e12 * (1 + special.betaincinv(2, 5, np.maximum(p, 1e-25))),
            lambda p: 1e12 * (2 - special.betaincinv(5, 2, np.maximum(p, 1e-40))),
        ),
    ),
    "beta-singular": Case(stats.beta(0.2, 0.3), "J1(x)"),
    "semicircular": Case(stats.semicircular(1e-6, 1e-6), "J1(x)", stats.beta(1.5, 1.5, 0, 2e-6)),
    "arcsine": Case(stats.arcsine(scale=1e-9), "J1(x)"),
    "powerlaw": Case(stats.powerlaw(3.5), "J1(x)"),
    "gamma": Case(stats.gamma(3, scale=1e-12), "L1(x)"),
    "gamma-singular": Case(stats.gamma(0.1, scale=1e6), "L1(x)"),
    "gamma-narrow": Case(stats.gamma(2000), "L1(x)"),
    "expon": Case(stats.expon(1e12, 1e12), "L1(x)"),
    "chi2": Case(stats.chi2(5), "L1(x)"),
    "truncnorm": Case(stats.truncnorm(-2, 2, 2e5, 4e3), "P1(x)"),
    "truncnorm-wide": Case(stats.truncnorm(-1000, np.inf), "P1(x)", stats.norm()),
    "halfnorm": Case(stats.halfnorm(scale=1e-12), "P1(x)"),
    "triang": Case(stats.triang(0.3, 1e12, 1e12), "P1(x)", kinks=(0.3,)),
    "trapezoid": Case(stats.trapezoid(0.2, 0.7), "P1(x)", kinks=(2 / 15, 0.8)),
    "gumbel": Case(stats.gumbel_r(1e-9, 1e-10), "P1(x)"),
    "weibull": Case(stats.weibull_min(1.5, scale=1e9), "P1(x)"),
    "weibull-singular": Case(stats.weibull_min(0.7), "P1(x)"),
    "laplace": Case(stats.laplace(1, 2), "P1(x)"),
    "logistic": Case(stats.logistic(scale=1e3), "P1(x)"),
    "cusp-inside": Case(stats.dweibull(1.5), "P1(x)"),
    "truncpareto": Case(stats.truncpareto(1.5, 100), "P1(x)"),
    "histogram": Case(HISTOGRAM, "P1(x)", kinks=(1 / 8, 5 / 8, 7 / 8)),
    "subclass": Case(
        Ramp(a=0, b=1)(scale=1e-3),
        "P1(x)",
        from_ppf(lambda p: np.interp(p, [0, 0.6, 1], [0, 3e-4, 1e-3])),
        (0.6,),
    ),
    "lognormal": Case(stats.lognorm(1, scale=1e12), "He1(log x)"),
    "lognormal-shifted": Case(stats.lognorm(0.3, 5, 2), "He1(log x)"),
    "loguniform": Case(stats.loguniform(1e-12, 1e12), "P1(log x)"),
    "student": Case(
        stats.t(2, scale=1e-12),
        "He1(score x)",
        Quantiles(
            lambda p: 1e-12 * (2 * p - 1) / np.sqrt(2 * p * (1 - p)),
            lambda p: 1e-12 * (1 - 2 * p) / np.sqrt(2 * p * (1 - p)),
        ),
    ),
    "cauchy": Case(stats.cauchy(1e6, 1e6), "He1(score x)"),
    "weibull-heavy": Case(stats.weibull_min(0.4), "He1(score x)"),
    "pareto": Case(stats.pareto(2.5, scale=1e12), "P1(score x)"),
    "lomax": Case(stats.lomax(3), "P1(score x)"),
    "betaprime": Case(
        stats.betaprime(2, 3),
        "He1(score x)",
        Quantiles(
            lambda p: 1 / (1 / special.betaincinv(2, 3, p) - 1),
            lambda p: 1 / special.betaincinv(3, 2, p) - 1,
        ),
    ),
    "skewcauchy": Case(stats.skewcauchy(0.5), "P1(rank x)", kinks=(0.25,)),
    "Normal": Case(-2 * stats.Normal(mu=1, sigma=3) + 7, "He1(x)", stats.norm(5, 6)),
    "Uniform": Case(-1 * stats.Uniform(a=1, b=3), "P1(x)", stats.uniform(-3, 2)),
    "exp": Case(
        stats.exp(stats.Normal(mu=2, sigma=0.5)), "He1(log x)", stats.lognorm(0.5, 0, np.e**2)
    ),
    "log": Case(stats.log(stats.Uniform(a=1, b=4)), "P1(x)", from_ppf(lambda p: np.log(1 + 3 * p))),
    "abs": Case(abs(stats.Normal()), "P1(x)", stats.halfnorm()),
    "mirrored": Case(gumbel(0.0, -1e12), "P1(x)", stats.gumbel_l(scale=1e12)),
    "mirrored-heavy": Case(
        -1 * stats.make_distribution(stats.pareto)(b=3),
        "P1(score x)",
        Quantiles(lambda p: -(p ** (-1 / 3)), lambda p: -((1 - p) ** (-1 / 3))),
    ),
    "truncate-tiny": Case(
        stats.truncate(gumbel(0.0, 1e-12), -1e-12, 3e-12),
        "P1(x)",
        truncated(stats.gumbel_r(0, 1e-12), -1e-12, 3e-12),
    ),
    "mixture": Case(
        PAIR_OF_BOXES,
        "P1(x)",
        from_ppf(lambda p: np.interp(p, [0, 0.2, 0.7, 1], [0, 1, 2, 3])),
        (0.2, 0.7),
    ),
    "flood-flow": Case(
        stats.truncate(gumbel(1013.0, 558.0), 500, 3000),
        "P1(x)",
        truncated(stats.gumbel_r(1013, 558), 500, 3000),
    ),
    "flood-friction": Case(
        stats.truncate(stats.Normal(mu=30, sigma=8), lb=15),
        "P1(x)",
        truncated(stats.norm(30, 8), 15, np.inf),
    ),
    "flood-level": Case(stats.triang(0.5, 49, 2), "P1(x)"),
}

# The law, the values that hold all its mass that matters, and the size of its family.
DISCRETE = {
    "bernoulli": (stats.bernoulli(0.2), np.arange(2), 2),
    "binomial": (stats.binom(40, 0.3), np.arange(41), 41),
    "binomial-large": (stats.binom(10**7, 0.4), np.arange(3_950_000, 4_050_000), 101),
    "poisson": (stats.poisson(2, loc=-5), np.arange(-5, 200), 101),
    "poisson-large": (stats.poisson(3000), np.arange(1000, 5500), 101),
    "integers": (stats.randint(1, 61), np.arange(1, 61), 60),
    "integers-many": (stats.randint(-7, 30_000), np.arange(-7, 30_000), 101),
    "geometric": (stats.geom(0.3), np.arange(1, 2000), 101),
    "geometric-slow": (stats.geom(0.02), np.arange(1, 34_000), 101),
    "negative-binomial": (stats.nbinom(2.5, 0.4), np.arange(1400), 101),
    "two-sided": (stats.dlaplace(0.8), np.arange(-850, 851), 101),
    "hypergeometric": (stats.hypergeom(50, 20, 12), np.arange(13), 13),
    "table": (
        stats.rv_discrete(values=([1e-12, 2.5e-12, 4e-12, 7e-12], [0.1, 0.6, 0.0, 0.3])),
        np.array([1e-12, 2.5e-12, 7e-12]),
        3,
    ),
}


@cache
def continuous_family(name):
    return family_of(CONTINUOUS[name].spec)


@cache
def quantile_rule(name):
    """Return nodes and weights, a row per panel from left to right, and the panels' right ends."""
    case = CONTINUOUS[name]
    points, weights = special.roots_legendre(10)
    halves = []
    for quantile, kinks in (
        (case.reference.ppf, np.array(case.kinks)),
        (case.reference.isf, 1 - np.array(case.kinks)),
    ):
        graded = np.append(2.0 ** -np.arange(1, 30, 0.125), 2.0 ** -np.arange(30, 460))
        central = 0.5 - 2.0 ** -np.arange(2, 40)
        levels = np.unique([*graded, *central, *np.arange(1, 151) / 300, *kinks[kinks < 0.5]])
        widths = np.diff(levels)[:, None] / 2
        nodes = quantile(levels[:-1, None] + widths * (1 + points))
        halves.append((nodes, widths * weights, quantile(levels)))
    (x0, w0, ends0), (x1, w1, ends1) = halves
    return np.vstack([x0, x1[::-1]]), np.vstack([w0, w1[::-1]]), np.append(ends0[1:], ends1[-2::-1])


def optimal_cdf(name, degree):
    """Return points and the distribution function of φ_j² ρ at them."""
    nodes, weights, ends = quantile_rule(name)
    family = continuous_family(name)
    values = family.evaluate(nodes.ravel(), np.array([degree])).reshape(nodes.shape)
    cdf = np.cumsum((values**2 * weights).sum(axis=1))
    # A singular density piles mass on the last few floats before an end.
    clear = np.abs(ends[:, None] - family.support).min(axis=1) > 1e-11 * np.abs(ends)
    return ends[clear], cdf[clear]


def gramian_error(values, weights):
    scaled = values * np.sqrt(weights)
    return np.abs(scaled @ scaled.T - np.eye(len(values))).max()
