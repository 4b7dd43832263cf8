"""The best design, as the goal of a study."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skwls._coding import plain
from skwls._fit import Fit, Region
from skwls._messages import Message, probability_text
from skwls._models import Neighbours
from skwls._rows import first_occurrences, row_keys
from skwls._typing import Array
from skwls._validation import check_choice, position
from skwls.bases._laws._description import is_number
from skwls.sampling._goal.base import Goal
from skwls.sampling._goal.optimum.designs import Designs, RobustDesigns
from skwls.sampling._goal.optimum.domain import Domain
from skwls.sampling._goal.optimum.improvement import improving_points
from skwls.sampling._goal.optimum.limits import checked_limits, on_link_scale
from skwls.sampling._goal.optimum.problem import Attitude, Limit, Problem
from skwls.sampling._goal.optimum.recommendation import Recommendation
from skwls.sampling._goal.optimum.robust import robust_points
from skwls.sampling._goal.optimum.search import Budget, Search
from skwls.sampling._goal.questions import WIDTH
from skwls.sampling._proposer import Proposer
from skwls.sampling._state import State

# Runs are aimed once there are two results per input, or this many more than there are inputs ...
_FIRST_EXTRA = 6
# ... and at least this many.
_FIRST_RESULTS = 6
# A step adds one run, or this share of the runs so far.
_STEP_SHARE = 0.04
# A study does not stop at `tol` with fewer results per input than this ...
_LEAST_PER_INPUT = 8
# ... unless it has this many in all.
_ENOUGH_RESULTS = 100
# The work of the search for a recommendation, if every input is set and if some vary.
_BUDGETS = {False: Budget(2000, 5, 4, 60), True: Budget(96, 2, 2, 15, 4)}
# The draws on which a risk rests: for a recommendation, and for the choice of points.
_N_DRAWS = 2**13
_N_QUICK_DRAWS = 2**10
# A design's odds of success are averaged over this many draws of the inputs that vary.
_N_ODDS_DRAWS = 8
# The outputs are scaled by their values at this many points.
_N_TYPICAL = 256
# The least risk that the draws can resolve.
_LEAST_RISK = 1e-6


@dataclass(frozen=True)
class Optimum(Goal):
    """The design with the least output, or the greatest, that keeps other outputs within limits.

    It is the question for `inspection.optimum`. As the goal of an `ActiveSampler`, it sends the
    runs where they most improve that answer. ``tol`` then bounds how much better another design
    may still be, as a share of the objective's standard deviation.

    Parameters
    ----------
    output : str or number, default=None
        The name or position of the objective. It is needed if several outputs have no limit.
    maximize : bool, default=False
        Whether more is better.
    limits : dict, default=None
        A pair ``(low, high)`` for each output that has a limit, with None for an open end.
    choose : list, default=None
        The inputs that you set; by default all. The others vary by their laws, and the objective is
        its mean over them.
    risk : float, default=0.01
        The probability with which some limit may be missed, whether because inputs vary, because
        runs are noisy or because the model errs.

    Examples
    --------
    >>> goal = Optimum("mass", limits={"stress": (None, 250)}, choose=["width"], risk=0.001)
    """

    output: Any = None
    maximize: bool = False
    limits: dict[Any, tuple[float | None, float | None]] | None = field(default=None, hash=False)
    choose: tuple[Any, ...] | None = None
    risk: float = 0.01

    def __init__(
        self,
        output: Any = None,
        *,
        maximize: bool = False,
        limits: Mapping[Any, Any] | None = None,
        choose: Any = None,
        risk: float = 0.01,
    ) -> None:
        check_choice("maximize", maximize, (True, False))
        if not (is_number(risk) and _LEAST_RISK <= risk <= 0.5):
            raise ValueError(
                f"risk must be a probability from {_LEAST_RISK:g} to 0.5, such as 0.01 for once in "
                f"a hundred; got {risk!r:.80}."
            )
        if choose is not None:
            is_one = isinstance(choose, str) or not np.iterable(choose)
            if not (choose := tuple(map(plain, [choose] if is_one else choose))):
                raise ValueError("choose is empty. List the inputs that you set, or leave it out.")
        self.__dict__.update(
            output=plain(output),
            maximize=bool(maximize),
            limits=checked_limits(limits),
            choose=choose,
            risk=float(risk),
        )

    def arguments(self) -> dict[str, Any]:
        """Return the fields, with the limits as pairs, since an output's label may be a number."""
        return vars(self) | {"limits": self.limits and list(self.limits.items())}

    def step_size(self, n_runs: int) -> int:
        """Return fewer points than for other goals if every input is set."""
        return super().step_size(n_runs) if self.choose else max(int(_STEP_SHARE * n_runs), 1)

    def propose(self, state: State, n: int, proposer: Proposer) -> Array:
        """Return the points that most improve the answer, once the model can tell where."""
        runs, base, d = state.runs, state.base, state.basis.n_features_in_
        assert base is not None
        places = self._places(state)
        is_known = np.isfinite(base.model.errors[places]).all() and state.varies()[places].any()
        if base.n_results < max(_FIRST_RESULTS, min(2 * d, d + _FIRST_EXTRA)) or not is_known:
            return runs.X[:0]
        search = self._search(state, base, proposer.region, proposer.rng, _N_QUICK_DRAWS)
        done, waiting = runs.X[runs.done], runs.X[runs.open]
        if isinstance(search.designs, RobustDesigns):
            X = robust_points(search, done, waiting, n, proposer)
            if search.domain.is_listed:
                # Only the points of a cloud can be run, so the nearest ones stand in.
                pool = proposer.pool(state.basis.space_.leading(1), len(search.domain.typical))[0]
                X = (
                    pool[Neighbours(pool, pool, X).nearest(X)[:, 0]]
                    if len(pool) and len(X)
                    else X[:0]
                )
        else:
            X = improving_points(search, done, waiting, n, proposer)
        return X[first_occurrences(row_keys(X))]

    def recommend(self, state: State, fit: Fit, rng: np.random.Generator) -> Recommendation:
        """Return the best design under a fit of the study."""
        for place in self._places(state):
            if len(state.runs.done) and np.isnan(state.runs.y[:, place]).all():
                name = state.output_labels()[place]
                raise ValueError(f"No run has a result for {name!r}. Add some first.")
        search = self._search(state, fit, state.proposer().region, rng, _N_DRAWS)
        x = search.best(search.designs.cautious, *self._starts(state, search))[0][0]
        assessment, y = search.designs.assess(x), state.runs.y[state.runs.done]
        for limit in self._limits(state):
            if len(seen := y[np.isfinite(y[:, limit.place]), limit.place]) and not np.ptp(seen):
                # A fit finds no doubt in equal results. This is Laplace's rule of succession.
                chance = min(assessment.probability, (len(seen) + 1) / (len(seen) + 2))
                assessment = assessment._replace(probability=chance)
        return Recommendation(x, assessment, search)

    def _starts(self, state: State, search: Search) -> tuple[Array, Budget]:
        """Return the designs of the latest runs, and the work of a thorough search."""
        budget = _BUDGETS[isinstance(search.designs, RobustDesigns)]
        return search.domain.among(state.runs.X[state.runs.done[-budget.n_random :]]), budget

    def _recommended(self, state: State, fit: Fit) -> Recommendation:
        """Return `recommend`. It is cached on the fit, since it takes a while."""
        return self._cached(fit, lambda: self.recommend(state, fit, np.random.default_rng(0)))

    def shortfall(self, state: State, fit: Fit, tol: float) -> float:
        """Return how much better the best design may be than the recommended one."""
        if np.isinf(fit.model.errors[self._places(state)]).any():
            return np.inf
        x, assessment, search = self._recommended(state, fit)
        if assessment.probability < 1 - self.risk:
            return np.inf
        (known, budget), designs = self._starts(state, search), search.designs
        search = Search(designs, search.domain, search.odds, np.random.default_rng(0))
        hoped = search.best(Attitude(-WIDTH, -WIDTH), np.vstack([x, known]), budget)[1][0]
        feared = designs.anywhere(Attitude(WIDTH, 0.0))(x[None]).objective[0]
        with np.errstate(over="ignore"):
            return max(float(np.sinh(feared) - np.sinh(hoped)), 0.0) / designs.problem.spread

    def describe_shortfall(self, shortfall: float) -> str:
        """Say why the best design is not known well enough."""
        if np.isinf(shortfall):
            return "no design is sure enough to meet the limits"
        return f"another design may be better by {shortfall:.2g} of the objective's spread"

    def describe(self, state: State, fit: Fit) -> str:
        """Return the best design, and what to expect of it."""
        name = state.output_labels()[self._place(state)]
        what = "greatest" if self.maximize else "least"
        head = f"Best design, for the {what}{' mean' * self._has_varying(state)} {name}"
        if np.isinf(fit.model.errors[self._places(state)]).any():
            return f"{head}: not known yet."
        x, (value, low, high, chance), search = self._recommended(state, fit)
        coding, names, chosen = state.basis._coding, state.basis.input_names_, search.domain.chosen
        shown, values = coding.shown(x), coding.decode(x)
        limits = f" The limits hold with a probability of {probability_text(chance)}."
        return Message(
            "best_design",
            "{head}: {settings}. It gives {prediction}.{limits}",
            head=head,
            settings=", ".join(f"{names[j]} = {shown[j]}" for j in chosen),
            prediction=f"{value:.6g} (95% interval: {low:.6g} to {high:.6g})",
            limits=limits * bool(self.limits),
            point={names[j]: plain(values[j]) for j in chosen},
            figures=(float(value), float(low), float(high)),
        )

    def check(self, state: State) -> None:
        """Raise unless the study has the goal's outputs and inputs."""
        self._places(state)
        self.check_inputs(state)

    def check_inputs(self, state: State) -> None:
        """Raise unless the inputs that are to be chosen can be."""
        chosen = self._chosen(state)
        for block in state.basis._input_law._blocks:
            tied = block.columns[block.polytope.width > 0]
            if 0 < (is_chosen := np.isin(tied, chosen)).sum() < len(tied):
                one, other = (
                    state.basis.input_names_[tied[own][0]] for own in (is_chosen, ~is_chosen)
                )
                raise ValueError(
                    f"The constraints tie {one!r} to {other!r}, so one cannot be set while the "
                    "other varies. Put both of them in choose, or neither."
                )

    def may_stop(self, state: State, fit: Fit) -> bool:
        """Say whether there are enough runs to trust the error bars away from the best design."""
        return fit.n_results >= min(_LEAST_PER_INPUT * state.basis.n_features_in_, _ENOUGH_RESULTS)

    def is_tested(self, state: State) -> bool:
        """Say whether a run was made near the recommended design."""
        assert state.base is not None
        found = self._recommended(state, state.base)
        return bool(found.is_near(state.runs.X[state.runs.done]).any())

    def _position(self, state: State, output: Any) -> int:
        return state.outputs.one(output, state.runs.y.shape[1])

    def _place(self, state: State) -> int:
        """Return the position of the objective."""
        limited = [self._position(state, name) for name in self.limits or ()]
        others = np.setdiff1d(range(len(state.output_labels())), limited)
        is_clear = self.output is None and len(others) == 1
        return int(others[0]) if is_clear else self._position(state, self.output)

    def _limits(self, state: State) -> list[Limit]:
        """Return the limits in the user's units."""
        return [
            Limit(self._position(state, name), level, sign)
            for name, ends in (self.limits or {}).items()
            for level, sign in zip(ends, (-1.0, 1.0), strict=True)
            if level is not None
        ]

    def _places(self, state: State) -> list[int]:
        return [self._place(state), *(limit.place for limit in self._limits(state))]

    def _chosen(self, state: State) -> Array:
        names = state.basis.input_names_
        if self.choose is None:
            return np.arange(len(names))
        return np.unique([position(key, names, "input") for key in self.choose])

    def _has_varying(self, state: State) -> bool:
        return len(self._chosen(state)) < state.basis.n_features_in_

    def _search(
        self, state: State, fit: Fit, region: Region, rng: np.random.Generator, n_draws: int
    ) -> Search:
        self.check_inputs(state)
        domain, model = Domain(state.basis, self._chosen(state)), fit.model
        limits = [
            on_link_scale(each, model.links[each.place], state) for each in self._limits(state)
        ]
        objective = Limit(self._place(state), 0.0, -1.0 if self.maximize else 1.0)
        kept = [limit for limit in limits if np.isfinite(limit.level)]
        problem = Problem(
            model,
            objective,
            kept,
            self.risk,
            domain.typical[:: -(-len(domain.typical) // _N_TYPICAL)],
        )
        varying = np.setdiff1d(range(state.basis.n_features_in_), domain.chosen)
        if not len(varying):
            return Search(Designs(problem), domain, region.odds, rng)
        designs = RobustDesigns(problem, state.basis._input_law, varying, n_draws, rng)

        def odds(X: Array) -> Array:
            if not region.knows_failures:
                return np.ones(len(X))
            each = region.odds(designs.points(X, designs.bulk[:_N_ODDS_DRAWS]))
            return each.reshape(len(X), -1).mean(axis=1)

        return Search(designs, domain, odds, rng)
