"""From the results so far to a model: certify a space, then solve."""

from dataclasses import replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from skwls._linalg.threads import threads_for
from skwls._loop import tail
from skwls._loop.certificate import Checked, check, longest_fixed, longest_tuned, truncated
from skwls._loop.settings import Settings
from skwls._loop.state import Fit, State
from skwls._loop.surrogate import Part, Scaling, Surrogate, least_squares, shrunk, standardise
from skwls._loop.warping import second_opinion
from skwls._rows import distinct_rows, find_keys
from skwls._typing import Array
from skwls.bases import Basis
from skwls.runs import Source, Status
from skwls.sampling._proposer import Proposer

# Up to this many outputs get a prior and a noise level each in the final fit.
_SEPARATE_OUTPUTS = 6
# Caps on n N² for the tail. A run that took hours deserves more computing than a row of a table.
STUDY_WORK, _TABLE_WORK = 3e11, 3e10
# The most terms certified when the points were not chosen for that; each costs eigenvalue solves.
_INCIDENTAL_TERMS = 800


class Effort(IntEnum):
    """The rounds of `tail.refine` to spend."""

    QUICK = 0
    STEP = 1
    FINAL = 3


class Fitter:
    """Fits a study's results without changing its state."""

    def __init__(self, basis: Basis, settings: Settings, state: State) -> None:
        self.basis, self.settings, self.state = basis, settings, state
        self.ledger, self.plan, self.base = state.ledger, state.plan, state.base
        self.done = self.ledger.ids(Status.DONE)
        self.designed = state.is_study
        self.size = tail.tail_size(
            basis, len(self.done), STUDY_WORK if self.designed else _TABLE_WORK
        )

    def fit(self, effort: Effort, *, growing: bool = True) -> Fit:
        """Return the model; ``growing`` is False when no more runs are expected."""
        with threads_for(len(self.done)):
            return self._fit(effort, growing)

    def _fit(self, effort: Effort, growing: bool) -> Fit:
        settings, ledger = self.settings, self.ledger
        prior = self.base.trusted_prior if self.base else None
        inflation = self.state.forecasts.inflation(ledger)
        parts: list[Part] = []
        if settings.adaptive:
            planned = self.basis.space_.leading(1) if self.plan.terms is None else self.plan.terms
            prior, parts = self._learn(prior, effort, planned, inflation)
        checked, boosts = self._certify(prior, growing)
        certificate = checked.certificate
        # An ordered space that is certified whole has no tail.
        if (
            settings.tail
            and not settings.adaptive
            and len(certificate.terms) < self.basis.space_.size
        ):
            prior, parts = self._learn(prior, effort, certificate.terms, inflation)
        tabulated = self._is_tabulated(certificate.terms)
        if settings.tail and parts and not tabulated:
            surrogate = shrunk(parts, self._standardised[1], certificate.terms, inflation)
            surrogate = replace(surrogate, errors=self._errors(surrogate, parts))
        else:
            surrogate, inflation = least_squares(checked, ledger.y[certificate.runs]), 1.0
        if tabulated:
            zeros = np.zeros_like(surrogate.errors)
            surrogate = replace(surrogate, spread_scale=zeros, noise_std=zeros, errors=zeros)
        if certificate.refused and settings.on_unstable == "zero":
            zeros = np.zeros_like(surrogate.coef)
            surrogate = replace(surrogate, coef=zeros, errors=np.full(len(zeros), np.inf))
        counts = len(self.done), ledger.n_evals, self.plan.number
        return Fit(certificate, surrogate, prior, boosts, inflation, *counts)

    def _is_tabulated(self, terms: Array) -> bool:
        """Say whether each value of finite inputs was run once, leaving nothing to estimate."""
        space = self.basis.space_
        if space.capped or self.basis.inferred or not len(terms) == len(self.done) == space.size:
            return False
        return len(self._proposer.pool(terms, 100)[0]) == 0

    @cached_property
    def _standardised(self) -> tuple[tail.Data, Scaling]:
        ledger, done = self.ledger, self.done
        return standardise(
            self.basis, ledger.X[done], ledger.y[done], ledger.weight[done], self.designed
        )

    @cached_property
    def _proposer(self) -> Proposer:
        # A fit to given data must not depend on the seed.
        return Proposer(self.basis, self.ledger, np.random.default_rng(0))

    def _learn(
        self, prior: tail.Prior | None, effort: Effort, required: Array, inflation: float
    ) -> tuple[tail.Prior | None, list[Part]]:
        """Return the ranked prior that all outputs share, and the parts of the shrunk fit."""
        basis, (data, scaling) = self.basis, self._standardised
        varying = np.flatnonzero(scaling.scale > 0)
        if len(varying) == 0:
            return prior, []
        singly = effort == Effort.FINAL and self.settings.tail and len(varying) <= _SEPARATE_OUTPUTS
        rounds = Effort.STEP if singly and len(varying) > 1 else effort
        part = Part(*tail.refine(basis, data, prior, rounds, required, self.size))
        prior, parts = part.prior.ranked(), []
        if not singly:
            return prior, [part]
        for column, k in enumerate(varying):
            single = data._replace(y=data.y[:, [column]])
            if len(varying) > 1:
                part = Part(*tail.refine(basis, single, prior, effort, required, self.size))
            if not basis.inferred:
                y, units = self.ledger.y[self.done, k], Scaling(*(p[[k]] for p in scaling))
                part = second_opinion(self._proposer, single, y, units, part, inflation)
            parts.append(part)
        return prior, parts

    def _errors(self, surrogate: Surrogate, parts: list[Part]) -> Array:
        """Estimate the error where the model will be used, which need not be all of the law."""
        data, scaling = self._standardised
        errors, varying = surrogate.errors.copy(), scaling.scale > 0
        if self.basis.inferred and not self.designed:
            # The product of inferred marginals has mass where correlated data never go.
            loo = np.hstack([part.loo() for part in parts])
            errors[varying] = np.sqrt(data.weight @ loo**2 / len(loo))
        elif self._proposer.knows_failures:
            X = self._proposer.draw(surrogate.terms[:1], 1000, safe=True)
            std = np.hypot(surrogate.signal_std(self.basis, X), surrogate.noise_std)
            errors[varying] = np.sqrt(
                np.mean((std[:, varying] / scaling.scale[varying]) ** 2, axis=0)
            )
        return errors

    def _order(self, prior: tail.Prior | None, size: int) -> Array:
        """Return the ``size`` terms to certify first."""
        size = min(size, self.settings.largest(self.basis.space_))
        if not self.settings.adaptive or prior is None:
            return self.basis.space_.leading(size)
        return prior.terms[:size]

    def _certify(self, prior: tail.Prior | None, growing: bool) -> tuple[Checked, Array]:
        """Return the certified space with its sample, and the boosts of that sample."""
        if not self.designed:
            checked = self._certify_table(prior, growing)
        elif self.settings.strategy != "greedy" and self.plan.terms is not None:
            checked = self._certify_drawn(self.plan.terms)
        else:
            return self._certify_greedy(prior)
        return checked, np.ones(len(checked.rows))

    def _certify_table(self, prior: tail.Prior | None, growing: bool) -> Checked:
        """Certify on given data, with the user's weights."""
        settings, space = self.settings, self.basis.space_
        weight = self.ledger.weight[self.done]
        sample = self.done, np.sqrt(weight / weight.mean())
        if not (growing or settings.adaptive) and settings.names_a_space(space):
            terms = space.leading(settings.largest(space))
            if len(terms) > len(self.done) and settings.on_unstable in ("truncate", "raise"):
                # The Gramian is singular, so it need not be formed.
                part = longest_fixed(self.basis, self.ledger, terms, *sample, settings.delta)
                return part._replace(
                    certificate=replace(part.certificate, refused=(len(terms), 1.0))
                )
            return self._enforce(check(self.basis, self.ledger, terms, *sample))
        terms = self._order(prior, min(len(self.done), 5000))
        return longest_fixed(self.basis, self.ledger, terms, *sample, settings.delta)

    def _certify_drawn(self, terms: Array) -> Checked:
        """Certify on the sample of one of the paper's algorithms."""
        basis, ledger, delta = self.basis, self.ledger, self.settings.delta
        status = ledger.status[self.plan.runs]
        runs = self.plan.runs[status == Status.DONE]
        if len(runs) + np.count_nonzero(status == Status.FAILED) < len(status) or not len(runs):
            # Part of a sample is not distributed as μ, so the last whole one stands.
            if self.base is not None:
                old = self.base.certificate
                checked = check(basis, ledger, old.terms, old.runs, old.roots)
                return checked._replace(certificate=old)
            return truncated(check(basis, ledger, terms, self.done), delta)
        # Runs of unknown origin join the sample as long as they do not break the rule.
        brought = self.done[ledger.source[self.done] != Source.ASKED]
        if len(brought := np.setdiff1d(brought, runs)):
            checked = check(basis, ledger, terms, np.concatenate([brought, runs]))
            if checked.certificate.ends.deviation <= delta:
                return checked
        return self._enforce(check(basis, ledger, terms, runs))

    def _certify_greedy(self, prior: tail.Prior | None) -> tuple[Checked, Array]:
        """Certify on all results, with tuned weights."""
        basis, ledger, plan, base, done = self.basis, self.ledger, self.plan, self.base, self.done
        guess = len(done) // 3 if base is None else base.n_certified * len(done) // base.n_done + 1
        if plan.terms is not None and plan.boosts is not None:
            boosts = boosts_of(done, plan.runs, plan.boosts)
            if (ledger.status[plan.runs] == Status.DONE).all():
                checked = check(basis, ledger, plan.terms, done, boosts=boosts)
                if checked.certificate.ends.deviation <= self.settings.delta:
                    return checked, boosts
            terms = distinct_rows(self._order(prior, len(done)), plan.terms)
            terms = terms[: self.settings.largest(basis.space_)]
            guess = guess if base is None else base.n_certified
        else:
            boosts = (
                boosts_of(done, base.certificate.runs, base.boosts) if base else np.ones(len(done))
            )
            terms = self._order(prior, _INCIDENTAL_TERMS)
        return longest_tuned(basis, ledger, terms, done, boosts, self.settings.delta, guess)

    def _enforce(self, checked: Checked) -> Checked:
        """Apply ``on_unstable`` to a space that was asked for."""
        certificate, delta = checked.certificate, self.settings.delta
        if certificate.ends.deviation <= delta:
            return checked
        refused = len(certificate.terms), certificate.ends.deviation
        checked = checked._replace(certificate=replace(certificate, refused=refused))
        return (
            checked if self.settings.on_unstable in ("warn", "zero") else truncated(checked, delta)
        )


def boosts_of(runs: Array, known_runs: Array, known_boosts: Array) -> Array:
    """Return the boost of each run, or 1 where it has none yet."""
    return np.append(known_boosts, 1.0)[find_keys(runs, known_runs)]
