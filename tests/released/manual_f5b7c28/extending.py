import numpy as np
from scipy.special import eval_jacobi

from skwls.bases import Axis, Basis, GradedSpace


class ZernikeBasis(Basis):
    """Term (i, j) has degree i + j and winds |i - j| times: a cosine if i >= j, else a sine."""

    def __init__(self, degree=None):
        self.degree = degree

    def declared_names(self):
        return ["x", "y"]

    def _setup(self, X, sample_weight):
        return GradedSpace([Axis(60), Axis(60)], self.degree)

    def evaluate(self, X, indices):
        return zernike(X[:, [0]] + 1j * X[:, [1]], *indices.T)

    def sample_terms(self, indices, rng):
        # Rejection from the uniform law: a squared term is at most 2 (i + j + 1) on the disc.
        z, waiting = np.empty(len(indices), complex), np.arange(len(indices))
        while n := len(waiting):
            i, j = indices[waiting].T
            z[waiting] = np.sqrt(rng.random(n)) * np.exp(2j * np.pi * rng.random(n))
            waiting = waiting[2 * (i + j + 1) * rng.random(n) > zernike(z[waiting], i, j) ** 2]
        return np.column_stack([z.real, z.imag])


def zernike(z, i, j):
    m = np.abs(i - j)
    radial = eval_jacobi(np.minimum(i, j), 0, m, 2 * np.abs(z) ** 2 - 1)
    norm = np.sqrt((i + j + 1) * np.where(m > 0, 2, 1))
    return norm * radial * np.where(i >= j, (z**m).real, (z**m).imag)


square = np.random.default_rng(0).uniform(-1, 1, (200_000, 2))
disc = square[np.hypot(*square.T) < 1]
design = ZernikeBasis(degree=4).transform(disc)
assert np.abs(design.T @ design / len(disc) - np.eye(15)).max() < 0.02

from skwls import ActiveSampler, SequentialWLSRegressor


def wavefront(X):
    return np.exp(X[:, 0]) * np.cos(2 * X[:, 1])


model = SequentialWLSRegressor(
    ZernikeBasis(), sampler=ActiveSampler(wavefront), max_evals=100, random_state=0
).fit()
assert np.sqrt(np.mean((model.predict(disc) - wavefront(disc)) ** 2)) < 1e-3
