"""A Gaussian process that averages over its hyperparameters: the peer for few, noisy runs.

It has one Matérn 5/2 kernel on the unit cube, with a length scale per column and a noise level.
Their posterior is sampled by chains of preconditioned Crank-Nicolson steps. The constant mean and
the amplitude have closed forms, so each draw predicts by Student's t. It shares no code with skwls.
"""

import numpy as np
from scipy import stats

# The median length scale is this times the root of the number of columns.
USUAL_LENGTH = 0.7
# The prior standard deviation of the log of a length scale.
LENGTH_DEVIATION = 1.2
# The prior mean and standard deviation of the log of the noise's variance over the signal's.
LOG_NOISE = (-5.5, 3.0)
N_CHAINS = 32
N_STEPS = 400


class AveragedProcess:
    """Fitted to the rows ``U``, in which categories are one-hot, and their results ``y``."""

    def __init__(self, U, y, seed=0):
        self.U, self.y, rng = U, y, np.random.default_rng(seed)
        self.draws, stride = rng.standard_normal((N_CHAINS, U.shape[1] + 1)), 0.5
        fit = self.conditioned(self.draws)[0]
        for _ in range(N_STEPS):
            fresh = rng.standard_normal(self.draws.shape)
            proposed = np.cos(stride) * self.draws + np.sin(stride) * fresh
            found = self.conditioned(proposed)[0]
            moves = found - fit > -rng.exponential(size=N_CHAINS)
            self.draws[moves], fit[moves] = proposed[moves], found[moves]
            stride = min(stride * np.exp(0.3 * (moves.mean() - 0.25)), np.pi / 2)

    def correlations(self, draws, V):
        """Return each draw's correlations between the rows and the points ``V``."""
        rates = np.exp(-2 * LENGTH_DEVIATION * draws[:, :-1]) / (USUAL_LENGTH**2 * V.shape[1])
        r = np.sqrt(5 * np.tensordot(rates, (self.U[:, None] - V) ** 2, (1, 2)))
        return np.polyval([1 / 3, 1, 1], r) / np.exp(r)

    def conditioned(self, draws):
        """Return each draw's log likelihood, noise, Cholesky factor, and whitened ones and y."""
        n, noise = len(self.y), np.exp(LOG_NOISE[0] + LOG_NOISE[1] * draws[:, -1]) + 1e-10
        root = np.linalg.cholesky(
            self.correlations(draws, self.U) + np.eye(n) * noise[:, None, None]
        )
        ones, y = np.linalg.solve(root, np.c_[np.ones(n), self.y - self.y.mean()][None]).T
        misfit = np.sum(y**2, axis=0) - np.sum(ones * y, axis=0) ** 2 / np.sum(ones**2, axis=0)
        volume = 2 * np.log(root.diagonal(0, 1, 2)).sum(axis=1) + np.log(np.sum(ones**2, axis=0))
        return -((n - 1) * np.log(misfit) + volume) / 2, noise, root, ones.T, y.T

    def predict(self, V):
        """Return the mean, and the bounds of a 95% interval for a new result."""
        n, means, samples = len(self.y), [], []
        levels = np.random.default_rng(0).permutation(64 * N_CHAINS).reshape(N_CHAINS, -1, 1)
        quantiles = stats.t(n - 1).ppf((levels + 0.5) / levels.size)
        parts = self.correlations(self.draws, V), quantiles, *self.conditioned(self.draws)[1:]
        for cross, t, noise, root, ones, y in zip(*parts, strict=True):
            cross, level = np.linalg.solve(root, cross), ones @ y / (ones @ ones)
            rest = y - level * ones
            left = 1 + noise - np.sum(cross**2, axis=0) + (1 - ones @ cross) ** 2 / (ones @ ones)
            means.append(self.y.mean() + level + rest @ cross)
            samples.append(means[-1] + t * np.sqrt(left.clip(0) * (rest @ rest) / (n - 1)))
        return np.mean(means, axis=0), *np.quantile(np.vstack(samples), [0.025, 0.975], axis=0)


def unit_cube(X, categories):
    """Return rows with one-hot categories, and with the other columns scaled to [0, 1]."""
    columns = [
        x[:, None] == np.unique(x) if j in categories else (x - x.min()) / (np.ptp(x) or 1)
        for j, x in enumerate(X.T)
    ]
    return np.column_stack(columns).astype(float)
