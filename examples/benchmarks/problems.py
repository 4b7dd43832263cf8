"""Benchmark problems. The engineering models and their input laws come from UQTestFuns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import uqtestfuns
from scipy import stats

from skwls import PolynomialBasis

SYMMETRIC = stats.uniform(-1, 2)


@dataclass(frozen=True)
class Problem:
    function: Callable
    laws: list

    def quantiles(self, levels):
        return np.column_stack([law.ppf(u) for law, u in zip(self.laws, levels.T, strict=True)])

    def basis(self):
        return PolynomialBasis(self.laws)

    def levels(self, X):
        return np.column_stack([law.cdf(x) for law, x in zip(self.laws, X.T, strict=True)])

    def test_points(self, n=20_000):
        return self.quantiles(np.random.default_rng(12345).random((n, len(self.laws))))

    def latin_hypercube(self, n, seed):
        X = self.quantiles(stats.qmc.LatinHypercube(len(self.laws), rng=seed).random(n))
        return X, self.function(X)


def relative_error(predicted, true):
    return float(np.sqrt(np.mean((predicted - true) ** 2) / np.var(true)))


def published(name, *n_inputs):
    model = getattr(uqtestfuns, name)(*n_inputs)
    makers = {
        "uniform": lambda low, high: stats.uniform(low, high - low),
        "normal": stats.norm,
        "gumbel": stats.gumbel_r,
        "lognormal": lambda mean, std: stats.lognorm(std, scale=np.exp(mean)),
    }
    laws = [makers[m.distribution](*m.parameters) for m in model.prob_input.marginals]
    lows, highs = np.array([(m.lower, m.upper) for m in model.prob_input.marginals]).T

    def function(X):
        # UQTestFuns cuts normal laws about 8 deviations out; a run beyond that counts as failed.
        y, inside = np.full(len(X), np.nan), ((lows <= X) & (highs >= X)).all(axis=1)
        with np.errstate(invalid="ignore"):
            y[inside] = np.ravel(model(X[inside])) if inside.any() else []
        return y

    return Problem(function, laws)


def runge(X):
    return 1 / (1 + 25 * X[:, 0] ** 2)


def exponential(X):
    return np.exp(X @ (0.5 / np.arange(1, 5)))


def reciprocal(X):
    return 1 / (1 + X @ (0.5 / np.arange(1, 21) ** 2))


MAIN = {
    "ishigami": published("Ishigami"),
    "borehole": published("Borehole"),
    "otl": published("OTLCircuit"),
    "piston": published("Piston"),
    "wingweight": published("WingWeight"),
    "franke": published("Franke1"),
    "runge1": Problem(runge, [SYMMETRIC]),
    "gauss4": Problem(exponential, [stats.norm()] * 4),
    "aniso20": Problem(reciprocal, [SYMMETRIC] * 20),
}
