"""From the linear expansion and its results to a blend."""

from dataclasses import replace
from typing import Any

import numpy as np

from skwls._fit.ensemble.calibration import Calibrated, Calibration
from skwls._fit.ensemble.learners.polynomials import PolynomialLearner
from skwls._fit.ensemble.search import HOPELESS_FACTOR, KERNEL_INPUTS, Search
from skwls._fit.ensemble.stacking import after_folds, stack
from skwls._fit.learner import Fitted, Learner, Starts
from skwls._fit.region import Region
from skwls._fit.results import Results
from skwls._fit.shrinkage.assembly import leave_one_out
from skwls._fit.shrinkage.learner import ExpansionLearner
from skwls._fit.shrinkage.problem import ShrunkFit
from skwls._fit.shrinkage.restarts import EXACT
from skwls._fit.stage import Effort, Stage
from skwls._fit.validation.error import Quadrature, estimate_errors
from skwls._fit.validation.folds import groups_of, is_grouped
from skwls._fit.validation.forecasts import USUAL_FACTOR
from skwls._linalg.scaling import Scaling, ratio, rms
from skwls._models import (
    LINEAR,
    Blend,
    Case,
    Coordinates,
    Expansion,
    Member,
    Stack,
    between_levels,
    indicators,
)
from skwls._typing import Array

# With fewer results than this at chosen points, no member can be told from another.
_LEAST_CHOSEN = 10
# A study with a goal gets a blend from this many results on, since averaged kernels choose its
# early runs better than the expansion alone does.
_LEAST_FOR_GOAL = 6
# Given rows are less informative, so there must be this many.
_LEAST_GIVEN = 20
# Derivatives count as rows too, and a guide may help from the start. But members are compared on
# this many whole runs at least.
LEAST_FOR_BLEND = 5
# New members are sought in a final fit, and each time that the results have grown by this factor.
SEARCH_GROWTH = 2.85
# The runs of a goal keep reaching new places, so then the factor is this.
_GOAL_SEARCH_GROWTH = 1.45
# Up to this many results, a final fit tests its members by folds even if a study chose the points.
# An expansion with a learned prior can then have residuals that are a tenth of its error.
_MOST_FOR_FOLDS = 60
# Errors are averaged over this many points, which gives them to a few percent.
_N_POINTS = 512
# In a final fit, each category of an input gets a stack of its own if there are at most this many.
_MOST_CASES = 6
# Each of them must also have this many results.
_LEAST_PER_CASE = 20
# Distances between runs weigh each input by (its share of the variance + f)ᵖ. This is p.
_RELEVANCE_POWER = 0.25
# This is f, which keeps an input from dropping out altogether.
_LEAST_SHARE = 1e-3
# Two-valued results have a step between the rows unless the expansion's relative error is under
# this, as it is if they depend on a category alone.
_STEP_ERROR = 0.01


def can_blend(results: Results, stage: Stage) -> bool:
    """Say whether there are enough results to weigh members by.

    Every category needs some, since only the expansion knows how little it knows of an unseen one.
    A goal's runs may never reach a poor category, so it does not wait for that.
    """
    if results.importance is not None:
        return len(results) >= _LEAST_FOR_GOAL
    if results.guide:
        return len(results) >= LEAST_FOR_BLEND
    is_whole = all(len(np.unique(results.X[:, j])) == len(v) for j, v in stage.basis._categories)
    is_enough = results.n_rows >= (_LEAST_CHOSEN if stage.designed else _LEAST_GIVEN)
    return is_whole and is_enough and len(results) >= LEAST_FOR_BLEND


