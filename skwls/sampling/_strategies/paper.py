"""The paper's three algorithms.

Each turns a sample of μ for the first ``m_old`` terms into a sample of μ for all ``terms``. Since
μₘ = (σ₁ + … + σₘ) / m, where σⱼ = φⱼ² ρ, a draw from μ is a draw from one σⱼ chosen at random. So
an old point can be reused wherever that choice falls on an old term.
"""

from collections.abc import Callable
from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from skwls._fit import MARGIN
from skwls._linalg.gramian import christoffel_rows
from skwls._linalg.picking import first_stable_count
from skwls._rows import distinct_rows
from skwls._typing import Array
from skwls.runs import Status
from skwls.sampling._proposer import Proposer
from skwls.sampling._schedule import sample_size
from skwls.sampling._state import Proposal, State
from skwls.sampling._strategies.base import MOST_REPEATS, Strategy, best_terms

if TYPE_CHECKING:
    from skwls.sampling._settings import Settings

# Algorithm 3 draws chunks of a quarter of the paper's n(m), and gives up after this many. Six times
# n(m) almost surely meets the rule, if it can be met at all.
_MOST_CHUNKS = 24


def resample(sample: Array, m_old: int, terms: Array, n: int, proposer: Proposer) -> Array:
    """Algorithm 1: replace each point with the new terms' share of μ, and draw up to ``n``."""
    sample = sample[:n].copy()
    replaced = proposer.rng.integers(len(terms), size=len(sample)) >= m_old
    sample[replaced] = proposer.draw(terms[m_old:], replaced.sum())
    return np.concatenate([sample, proposer.draw(terms, n - len(sample))])


def draw_with_queue(
    queue: Array, m_old: int, terms: Array, n: int, proposer: Proposer
) -> tuple[Array, Array]:
    """Algorithm 2: make ``n`` draws, taking those for old terms from a queue until it runs out.

    Return the draws, and what is left of the queue.
    """
    new = proposer.rng.integers(len(terms), size=n) >= m_old
    n_old = n - new.sum()
    sample = np.empty((n, queue.shape[1]))
    sample[new] = proposer.draw(terms[m_old:], new.sum())
    shortfall = proposer.draw(terms[:m_old], max(n_old - len(queue), 0))
    sample[~new] = np.concatenate([queue[:n_old], shortfall])
    return sample, queue[n_old:]


def draw_until_stable(
    queue: Array, m_old: int, terms: Array, delta: float, proposer: Proposer
) -> Array | None:
    """Algorithm 3: draw as Algorithm 2 does, and stop at the first point that meets the rule.

    The stopping point does not depend on the results, so it is found before any run is paid for.
    None means that the rule is out of reach, as when failed runs rule out much of the domain.
    """
    m = len(terms)
    chunk = int(sample_size(m) / (4 * delta) ** 2) + m
    drawn: list[Array] = []
    total = np.zeros((m, m))
    for _ in range(_MOST_CHUNKS):
        points, queue = draw_with_queue(queue, m_old, terms, chunk, proposer)
        rows = christoffel_rows(proposer.basis.evaluate(points, terms))
        count, total = first_stable_count(rows, total, chunk * len(drawn), delta)
        if count:
            return np.concatenate([*drawn, points[:count]])
        drawn.append(points)
    return None


class _Sequential(Strategy):
    """Grows nested spaces, and recycles the sample of each for the next."""

    draws_sample = True
    promises_rule = False

    # One of the functions above. Its fourth argument is the `target`.
    algorithm: Callable[..., Array | None]

    def target(self, settings: "Settings", m: int) -> float:
        """Return where the algorithm stops drawing for ``m`` terms, which is at n(m) points."""
        return self.n_draws(settings, m)

    def propose(self, state: State, settings: "Settings") -> Proposal | None:
        step, runs = state.step, state.runs
        old, rows, repeats = best_terms(state, settings, 1)[:0], step.sample[:0], 0
        if step.is_drawn and step.terms is not None:
            old, rows = step.terms, step.sample[runs.status[step.sample] != Status.FAILED]
        if step.is_drawn and self.fell_short(state):
            terms, repeats = old, step.repeats + 1
        else:
            size = self.next_size(state, settings)
            terms = distinct_rows(old, best_terms(state, settings, size))[:size]
        target = self.target(settings, len(terms))
        sample = self.algorithm(runs.X[rows], len(old), terms, target, state.proposer())
        if sample is None or (repeats > MOST_REPEATS and state.base is not None):
            return None
        return Proposal(terms, sample, None, repeats)

    def cost(self, state: State, proposal: Proposal) -> int:
        return state.runs.n_unknown(proposal.points)

    def n_draws(self, settings: "Settings", m: int) -> int:
        return sample_size(m, settings.epsilon, settings.uniform)


class Resample(_Sequential):
    """Algorithm 1."""

    name = "resample"
    algorithm = staticmethod(resample)


class Queue(_Sequential):
    """Algorithm 2."""

    name = "queue"
    algorithm = staticmethod(lambda *arguments: draw_with_queue(*arguments)[0])


class Guaranteed(_Sequential):
    """Algorithm 3."""

    name = "guaranteed"
    promises_rule = True
    algorithm = staticmethod(draw_until_stable)

    def target(self, settings: "Settings", m: int) -> float:
        """Return the bound on ‖G − I‖."""
        return settings.delta * MARGIN

    def n_draws(self, settings: "Settings", m: int) -> int:
        """Return an estimate, from the fact that ‖G − I‖ falls as 1 / √n."""
        return ceil(sample_size(m) / (2 * settings.delta) ** 2)
