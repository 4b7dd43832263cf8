"""The sampler, against posteriors that have closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skwls._linalg.monte_carlo import Chains, sample

NOISE = np.array([0.02, 0.5, 30.0])
# What is observed under each of two labels.
SEEN = np.array([[1.0, -1.0, 0.0], [1.01, 0.5, 0.0]])


def loss(x, labels):
    z = (x - SEEN[labels]) / NOISE
    return np.sum(z**2, axis=1) / 2, z / NOISE


@pytest.mark.parametrize("seed", range(3))
def test_the_draws_follow_a_mixture_of_normal_posteriors(seed):
    rng = np.random.default_rng(seed)
    states = sample(loss, Chains.from_prior(400, 3, 2, rng), 2, 20, 60, rng)
    x, labels, _ = map(np.concatenate, zip(*states, strict=True))
    evidence = stats.norm(0, np.hypot(1, NOISE)).pdf(SEEN).prod(axis=1)
    assert labels.mean() == pytest.approx(evidence[1] / evidence.sum(), abs=0.06)
    for label, seen in enumerate(SEEN):
        z = (x[labels == label] - seen / (1 + NOISE**2)) * np.hypot(1, 1 / NOISE)
        assert_allclose([z.mean(axis=0), z.std(axis=0)], [[0] * 3, [1] * 3], atol=0.12)


def test_the_chains_that_it_starts_from_are_left_as_they_were():
    start = Chains.from_prior(8, 3, 2, rng := np.random.default_rng(0))
    before = [values.copy() for values in start]
    assert (sample(loss, start, 2, 0, 9, rng)[0].position != start.position).any()
    assert all(map(np.array_equal, start, before))
