"""One step ahead: which terms to add, and at which points to run."""

from typing import NamedTuple

import numpy as np

from skwls._loop import tail
from skwls._loop.certificate import MARGIN
from skwls._loop.fitting import STUDY_WORK, boosts_of
from skwls._loop.settings import Settings
from skwls._loop.state import State
from skwls._loop.surrogate import EPS
from skwls._rows import distinct_rows
from skwls._typing import Array
from skwls.bases import Basis
from skwls.runs import Status
from skwls.sampling import sample_size
from skwls.sampling._greedy import greedy
from skwls.sampling._guaranteed import guaranteed
from skwls.sampling._proposer import Proposer
from skwls.sampling._queue import queue
from skwls.sampling._resample import resample
from skwls.sampling._variance import reduce_variance

# How often a space is planned again after failed runs left it unstable.
_MAX_REPEATS = 8
_BLIND_SHARE = 0.12


class Proposal(NamedTuple):
    """A step before it is entered in the books; see `Plan`. ``sample`` includes reused points."""

    terms: Array | None
    sample: Array
    boosts: Array | None = None
    repeats: int = 0


class Planner:
    """Proposes the next step of a study without changing its state."""

    def __init__(self, basis: Basis, settings: Settings, state: State) -> None:
        self.basis, self.settings = basis, settings
        self.ledger, self.plan, self.base = state.ledger, state.plan, state.base
        self.proposer = Proposer(basis, state.ledger, state.rng())
        # Runs whose results are still to come are counted on.
        self.runs = self.ledger.ids(Status.PLANNED, Status.PENDING, Status.DONE)

    @property
    def fell_short(self) -> bool:
        """Whether the last step is over and a strategy that promises the rule has not met it."""
        plan, base = self.plan, self.base
        if plan.terms is None or self.ledger.count(Status.PLANNED, Status.PENDING):
            return False
        if base is None:
            return True
        missed = base.n_certified < len(plan.terms) or base.certificate.refused is not None
        return missed and self.settings.strategy in ("greedy", "guaranteed")

    @property
    def n_terms(self) -> int:
        """The size of the space that is certified, or will be once the open runs are in."""
        planned = 0 if self.plan.terms is None or self.fell_short else len(self.plan.terms)
        if self.base is None or self.settings.strategy != "greedy":
            return planned
        return max(planned, self.base.n_certified)

    def propose(self) -> Proposal | None:
        """Return the next step, or None if no points can take the study further."""
        settings, space = self.settings, self.basis.space_
        if settings.strategy != "greedy":
            return self._draw()
        serves_tail = settings.adaptive and settings.step == "auto" and settings.max_terms is None
        if not (settings.tail and serves_tail and space.size > len(self.runs)):
            proposal = self._stabilise()
            # Where the rule is out of reach the tail can still use the runs that were granted.
            if proposal or not (settings.tail and (settings.max_evals or settings.tol)):
                return proposal
        return self._serve_tail()

    def _ranking(self, size: int) -> Array:
        """Return the ``size`` terms that most deserve to be certified."""
        leading = self.basis.space_.leading(size)
        if self.settings.adaptive and self.base is not None and self.base.prior is not None:
            return distinct_rows(self.base.prior.terms[:size], leading)[:size]
        return leading

    def _next_size(self) -> int:
        return min(self.settings.next_size(self.n_terms), self.settings.largest(self.basis.space_))

    def _draw(self) -> Proposal | None:
        """Take a step of one of the paper's algorithms, whose spaces must be nested."""
        settings, plan, ledger = self.settings, self.plan, self.ledger
        drawn = plan.terms is not None and plan.boosts is None
        old = plan.terms if drawn and plan.terms is not None else self._ranking(1)[:0]
        runs = plan.runs[ledger.status[plan.runs] != Status.FAILED] if drawn else plan.runs[:0]
        if drawn and self.fell_short:
            terms, repeats = old, plan.repeats + 1
        else:
            size = self._next_size()
            terms, repeats = distinct_rows(old, self._ranking(size))[:size], 0
        recycled = ledger.X[runs], len(old), terms
        if settings.strategy == "guaranteed":
            sample = guaranteed(*recycled, settings.delta * MARGIN, self.proposer)
        else:
            n = sample_size(len(terms), settings.epsilon, settings.uniform)
            sample = {"resample": resample, "queue": queue}[settings.strategy](
                *recycled, n, self.proposer
            )
        stuck = sample is None or (repeats > _MAX_REPEATS and self.base is not None)
        return None if stuck or sample is None else Proposal(terms, sample, None, repeats)

    def _stabilise(self) -> Proposal | None:
        """Grow the space, and add greedy points until it meets the rule."""
        plan, base, X = self.plan, self.base, self.ledger.X[self.runs]
        repeats = plan.repeats + 1 if self.fell_short and base is not None else 0
        if repeats > _MAX_REPEATS:
            return None
        if plan.boosts is not None:
            boosts = boosts_of(self.runs, plan.runs, plan.boosts)
        else:
            boosts = (
                boosts_of(self.runs, base.certificate.runs, base.boosts)
                if base
                else np.ones(len(X))
            )
        size = len(plan.terms) if repeats and plan.terms is not None else self._next_size()
        for m in sorted({size, self.n_terms + 1}, reverse=True):
            terms = self._ranking(m)
            if found := greedy(X, boosts, terms, self.settings.delta * MARGIN, self.proposer):
                return Proposal(terms, np.vstack([X, found[0]]), found[1], repeats)
        return None

    def _serve_tail(self) -> Proposal | None:
        """Add the points that most reduce the error of the shrunk fit."""
        basis, X = self.basis, self.ledger.X[self.runs]
        count = self.settings.next_batch(len(X))
        size = tail.tail_size(basis, len(X) + count, STUDY_WORK)
        prior = self.base.trusted_prior if self.base else None
        if prior is None:
            prior = tail.first_prior(basis, size)
        else:
            prior = tail.regrow(
                basis,
                prior,
                self.ledger.X[self.ledger.ids(Status.DONE)],
                len(X) + count,
                size,
                prior.terms[:1],
            )
        leading = np.arange(min(len(X) + count, len(prior.terms)))
        if len(X) == 0:
            points = self.proposer.pool(prior.terms[leading], 4 * count)[0][:count]
        else:
            # The posterior variance depends on the points alone.
            data = tail.Data(X, np.zeros((len(X), 1)), np.ones(len(X)), np.full(len(X), 8 * EPS))
            posterior = tail.observe(basis, data, prior)
            # Optimal points confirm the prior that chose them, so a few are left to chance.
            n_blind = int(count * _BLIND_SHARE + self.proposer.rng.random())
            points = reduce_variance(
                prior.terms, leading, posterior, prior.noise, count - n_blind, self.proposer
            )
            blind = self.proposer.pool(prior.terms[:1], 4 * n_blind + 4, points)[0][:n_blind]
            points = np.vstack([points, blind])
        return Proposal(None, points) if len(points) else None
