"""Algorithm 2 of the paper: take old points from a queue until it runs out."""

import numpy as np

from skwls._typing import Array
from skwls.sampling._proposer import Proposer


def draw_with_queue(
    queue: Array, m_old: int, terms: Array, n: int, proposer: Proposer
) -> tuple[Array, Array]:
    """Return ``n`` draws from μ for ``terms``, and what is left of the queue.

    The queue holds draws from μ for ``terms[:m_old]``.
    """
    new = proposer.rng.integers(len(terms), size=n) >= m_old
    n_old = n - new.sum()
    sample = np.empty((n, queue.shape[1]))
    sample[new] = proposer.draw(terms[m_old:], new.sum())
    shortfall = proposer.draw(terms[:m_old], max(n_old - len(queue), 0))
    sample[~new] = np.concatenate([queue[:n_old], shortfall])
    return sample, queue[n_old:]


def queue(sample: Array, m_old: int, terms: Array, n: int, proposer: Proposer) -> Array:
    """Turn a sample of μ for ``terms[:m_old]`` into ``n`` draws from μ for all ``terms``."""
    return draw_with_queue(sample, m_old, terms, n, proposer)[0]
