"""Algorithm 1 of the paper: replace each point with the new terms' share of μ."""

import numpy as np

from skwls._typing import Array
from skwls.sampling._proposer import Proposer


def resample(sample: Array, m_old: int, terms: Array, n: int, proposer: Proposer) -> Array:
    """Turn a sample of μ for ``terms[:m_old]`` into ``n`` draws from μ for all ``terms``."""
    sample = sample[:n].copy()
    replaced = proposer.rng.integers(len(terms), size=len(sample)) >= m_old
    sample[replaced] = proposer.draw(terms[m_old:], replaced.sum())
    return np.concatenate([sample, proposer.draw(terms, n - len(sample))])
