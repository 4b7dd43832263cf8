"""The default strategy: keep every run, and add the points that serve the study best."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from skwls._fit import (
    MARGIN,
    blend_lookahead,
    boosts_of,
    expansion_lookahead,
    full_grid,
    next_prior,
)
from skwls._rows import row_keys
from skwls._typing import Array
from skwls.sampling._proposer import Proposer
from skwls.sampling._state import Proposal, State
from skwls.sampling._strategies.base import MOST_REPEATS, Strategy, best_terms
from skwls.sampling._strategies.gradients import Stencil, reduce_variance_with_gradients
from skwls.sampling._strategies.stabilisation import stabilise
from skwls.sampling._strategies.variance import reduce_variance
from skwls.sampling._unexplored import Part, is_in_any, unexplored

if TYPE_CHECKING:
    from skwls.sampling._settings import Settings

# Optimal points tend to confirm the prior that chose them, so this share is drawn from the law.
_RANDOM_SHARE = 0.12
# This many draws are made per point that is wanted, since discrete inputs give many repeats.
_DRAWS_PER_POINT = 4


class Greedy(Strategy):
    """Chooses points for a goal, for the rule or for the model's error, as the settings ask."""

    name = "greedy"

    def propose(self, state: State, settings: "Settings") -> Proposal | None:
        """Return the next step. Runs whose results are still to come are counted on."""
        space, proposer, n = state.basis.space_, state.proposer(), len(state.runs.kept)
        if settings.goal:
            settings.goal.check_inputs(state)
        if needs_replicates(state, settings):
            return _replicates(state, settings, proposer)
        parts = unexplored(state, planning=True)
        if settings.goal and state.base and not parts:
            points = settings.goal.propose(state, settings.next_batch(n, aimed=True), proposer)
            # A step without a new point would change nothing, and be planned again without end.
            if len(points := points[proposer.is_new(points)]):
                return Proposal(None, points)
        is_free = settings.adaptive and settings.step == "auto" and settings.max_terms is None
        has_room = space.size > n or (settings.ensemble and space.capped)
        if not (settings.tail and is_free and has_room):
            proposal = self._for_the_rule(state, settings, proposer)
            # If the rule is out of reach, the shrunk fit can still use the runs that were granted.
            if proposal or not (settings.tail and (settings.max_evals or settings.tol)):
                return proposal
        if parts and (proposal := _for_unexplored_parts(state, settings, parts)):
            return proposal
        if settings.stays_in_bulk(space):
            near = state.proposer(state.base.loo_error if state.base else 1.0)
            # This finds nothing if discrete inputs have only their rare values left.
            if proposal := _for_the_error(state, settings, near):
                return proposal
        return _for_the_error(state, settings, proposer)

    def _for_the_rule(
        self, state: State, settings: "Settings", proposer: Proposer
    ) -> Proposal | None:
        """Grow the space, and add points until it meets the rule."""
        step, base, kept = state.step, state.base, state.runs.kept
        repeats = step.repeats + 1 if self.fell_short(state) and base is not None else 0
        if repeats > MOST_REPEATS:
            return None
        if step.boosts is None and base is not None:
            boosts = boosts_of(kept, base.certificate.runs, base.certificate.boosts)
        else:
            boosts = boosts_of(kept, step.sample, step.boosts)
        size = len(step.terms) if repeats and step.terms is not None else 0
        size = size or self.next_size(state, settings)
        for m in sorted({size, self.n_terms(state) + 1}, reverse=True):
            terms, delta = best_terms(state, settings, m), settings.delta * MARGIN
            if found := stabilise(state.runs.X[kept], boosts, terms, delta, proposer):
                return Proposal(terms, *found, repeats)
        return None


def _for_the_error(state: State, settings: "Settings", proposer: Proposer) -> Proposal | None:
    """Add the points that most reduce the error of the shrunk fit, or of the blend."""
    basis, runs, base = state.basis, state.runs, state.base
    stencil, count = Stencil.expected(state, settings), settings.next_batch(len(runs.kept))
    X, done, waiting = (
        stencil.of_runs(state, rows) if stencil else runs.X[rows]
        for rows in (_runs_with_worst_output(state), runs.done, runs.open)
    )
    n_new = count * (stencil.size if stencil else 1)
    n, prior = len(X) + n_new, base.trusted_prior if base else None
    if len(X) == 0:
        terms = next_prior(basis, prior, done, n).terms[: 1 if stencil else n]
        points = proposer.pool(terms, _DRAWS_PER_POINT * count)[0][:count]
        return Proposal(None, points) if len(points) else None
    n_random = int(count * _RANDOM_SHARE + proposer.rng.random())
    if settings.ensemble and base and base.starts:
        # Half of the candidates come from μ, which suits expansions, and half from the law itself.
        terms = best_terms(state, settings, len(runs.kept) + count if stencil else n)
        terms = np.concatenate([terms, 0 * terms])
        lookahead = blend_lookahead(base, done, waiting, n_new)
    else:
        prior = next_prior(basis, prior, done, n)
        terms, lookahead = prior.terms[:n], expansion_lookahead(basis, prior, X, n)
    if stencil:
        points = reduce_variance_with_gradients(
            lookahead, terms, count - n_random, proposer, stencil
        )
    else:
        points = reduce_variance(lookahead, terms, count - n_random, proposer)
    random = proposer.pool(basis.space_.leading(1), _DRAWS_PER_POINT * (n_random + 1), points)[0]
    points = np.vstack([points, random[:n_random]])
    return Proposal(None, points) if len(points) else None


def _runs_with_worst_output(state: State) -> Array:
    """Return the kept runs, but for any from before the least accurate output was added."""
    kept, base = state.runs.kept, state.base
    if not (base and state.outputs.first_runs):
        return kept
    return kept[~state.outputs.unmeasured(state.runs.ids[kept])[:, np.argmax(base.model.errors)]]


def _for_unexplored_parts(state: State, settings: "Settings", parts: list[Part]) -> Proposal | None:
    """Choose points for the error, among those in the parts that a revision has opened."""
    # The error so far says nothing of these parts, so it must not draw the points far out.
    proposer = state.proposer(1.0 if settings.stays_in_bulk(state.basis.space_) else None)
    proposer.wanted = partial(is_in_any, parts)
    return _for_the_error(state, settings, proposer)


def needs_replicates(state: State, settings: "Settings") -> bool:
    """Say whether the rest of a budget should go into running a full grid again."""
    runs, base = state.runs, state.base
    if settings.max_evals is None or not settings.stays_in_bulk(state.basis.space_):
        return False
    if state.basis._is_pool or not state.is_exhaustive():
        return False
    if (noisy := full_grid.is_noisy(runs.X[runs.done], runs.y[runs.done])) is not None:
        return noisy
    return not (len(runs.open) or (base and full_grid.is_simple(base.model.linear, len(runs.done))))


def _replicates(state: State, settings: "Settings", proposer: Proposer) -> Proposal:
    """Run points of a full grid again, starting with those that were run least often."""
    runs = state.runs
    _, first, point = np.unique(row_keys(runs.X), return_index=True, return_inverse=True)
    copies = np.zeros(len(first), int)
    np.maximum.at(copies, point, runs.copy)
    count = settings.next_batch(len(runs.kept)) if runs.copy.any() else full_grid.ENOUGH_REPLICATES
    chosen = np.lexsort((proposer.rng.random(len(first)), copies))[:count]
    return Proposal(None, runs.X[first[chosen]], copy=copies[chosen] + 1)
