"""What a fit is for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skwls._fit.options import SEPARATE_OUTPUTS, Options
from skwls._fit.results import Results
from skwls._models import Coordinates, even_points
from skwls._typing import Array
from skwls.bases import Basis

# This many points describe the input law well enough to choose coordinates for it.
_N_DRAWS = 1024
# If more than this share of the runs lie beyond all of those, as after a law was narrowed, the
# coordinates are chosen for the runs instead. The law's own would leave them too far out to help.
_OVERSHOT_SHARE = 0.1


class Effort(Enum):
    """How much computing a fit deserves. Each learner turns this into its own iterations.

    QUICK brings a fit up to date with a few more results. STEP gives a model that is good enough
    to choose the next points. FINAL gives the model that the user keeps.
    """

    QUICK = auto()
    STEP = auto()
    FINAL = auto()


class Design(NamedTuple):
    """What the latest points of a study were chosen for.

    Attributes
    ----------
    terms : ndarray or None
        The space that they are to certify. None if they were chosen to lower the error instead.
    sample : ndarray
        The keys of the runs that are to certify it. Some may have failed, or be still to come.
    boosts : ndarray or None
        The greedy strategy's factor on the Christoffel weight of each run of ``sample``.
    drawn : bool
        Whether ``sample`` is a random draw from μ, by one of the paper's algorithms.
    finished : bool
        Whether every run of ``sample`` has ended.
    brought : ndarray
        The keys of the results whose points the user chose, or the study before it was revised.
    """

    terms: Array | None
    sample: Array
    boosts: Array | None
    drawn: bool
    finished: bool
    brought: Array


@dataclass
class StandardInputs:
    """Standard coordinates for the points ``X``, computed once for all learners and folds.

    ``brought`` holds those of the points that the user chose.
    """

    basis: Basis
    X: Array
    brought: Array
    _known: dict[tuple[bool, bool, bytes], Coordinates] = field(default_factory=dict)

    @cached_property
    def _of_law(self) -> Array:
        return even_points(self.basis, _N_DRAWS)

    @cached_property
    def overshot(self) -> Array:
        """The inputs in which the user's points reach well beyond the law."""
        low, high = self._of_law.min(axis=0), self._of_law.max(axis=0)
        n_beyond = np.sum((self.brought < low) | (self.brought > high), axis=0)
        return np.flatnonzero(n_beyond > _OVERSHOT_SHARE * len(self.X))

    @cached_property
    def draws(self) -> Array:
        """Points that are spread evenly over the input law, or over the runs that overshoot it."""
        draws = self._of_law.copy()
        for j in self.overshot:
            levels = (np.argsort(np.argsort(draws[:, j])) + 0.5) / len(draws)
            draws[:, j] = np.quantile(self.X[:, j], levels)
        return draws

    def extended(self, extend: Callable[[Array], Array]) -> "StandardInputs":
        """Return the same with further inputs, given a function that appends those to points."""
        other = StandardInputs(self.basis, extend(self.X), self.brought)
        other.draws = extend(self.draws)
        return other

    def coordinates(self, columns: Array, logs: bool = False, poles: bool = True) -> Coordinates:
        """Return the coordinates of some inputs; see `Coordinates.of`."""
        if (key := (logs, poles, columns.tobytes())) not in self._known:
            coded = self.basis._coding.categories
            self._known[key] = Coordinates.of(
                self.draws, self.X, columns, coded, logs=logs, poles=poles
            )
        return self._known[key]


@dataclass(frozen=True)
class Stage:
    """All that a fit needs to know besides its results and its warm start.

    Attributes
    ----------
    basis : Basis
    options : Options
    effort : Effort
    design : Design or None
        None if all results are given data.
    growing : bool
        Whether an oracle is about to add runs to given data.
    variance_factor : float
        The factor on a posterior variance that the forecasts so far call for.
    n_before : int
        The number of results in the fit from which this one starts.
    n_separate : int
        Up to this many outputs are each fitted on their own in a final fit.
    members : dict or None
        The `Starts` of a blend that is being tested on held-out runs. Members of the same kinds are
        then learned afresh, and no others are sought.
    """

    basis: Basis
    options: Options
    effort: Effort
    design: Design | None = None
    growing: bool = False
    variance_factor: float = 1.0
    n_before: int = 0
    n_separate: int = SEPARATE_OUTPUTS
    members: dict[Any, Any] | None = None
    _inputs: StandardInputs | None = None

    @property
    def designed(self) -> bool:
        """Whether a study chose the points, so that they do not follow the input law."""
        return self.design is not None

    @property
    def is_final(self) -> bool:
        """Whether the model is for the user to keep."""
        return self.effort == Effort.FINAL

    @property
    def in_bulk(self) -> bool:
        """Whether the far tails of the input law are left out."""
        return self.options.stays_in_bulk(self.basis.space_)

    def inputs(self, results: Results) -> StandardInputs:
        """Return the coordinates that an ensemble shares, or else new ones for these results."""
        if self._inputs:
            return self._inputs
        rows = np.isin(results.keys, self.design.brought) if self.design else slice(None)
        return StandardInputs(self.basis, results.X, results.X[rows])

    def lacks_forecasts(self, results: Results) -> bool:
        """Say whether the user chose every point, so that only folds can test the model."""
        if self.design is None:
            return not self.growing
        return bool(np.isin(results.keys, self.design.brought).all())

    def is_due(self, results: Results, growth: float) -> bool:
        """Say whether to do a costly search that is repeated as the results grow by some factor.

        It is due in a final fit, and in a step in which their number passes a power of ``growth``.
        """
        now, before = np.log([len(results), self.n_before or 0.5]) // np.log(growth)
        return self.is_final or (self.effort == Effort.STEP and now > before)