class BlendBuilder:
    """Fits other members beside the ``linear`` expansion, and stacks them all.

    The error counts within the ``region``.
    """

    def __init__(self, results: Results, stage: Stage, linear: Expansion, region: Region) -> None:
        self.results, self.linear = results, linear
        self.stage = replace(stage, _inputs=stage.inputs(results))
        growth = SEARCH_GROWTH if results.importance is None else _GOAL_SEARCH_GROWTH
        self.searches = stage.is_due(results, growth)
        self.uses_folds = stage.lacks_forecasts(results) and (self.searches or not stage.designed)
        is_small = len(results) <= _MOST_FOR_FOLDS and results.importance is None
        self.uses_folds |= stage.is_final and is_small and not stage.members
        is_table, rng = stage.basis.inferred and not stage.designed, np.random.default_rng(0)
        self.law = Quadrature.of(results, region, linear, _N_POINTS, rng, is_table=is_table)

    def build(self, fits: list[ShrunkFit], last: Starts) -> tuple[Blend, Starts]:
        """Return the blend, and what the next one starts from.

        ``fits`` are those of which the linear expansion is made, if it is a shrunk fit.
        """
        linear, results = self.linear, self.results
        varies = Scaling.of(results.y, np.sqrt(results.weight)).scale > 0
        varying = np.flatnonzero(varies & np.ptp(results.X, axis=0).any())
        starts: Starts = {}
        stacks, held_out = [], np.zeros(len(varies))
        for outputs in varying[:, None] if len(varying) <= self.stage.n_separate else [varying]:
            own, key = results.of_outputs(outputs), tuple(outputs.tolist())
            if own.importance is not None:
                own = replace(own, mass=own.weight * own.importance)
            ranking, metric = self._relevance(own, outputs)
            candidates = self._updated(own, outputs, fits, last.get(key, []))
            if tested := (self.stage.members or {}).get(key):
                candidates += self._refitted(own, tested)
            elif self.searches or key not in last:
                candidates = Search(own, self.stage, candidates, ranking).run()
            residuals = np.zeros(own.y.shape)
            for case in self.cases(ranking) if candidates else ():
                rows = case.holds(own.X) if case else np.ones(len(own), bool)
                tried = self._for_case(own, candidates, ranking, case) if case else candidates
                made = self._stacked(outputs, own.only(rows), tried, metric, case)
                found, members, residuals[rows] = made
                stacks.append(found)
                if not case:
                    starts[key] = _starts(members, candidates)
            held_out[outputs] = rms(residuals, own.mass)
        alone = np.setdiff1d(range(len(varies)), [k for s in stacks for k in s.likely.outputs])
        if len(alone):
            rest = linear.only(alone)
            plain = Stack(alone, (Member(LINEAR, rest),), np.ones(1), rest.errors[None])
            stacks.append(Calibrated(plain, plain))
        likely, widened = zip(*stacks, strict=True)
        blend = Blend(linear, likely, linear.errors, between_levels(linear.gaps))
        # Residuals describe the input law only if that was inferred from the same rows.
        errors = estimate_errors(blend, results, self.law, held_out * self.stage.basis.inferred)
        errors = np.maximum(errors, _least_errors(results) * (linear.errors > _STEP_ERROR))
        errors[alone] = linear.errors[alone]
        return replace(blend, stacks=widened, errors=errors), starts

    def _relevance(self, results: Results, outputs: Array) -> tuple[Array, Coordinates]:
        """Return the columns that vary, by their importance, and coordinates for distances."""
        linear, d = self.linear.linear, results.X.shape[1]
        shares = np.ones(d)
        if len(linear.basis.space_.axes) == d:
            squares = np.mean((linear.coef[outputs, 1:] / results.scale[:, None]) ** 2, axis=0)
            shares = squares @ (linear.basis.indices_[1:] > 0)
        ranking = np.argsort(-shares, kind="stable")
        ranking = ranking[np.ptp(results.X, axis=0)[ranking] > 0]
        ranking = indicators(ranking, self.stage.basis._coding.categories, d)
        even = self.stage.inputs(results).coordinates(np.sort(ranking[:KERNEL_INPUTS])).widened(1.0)
        factor = (shares[even.columns] / (shares.max() or 1.0) + _LEAST_SHARE) ** _RELEVANCE_POWER
        return ranking, even._replace(scale=even.scale / factor, limits=even.limits * factor)

    def _updated(
        self,
        results: Results,
        outputs: Array,
        fits: list[ShrunkFit],
        last: list[tuple[Learner, Any]],
    ) -> list[Fitted]:
        """Return the linear expansion as a candidate, and the last members brought up to date."""
        if fits:
            fit = next((fit for fit in fits if outputs[0] in fit.problem.outputs), fits[-1])
            residuals, std = leave_one_out(fits)[..., outputs]
            learner = ExpansionLearner(noisy=fit.noisy, restarts=True)
            member = Member(LINEAR, self.linear.only(outputs))
            error = results.relative_error(residuals)
            first: Fitted | None
            first = Fitted(learner, member, residuals, std, fit.prior.ranked(), error=error)
            first = first._replace(rows_per_run=fit.problem.data.n_rows / len(results))
        else:
            first = ExpansionLearner().fit(results, replace(self.stage, effort=Effort.FINAL))
        if first and first.error <= EXACT:
            return [first]
        quick, plain = replace(self.stage, effort=Effort.QUICK), ExpansionLearner().name(None)
        others = [
            each.fit(results, quick, start) for each, start in last if each.name(start) != plain
        ]
        return [fitted for fitted in (first, *others) if fitted]

    def _refitted(self, results: Results, members: list[tuple[Learner, Any]]) -> list[Fitted]:
        """Return members of the same kinds as these, which owe nothing else to them."""
        stage, plain = replace(self.stage, effort=Effort.STEP), ExpansionLearner().name(None)
        others = [each.refit(results, stage, s) for each, s in members if each.name(s) != plain]
        return [fitted for fitted in others if fitted]

    def cases(self, ranking: Array) -> list[Case | None]:
        """Return the categories that get stacks of their own, or else None for all points."""
        basis, X, (draws, weights, _) = self.stage.basis, self.results.X, self.law
        for j in dict.fromkeys((ranking % X.shape[1]).tolist() if self.stage.is_final else ()):
            values = basis._coding.categories.get(j, ())
            counts = np.bincount(X[:, j].astype(int), minlength=len(values)) if values else [0]
            if len(values) <= _MOST_CASES and min(counts) >= _LEAST_PER_CASE:
                shares = np.bincount(np.rint(draws[:, j]).astype(int), weights, len(values))
                name = basis.input_names_[j]
                return [Case(j, c, float(shares[c]), f"{name} = {v}") for c, v in enumerate(values)]
        return [None]

    def _for_case(
        self, results: Results, candidates: list[Fitted], ranking: Array, case: Case
    ) -> list[Fitted]:
        """Return the candidates as they do on one category, and others fitted to it alone."""
        results = results.only(rows := case.holds(results.X))
        shared = [f._replace(residuals=f.residuals[rows], std=f.std[rows]) for f in candidates]
        shared = [f._replace(error=results.relative_error(f.residuals)) for f in shared]
        d = results.X.shape[1]
        ranking = ranking[ranking % d != case.input]
        if not (len(ranking) and np.ptp(results.y, axis=0).all()):
            return shared
        learner = PolynomialLearner(columns=np.unique(ranking[:KERNEL_INPUTS] % d))
        plain = learner.fit(results, self.stage)
        alone = Search(results, self.stage, [plain] if plain else [], ranking).run()
        return shared + [
            f._replace(model=replace(f.model, form=f"own {f.model.form}")) for f in alone
        ]

    def _stacked(
        self,
        outputs: Array,
        results: Results,
        candidates: list[Fitted],
        metric: Coordinates,
        case: Case | None,
    ) -> tuple[Calibrated, list[Fitted], Array]:
        """Return a stack of the best candidates, those candidates, and the stack's residuals."""
        X, mass, misleading = self.law
        at = case.holds(X) if case else np.ones(len(X), bool)
        law = Quadrature(X[at], mass[at], misleading)
        law = law if at.any() else Quadrature(results.X, results.mass, misleading)
        grouped = self.uses_folds and is_grouped(groups := groups_of(results.X))
        # A few held-out groups are a poor guide to which member is best. So for rows in groups, the
        # folds have no say in the weights, and only measure the error of the chosen members.
        weigh_by_folds = self.uses_folds and not grouped
        members, residuals, weights = stack(candidates, results, self.stage, law, weigh_by_folds)
        if grouped:
            for i, member in enumerate(members):
                residuals[i] = after_folds(residuals[i], member, results, self.stage)
        errors = np.array([rms(own, results.mass) for own in residuals]) / results.scale
        blended = np.tensordot(weights, residuals, 1)
        found = Stack(outputs, tuple(f.model for f in members), weights, errors, case=case)
        # The residuals were enlarged already, so forecasts count only beyond their usual factor.
        factor = self.stage.variance_factor / USUAL_FACTOR
        calibration = Calibration(found, members, blended, results, metric)
        if grouped:
            return calibration.for_groups(factor, groups.max() + 1, law), members, blended
        found = calibration.for_rows(factor)
        return Calibrated(found, found), members, blended


def _starts(members: list[Fitted], candidates: list[Fitted]) -> list[tuple[Learner, Any]]:
    """Return the members' warm starts, and that of averaged kernels which may yet win weight."""
    worst = HOPELESS_FACTOR * min(fitted.error for fitted in members)
    spare = [f for f in candidates if f.learner.is_averaged and f.error <= worst]
    spare = [] if any(fitted.learner.is_averaged for fitted in members) else spare
    return [(fitted.learner, fitted.start) for fitted in members + spare]


def _least_errors(results: Results) -> Array:
    """Return the least relative error that n results with only two values can vouch for.

    A member can part such rows without a single mistake, wherever the step lies between them. By
    Laplace's rule of succession, a new row then lands on the wrong side with probability 1/(n + 2).
    """
    y = results.y
    is_step = np.all((y == y.min(axis=0)) | (y == y.max(axis=0)), axis=0)
    return is_step * ratio(np.ptp(y, axis=0), rms(y - y.mean(axis=0))) / np.sqrt(len(y) + 2)
