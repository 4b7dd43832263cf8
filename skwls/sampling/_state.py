"""What a strategy or a goal may know of a study, and what it answers."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from skwls._fit import Fit, Region
from skwls._rows import row_keys
from skwls._typing import Array
from skwls.bases import Basis
from skwls.runs import Outputs, Revised, RunTable, Status
from skwls.sampling._proposer import Proposer

# The inputs count as used up once a pool of this many draws has no new point.
_PROBE_SIZE = 200


class Step(NamedTuple):
    """The latest batch of points that was planned.

    Attributes
    ----------
    number : int
        How many steps have been planned. It seeds the next one.
    terms : ndarray or None
        The space that the step is to certify. None if its points were chosen to lower the error.
    sample : ndarray
        The rows of the table of runs that are to certify it.
    boosts : ndarray or None
        The greedy strategy's factor on the Christoffel weight of each run of ``sample``.
    repeats : int
        How often this space was planned before, and was left unstable by failed runs.
    """

    number: int = 0
    terms: Array | None = None
    sample: Array = np.empty(0, int)
    boosts: Array | None = None
    repeats: int = 0

    @property
    def is_drawn(self) -> bool:
        """Whether ``sample`` is a random draw from μ, with the Christoffel weights as they are."""
        return self.terms is not None and self.boosts is None


class Proposal(NamedTuple):
    """A `Step` before it is taken.

    For one of the paper's algorithms, ``points`` is the whole sample, reused points included. A
    greedy step keeps every run, and lists only the points that it adds. `RunTable` explains
    ``copy``.
    """

    terms: Array | None
    points: Array
    boosts: Array | None = None
    repeats: int = 0
    copy: Array | int = 0


@dataclass
class State:
    """The part of a study from which its next points are chosen. Choosing never changes it.

    Attributes
    ----------
    basis : Basis
        It is prepared, but lists no terms.
    runs : RunTable
    seed : int
    step : Step
    base : Fit or None
        The fit from which the next step is planned. It changes only between steps, so the points
        do not depend on where a budget ends or in which order a step's results come in.
    outputs : Outputs
    revised : Revised
    """

    basis: Basis
    runs: RunTable
    seed: int
    _: KW_ONLY
    step: Step = field(default_factory=Step)
    base: Fit | None = None
    outputs: Outputs = field(default_factory=Outputs)
    revised: Revised = field(default_factory=Revised)

    def varies(self) -> Array:
        """Return whether each output has had different results."""
        # Runs without a result hold NaN, which fmax and fmin ignore.
        return np.fmax.reduce(self.runs.y) > np.fmin.reduce(self.runs.y)

    def output_labels(self) -> list[Any]:
        """Return a name for each output: text, or a number such as a time."""
        return self.outputs.labels(self.runs.y.shape[1])

    def rng(self) -> np.random.Generator:
        """Return the generator of the next step. It is derived, so that none has to be stored."""
        return np.random.default_rng([self.step.number, self.seed])

    def proposer(self, error: float | None = None) -> Proposer:
        """Return a source of random points for the next step; see `Region` for ``error``."""
        runs = self.runs
        points = runs.X[runs.done], runs.X[runs.own_failures()]
        region = Region(self.basis, *points, error, self.base.bounds if self.base else None)
        # A run that was performed elsewhere is still known by the point that was asked for, so no
        # new run can be planned there.
        is_live = runs.status != Status.DROPPED
        visited = np.vstack([runs.X[is_live], runs.site[is_live & runs.is_moved]])
        return Proposer(region, visited, self.rng())

    def has_points_left(self) -> bool:
        """Say whether the inputs have values that were not run."""
        terms = self.basis.space_.leading(len(self.runs) + 1)
        return len(self.proposer().pool(terms, _PROBE_SIZE)[0]) > 0

    def is_exhaustive(self) -> bool:
        """Say whether the inputs have finitely many values, and there are runs at all of them."""
        runs, space = self.runs, self.basis.space_
        if space.capped or self.basis.inferred or len(runs) < space.size:
            return False
        n_points = len(np.unique(row_keys(runs.X[runs.kept])))
        return n_points == space.size and not self.has_points_left()
