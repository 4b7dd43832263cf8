"""From a linear fit and its results to a blend."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from skwls._fit.dependence import dependent_pairs
from skwls._fit.ensemble import weighing
from skwls._fit.ensemble.blend import Blend, Case, Team, combined_std, gathered
from skwls._fit.ensemble.contest import EXACT, Contest
from skwls._fit.ensemble.coordinates import Coordinates, indicators
from skwls._fit.ensemble.forms import PLAIN, Form, Lineup
from skwls._fit.ensemble.locality import Locality, nearness, spacing
from skwls._fit.ensemble.member import Member
from skwls._fit.ensemble.training import Entry, Trainer, spread_rows
from skwls._fit.estimate import like_the_rows
from skwls._fit.expansion import Expansion
from skwls._fit.explanation import Explanation
from skwls._fit.folds import Folds
from skwls._fit.gaps import between_levels
from skwls._fit.integration import even_points
from skwls._fit.model import LINEAR
from skwls._fit.region import Region
from skwls._fit.results import Results
from skwls._fit.scaling import Scaling, size_of
from skwls._fit.shrunk import Part
from skwls._typing import Array
from skwls.bases import Basis

# With fewer results, no member can be told from another: at chosen points, and at given ones.
_LEAST_CHOSEN, _LEAST_GIVEN = 10, 20
# Folds overrule a member's own residuals where they are more than this many times as large.
_LUCK = 1.25
# Few residuals are small by chance, so their variance is raised by this many over their number.
_FEW_ROWS = 8.0
# The points that stand for the input law: enough to know an error to a few percent.
_N_DRAWS = 1024
# Learning from one fit to the next: steps for a kernel, and rounds for an expansion.
_STEPS, _ROUNDS = 8, 1
# The rounds for an expansion that is to be used.
_FINAL_ROUNDS = 2
# Without a goal, an entry whose residuals are this many times those of the best gets no weight.
_OUT = 30.0
# In a final fit, each category of the weightiest such input gets members of its own, if there are
# at most this many and each has this many results.
_MOST_CASES, _LEAST_PER_CASE = 6, 12
# Distances weigh each input by this power of its share of the variance plus this floor.
_RELEVANCE_POWER, _LEAST_SHARE = 0.25, 1e-3
# The most inputs that distances include, and the most runs among which the law is shared out.
_MOST_INPUTS, _MOST_RUNS = 50, 3000
# A draw from the law goes to the runs by this power of their squared distance.
_SHARING_POWER = 4.0


def can_blend(basis: Basis, results: Results, designed: bool) -> bool:
    """Say whether there are enough results to weigh members by.

    Only the expansion's prior knows how little it knows of a category without any.
    """
    is_whole = all(
        len(np.unique(results.X[:, j])) == len(values) for j, values in basis._categories
    )
    return is_whole and len(results) >= (_LEAST_CHOSEN if designed else _LEAST_GIVEN)


class Linear(NamedTuple):
    """The linear expansion, and what it was made from if it is a shrunk fit."""

    model: Expansion
    explanation: Explanation | None = None
    parts: list[Part] | None = None


@dataclass
class Blender:
    """Fits other forms beside the linear expansion, and weighs them all.

    Attributes
    ----------
    linear : Linear
    results : Results
    region : Region
        Where the error counts.
    designed : bool
        Whether points were chosen, and so do not follow the input law.
    in_bulk : bool
        Whether far tails are left out.
    searching : bool
        Whether to try new forms.
    final : bool
        Whether no more runs are expected.
    folding : bool
        Whether to test members by folds, for want of forecasts.
    last : dict
        By first output: the team of an earlier fit, and its lineup.
    inflation : float
        The factor that forecasts put on the variance of the blend.
    separate : int
        Up to this many outputs have members of their own.
    """

    linear: Linear
    results: Results
    region: Region
    designed: bool
    in_bulk: bool
    searching: bool
    final: bool
    folding: bool
    last: dict[int, tuple[Team, Lineup]]
    inflation: float
    separate: int

    def blend(self) -> tuple[Blend, tuple[Lineup, ...]]:
        """Return the blend, and what the next one starts from."""
        linear, results = self.linear.model, self.results
        varies = Scaling.of(results.y, np.sqrt(results.weight)).scale > 0
        varying = np.flatnonzero(varies & np.ptp(results.X, axis=0).any())
        groups = varying[:, None] if len(varying) <= self.separate else [varying]
        teams, by_case, lineups, errors = [], [], [], linear.errors.copy()
        for outputs in groups:
            if found := self._teams(outputs):
                own, lineup, errors[outputs] = found
                teams += own if lineup else []
                by_case += [] if lineup else own
                lineups += [lineup] if lineup else []
        teams += by_case
        alone = np.setdiff1d(np.arange(len(errors)), [k for team in teams for k in team.outputs])
        teams += [Team.lone(linear, alone)] if len(alone) else []
        return Blend(linear, tuple(teams), errors, between_levels(linear.gaps)), tuple(lineups)

    @cached_property
    def _draws(self) -> Array:
        return even_points(self.region.basis, _N_DRAWS)

    @cached_property
    def _is_tangled(self) -> bool:
        """Whether the inferred marginals together have mass where such rows never go."""
        is_table = self.region.basis.inferred and not self.designed
        return is_table and bool(dependent_pairs(self.results.X, self.results.weight))

    @cached_property
    def _quadrature(self) -> tuple[Array, Array]:
        """Weighted points for the error, which include the thin parts where it is large."""
        if self.region.basis.inferred and not self.designed:
            return like_the_rows(self.results, np.random.default_rng(0))
        terms = self.linear.model.basis.indices_[: min(len(self.results) // 4 + 1, _N_DRAWS)]
        return self.region.quadrature(terms, _N_DRAWS // 2, np.random.default_rng(0))

    def _teams(self, outputs: Array) -> tuple[list[Team], Lineup | None, Array] | None:
        """Return one team with its lineup, or a team per category; and the outputs' errors."""
        results, basis = replace(self.results, y=self.results.y[:, outputs]), self.region.basis
        trainer = Trainer(basis, results, results.weight, self._draws, self.designed, self.in_bulk)
        ranking, metric = self._metric(trainer, outputs)
        if results.focus is not None:
            trainer = replace(trainer, mass=results.weight * results.focus)
        elif self.designed:
            trainer = replace(trainer, mass=results.weight * self._mass(metric))
        entries = self._standing(trainer, outputs)
        if self.searching or int(outputs[0]) not in self.last:
            entries = Contest(trainer, entries, ranking, self.final).run()
        if not entries:
            return None
        teams, residuals = [], np.zeros(results.y.shape)
        cases: Sequence[Case | None] = self._cases(ranking)
        for case in cases or [None]:
            rows, own, rivals = np.ones(len(results), bool), trainer, entries
            if case is not None:
                own = trainer.only(rows := case.holds(results.X))
                rivals = self._rivals(
                    own, entries, rows, ranking[ranking % results.X.shape[1] != case.input]
                )
            team, forms, residuals[rows] = self._team(outputs, own, rivals, metric, case)
            teams.append(team)
        lineup = None if case else Lineup(outputs, forms)
        return teams, lineup, self._errors(trainer, teams, residuals)

    def _cases(self, ranking: Array) -> list[Case]:
        """Return the categories that are to have teams of their own."""
        basis, X, (draws, weights) = self.region.basis, self.results.X, self._quadrature
        for j in dict.fromkeys((ranking % X.shape[1]).tolist() if self.final else ()):
            values = basis._coding.categories.get(j, ())
            counts = np.bincount(X[:, j].astype(int), minlength=len(values)) if values else [0]
            if len(values) <= _MOST_CASES and min(counts) >= _LEAST_PER_CASE:
                shares = np.bincount(np.rint(draws[:, j]).astype(int), weights, len(values))
                labels = (f"{basis.input_names_[j]} = {value}" for value in values)
                return [
                    Case(j, *each)
                    for each in zip(range(len(values)), shares.tolist(), labels, strict=True)
                ]
        return []

    def _rivals(
        self, trainer: Trainer, entries: list[Entry], rows: Array, ranking: Array
    ) -> list[Entry]:
        """Return entries as they do on the rows of one category, and those fitted to it alone."""
        shared = [
            e._replace(
                residuals=e.residuals[rows], std=e.std[rows], misfit=trainer.size(e.residuals[rows])
            )
            for e in entries
        ]
        if not (len(ranking) and np.ptp(trainer.results.y, axis=0).all()):
            return shared
        inputs = np.unique(ranking[:_MOST_INPUTS] % trainer.results.X.shape[1])
        plain = trainer.train(Form("polynomials", columns=inputs), _FINAL_ROUNDS)
        alone = Contest(trainer, [plain] if plain else [], ranking, final=True).run()
        return shared + [
            e._replace(member=replace(e.member, form=f"own {e.member.form}")) for e in alone
        ]

    def _team(
        self,
        outputs: Array,
        trainer: Trainer,
        entries: list[Entry],
        metric: Coordinates,
        case: Case | None,
    ) -> tuple[Team, tuple[Form, ...], Array]:
        """Return the best of some entries as a team, with their forms and its honest residuals."""
        results, (draws, mass) = trainer.results, self._quadrature
        at = case.holds(draws) if case else np.ones(len(draws), bool)
        law = (draws[at], mass[at]) if at.any() else (results.X, trainer.mass)
        entries, residuals, weights = self._weighed(trainer, entries, law)
        own = np.array([size_of(r, trainer.mass) for r in residuals]) / trainer.scale
        blended = np.tensordot(weights, residuals, 1)
        plain = np.array([entry.residuals for entry in entries])
        std = combined_std(
            weights,
            np.array([entry.std for entry in entries]),
            plain - np.tensordot(weights, plain, 1),
        )
        squares = (blended / np.where(std > 0, std, np.inf)).clip(-1e30, 1e30) ** 2
        levels = squares.mean(axis=0) + 1e-12
        locality = Locality.of(metric, results.X, (squares / levels).mean(axis=1))
        levels *= 1 + self.folding * _FEW_ROWS / len(results)
        members = tuple(entry.member for entry in entries)
        scales = np.sqrt([levels * self.inflation, levels])
        team = Team(outputs, members, weights, own, locality, scales, case)
        return team, tuple(entry.form for entry in entries), blended

    def _metric(self, trainer: Trainer, outputs: Array) -> tuple[Array, Coordinates]:
        """Return the inputs that vary, the weightiest first, and coordinates for distances."""
        linear, d = self.linear.model.linear, self.results.X.shape[1]
        shares = np.ones(d)
        if len(linear.basis.space_.axes) == d:
            squares = np.mean((linear.coef[outputs, 1:] / trainer.scale[:, None]) ** 2, axis=0)
            shares = squares @ (linear.basis.indices_[1:] > 0)
        ranking = np.argsort(-shares, kind="stable")
        ranking = ranking[np.ptp(self.results.X, axis=0)[ranking] > 0]
        ranking = indicators(ranking, trainer.basis._coding.categories, d)
        even = trainer.coordinates(np.sort(ranking[:_MOST_INPUTS])).widened(1.0)
        relevance = (
            shares[even.columns] / (shares.max() or 1.0) + _LEAST_SHARE
        ) ** _RELEVANCE_POWER
        return ranking, even._replace(scale=even.scale / relevance, limits=even.limits * relevance)

    def _mass(self, metric: Coordinates) -> Array:
        """Return how much of the input law lies near each run."""
        points, (draws, weights) = metric(self.results.X), self._quadrature
        softness = spacing(points[spread_rows(len(points), _MOST_RUNS)])[1]
        say = nearness(cdist(metric(draws), points, "sqeuclidean"), softness, _SHARING_POWER)
        return (weights / say.sum(axis=1)) @ say + 1e-12

    def _standing(self, trainer: Trainer, outputs: Array) -> list[Entry]:
        """Return the linear expansion and the last fit's members as entries."""
        first = self._linear_entry(trainer, outputs)
        entries = [first] if first else []
        _, lineup = self.last.get(int(outputs[0]), (None, None))
        if lineup is None or not np.array_equal(lineup.outputs, outputs):
            return entries
        for form in lineup.forms:
            if (form.core, form.power) != ("own", PLAIN) and not (first and first.misfit <= EXACT):
                heir = trainer.train(form, _STEPS if form.core == "kernel" else _ROUNDS)
                entries += [heir] if heir else []
        return entries

    def _linear_entry(self, trainer: Trainer, outputs: Array) -> Entry | None:
        model, explanation, parts = self.linear
        if explanation is None or parts is None:
            return trainer.train(Form("own"), _FINAL_ROUNDS)
        place = int(np.count_nonzero(explanation.scaling.scale[: outputs[0]]))
        part = parts[min(place, len(parts) - 1)]
        form = Form("own", start=part.prior.ranked(), stiff=part.stiff)
        residuals, std = (
            f(parts)[:, outputs] for f in (explanation.residuals, explanation.loo_std)
        )
        member = Member(LINEAR, model.only(outputs))
        return Entry(form, member, residuals, std, trainer.size(residuals))

    def _weighed(
        self,
        trainer: Trainer,
        entries: list[Entry],
        law: tuple[Array, Array],
    ) -> tuple[list[Entry], Array, Array]:
        """Return the entries that earn a weight, their honest residuals, and their weights."""
        best = min(entry.misfit for entry in entries)
        # Of two entries of one form, the second adds time and next to nothing else.
        ranked = sorted(entries, key=lambda entry: -entry.misfit)
        entries = list({entry.member.form: entry for entry in ranked}.values())
        # The plainest two stay in, since the others' residuals may turn out to be flattery.
        plainest = (LINEAR, "mean") if self.folding else ()
        # With a goal none is dropped: the best at the threshold may be lost everywhere else.
        if trainer.results.focus is None:
            entries = [e for e in entries if e.misfit <= _OUT * best or e.member.form in plainest]
        residuals = np.array([weighing.corrected(entry) for entry in entries])
        factors = np.ones((len(entries), 1, 1))
        if not self._is_tangled:
            factors = np.array([[weighing.foreseen(e, trainer, *law)] for e in entries])
        weights = weighing.best_weights(trainer, own := residuals * factors)
        if self.folding and (folds := Folds.of(trainer.results)):
            chosen = np.flatnonzero(weights + [e.member.form in plainest for e in entries])
            for i in chosen:
                if (tested := weighing.cross_validated(trainer, entries[i], folds)) is not None:
                    own[i] *= max(
                        trainer.size(tested) / (_LUCK * trainer.size(residuals[i]) + EXACT), 1
                    )
                    residuals[i] = tested
            tests = own[chosen], (residuals * factors)[chosen]
            weights[chosen] = weighing.best_weights(trainer, *tests)
        kept = np.flatnonzero(weights)
        return [entries[i] for i in kept], residuals[kept], weights[kept]

    def _errors(self, trainer: Trainer, teams: list[Team], residuals: Array) -> Array:
        """Return the relative error of each output that these teams predict."""
        (X, weights), k, outputs = self._quadrature, self.results.y.shape[1], teams[0].outputs
        bars = gathered(teams, X, k, lambda team, X: np.hypot(*team.uncertainty(X)))[:, outputs]
        # Under a link, a bar far out can be astronomical, and would be all of the average.
        error = size_of(np.minimum(bars, np.ptp(trainer.results.y, axis=0)), weights)
        if self.region.basis.inferred:
            tested = size_of(residuals, trainer.mass)
            return (tested if self._is_tangled else np.maximum(error, tested)) / trainer.scale
        spread = Scaling.of(gathered(teams, X, k, Team.predict)[:, outputs], np.sqrt(weights)).scale
        return error / np.maximum(np.hypot(spread, error), np.finfo(float).tiny)
