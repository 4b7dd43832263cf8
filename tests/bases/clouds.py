"""Clouds of points with dependent coordinates."""

import numpy as np


def annulus(n, seed=0):
    rng = np.random.default_rng(seed)
    radius, angle = np.sqrt(rng.uniform(0.25, 1, n)), rng.uniform(0, 2 * np.pi, n)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def correlated(n, seed=0):
    a, b = np.random.default_rng(seed).standard_normal((2, n))
    return np.column_stack([a, 0.9 * a + np.sqrt(1 - 0.9**2) * b])
