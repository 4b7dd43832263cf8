"""The contract of anything that fits one kind of model to results."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from skwls._fit.results import Results
from skwls._fit.stage import Stage
from skwls._fit.transforms import PLAIN, Power
from skwls._linalg.scaling import EPS, TINY, Scaling
from skwls._models import Coordinates, Member, Model, Stored
from skwls._rows import subsample
from skwls._typing import Array

# Under a link, a prediction may exceed the results by the factor 1 / (relative error), so that an
# accurate member extrapolates further. That factor is kept within this range.
_HEADROOM_RANGE = (3.0, 1e12)
# A coordinate with the range [a, b] is clipped to [a − m (b − a), b + m (b − a)], and this is m. It
# suits a model that stays bounded, as a kernel does.
_MARGIN = 2.0
# The usual optimism of an expansion is a + b / (number of rows); see `Optimism`. This is a.
_LEAST_OPTIMISM = 0.35
# This is b.
_OPTIMISM_ROWS = 15.0
# The luck of any member whose hyperparameters are the likeliest ones is this over the number of
# rows. All three were measured on the tuning halves of the benchmarks.
LUCK_ROWS = 40.0

# Every learner by its kind, in the order in which the classes were defined.
LEARNERS: dict[str, type["Learner"]] = {}


class Fitted(NamedTuple):
    """What a learner returns.

    Attributes
    ----------
    learner : Learner
        The one to use for the next fit.
    model : Model
        `Learner.fit` returns a `Member`, which takes the user's inputs and gives the user's units.
    residuals, std : ndarray of shape (n, k)
        Each result minus its leave-one-out prediction, and the standard deviation that the model
        expects of that difference.
    start : object
        The hyperparameters that were learned, from which the next fit can start.
    loss : float
        Minus the log likelihood per row, if the learner has one.
    error : float
        The relative size of the residuals. `Learner.fit` fills it in.
    rows_per_run : float
        The mean number of rows that the model has of a run, which is above 1 with derivatives.
    """

    learner: "Learner"
    model: Any
    residuals: Array
    std: Array
    start: Any = None
    loss: float = np.inf
    error: float = np.nan
    rows_per_run: float = 1.0

    def optimism(self, n_runs: int) -> "Optimism":
        """Return how far the residuals of a fit to this many runs understate its error."""
        return self.learner.optimism(self.start, round(n_runs * self.rows_per_run))


class Optimism(NamedTuple):
    """How far a learner's leave-one-out residuals understate its error, as logs of factors.

    They are too small if its hyperparameters were fitted to every row.

    Attributes
    ----------
    usual : float
        The usual factor. Error bars and the error estimate allow for it.
    luck : float
        A further factor that it must be better by to win weight. With few rows, the best of a dozen
        flexible members often has residuals that are many times too small.
    """

    usual: float
    luck: float


class Joint(NamedTuple):
    """The joint posterior of a model at n candidate points, up to a common factor.

    Attributes
    ----------
    covariance : ndarray of shape (n, n)
        That of the values.
    variance : ndarray of shape (n,)
        That of a new result, noise included.
    with_coefficients : ndarray of shape (n, N), or None
        The covariance of the values with the coefficients, if the model is linear in the basis.
    """

    covariance: Array
    variance: Array
    with_coefficients: Array | None = None


# A function from points, and a factor for the value at each, to the `Joint` of the scaled values.
# The factors keep far points of an unbounded input from overflowing.
Lookahead = Callable[[Array, Array], Joint]


@dataclass(frozen=True)
class Learner(ABC):
    """Fits one kind of model.

    `fit` transforms the inputs and the output, and a subclass writes `fit_core`. The other methods
    have defaults that suit any model. A subclass that sets ``kind`` joins the ensemble once its
    module is imported.

    Attributes
    ----------
    kind : str
        Its name in ``ensemble_`` and in files.
    max_rows : int
        The most rows that it is fitted to, which bounds time and memory. Other rows only test it.
    standalone : bool
        Whether the search tries it with its default settings. False if the search has steps of
        its own for it.
    guides_points : bool
        Whether the search tries it in the course of a study, and not only in a final fit.
    is_averaged : bool
        Whether it averages over its hyperparameters. It is then the member to beat, and is brought
        up to date at each step even if it has no weight, unless it is far behind.
    power : Power
        The transformation of the output.
    columns : ndarray or None
        The inputs that the core gets, in standard coordinates. None passes all, in their own units.
    logs : bool
        Whether those coordinates are logarithms, for the inputs that have one sign.
    """

    kind: ClassVar[str]
    max_rows: ClassVar[int] = 3000
    standalone: ClassVar[bool] = True
    guides_points: ClassVar[bool] = True
    is_averaged: ClassVar[bool] = False

    power: Power = PLAIN
    columns: Array | None = None
    logs: bool = False

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            LEARNERS[cls.kind] = cls

    def fit(self, results: Results, stage: Stage, start: Any = None) -> Fitted | None:
        """Fit the results. Return None if they are constant, or outside the link's domain.

        ``start`` is that of an earlier fit, or None to learn everything afresh.
        """
        y, rows = results.y, subsample(len(results), self.max_rows)
        link = self.power.link(y, _HEADROOM_RANGE[0])
        if link is None or not Scaling.of(link.forward(y[rows]), results.mass[rows]).scale.any():
            return None
        stage, coordinates = replace(stage, _inputs=stage.inputs(results)), None
        if self.columns is not None:
            coordinates = self.coordinates(results, stage)
        mapped = results.transformed(link, coordinates)
        if (inner := self.fit_core(mapped.only(rows), stage, start)) is None:
            return None
        residuals, std = np.empty((2, *y.shape))
        residuals[rows], std[rows] = inner.residuals, inner.std
        if len(rest := np.setdiff1d(np.arange(len(y)), rows)):
            residuals[rest] = mapped.y[rest] - inner.model.predict(mapped.X[rest])
            std[rest] = np.hypot(*inner.model.uncertainty(mapped.X[rest]))
        t = mapped.y - residuals
        residuals, std = y - link.inverse(t), link.deviations(t, std, 0 * std)[0]
        if not np.isfinite(error := results.relative_error(residuals)):
            return None
        headroom = float(np.clip(1 / (error + EPS), *_HEADROOM_RANGE))
        link = self.power.link(y, headroom) or link
        member = Member(self.name(inner.start), inner.model, link, coordinates)
        member = self.extrapolating(member, mapped, stage, headroom) if coordinates else member
        return inner._replace(model=member, residuals=residuals, std=std, error=error)

    @abstractmethod
    def fit_core(self, results: Results, stage: Stage, start: Any) -> Fitted | None:
        """Fit results that have been transformed already, or return None to decline them.

        It may ignore their derivatives. If it uses them, each leave-one-out residual must be that
        of a fit without the whole run.
        """

    def coordinates(self, results: Results, stage: Stage) -> Coordinates:
        """Return the coordinates of the core, if the learner has ``columns``."""
        assert self.columns is not None
        return stage.inputs(results).coordinates(self.columns, self.logs)

    def refit(self, results: Results, stage: Stage, start: Any) -> Fitted | None:
        """Fit the training rows of a fold, forgetting what ``start`` knows of the other rows."""
        return self.fit(results, stage)

    def extrapolating(
        self, member: Member, results: Results, stage: Stage, headroom: float
    ) -> Member:
        """Return the member with its coordinates' limits moved out, as far as it can be trusted."""
        assert member.coordinates is not None
        return replace(member, coordinates=member.coordinates.widened(_MARGIN))

    def name(self, start: Any) -> str:
        """Return a few words for ``ensemble_``."""
        return self.kind if self.power == PLAIN else f"{self.kind} of {self.power.name}"

    def optimism(self, start: Any, n_rows: int) -> Optimism:
        """Return how far a fit of this many rows usually understates its error."""
        return Optimism(_LEAST_OPTIMISM + _OPTIMISM_ROWS / n_rows, LUCK_ROWS / n_rows)

    def lookahead(self, core: Model, start: Any, done: Array, pending: Array, n: int) -> Lookahead:
        """Return the posterior once the ``pending`` runs have joined those that are ``done``.

        All points are in the coordinates of the core, and ``n`` more are about to be chosen. A
        posterior covariance does not depend on the results, so this needs none.
        """
        pending = pending[subsample(len(pending), self.max_rows)]

        def at(points: Array, factors: Array) -> Joint:
            Z, new, old = np.vstack([points, pending]), slice(len(points)), slice(len(points), None)
            stds = np.array(core.uncertainty(Z))[..., 0]
            signal, noise = stds / (stds.max() + TINY) + EPS
            matrix = core.correlation(Z)[0] * np.outer(signal, signal)
            gain = np.linalg.lstsq(matrix[old, old] + np.diag(noise[old] ** 2), matrix[old, new])[0]
            covariance = (matrix[new, new] - matrix[new, old] @ gain) * np.outer(factors, factors)
            return Joint(covariance, covariance.diagonal().clip(0) + (noise[new] * factors) ** 2)

        return at

    def stored(self, start: Any) -> Stored:
        """Return the learner and its warm start as arrays and plain values."""
        # Files hold the learner's kind under the name "core".
        return vars(self) | {"core": self.kind, "power": tuple(self.power), "start": start}

    @classmethod
    def restore(cls, stored: Stored) -> tuple["Learner", Any]:
        """Return the learner and the warm start whose `stored` form this is."""
        settings = {field.name: stored[field.name] for field in fields(cls) if field.name in stored}
        return replace(cls(**settings), power=Power(*stored["power"])), stored["start"]


# For the outputs of each stack of a blend: a learner and its warm start for each member.
Starts = dict[tuple[int, ...], list[tuple[Learner, Any]]]
