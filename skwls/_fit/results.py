"""The data that a fit is given."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from skwls._linalg.gramian import christoffel_roots
from skwls._linalg.scaling import TINY, Scaling, rms
from skwls._typing import Array
from skwls.bases import Basis

# The Christoffel weights of this many terms are enough to undo the crowding of chosen points at
# the ends of the inputs' ranges.
_WEIGHTING_TERMS = 300


@dataclass(frozen=True)
class Results:
    """The runs that succeeded, a row for each.

    Attributes
    ----------
    keys : ndarray of shape (n,)
        Rising numbers by which the caller knows the runs from one fit to the next.
    X : ndarray of shape (n, d)
    y : ndarray of shape (n, k)
    weight : ndarray of shape (n,)
        The user's sample weights. They divide the variance of the noise.
    failed : ndarray of shape (n_failed, d)
        The points at which runs failed.
    exhaustive : bool
        Whether the inputs have finitely many values, and all of them have been run.
    importance : ndarray of shape (n,), or None
        How much the error at each row matters to a goal. None if the fit serves no goal.
    strata : ndarray of shape (n,), or None
        A label for each row. The fit never leaves out all the rows that have one label.
    mass : ndarray of shape (n,)
        The weight of each row when residuals are averaged. By default it is ``weight``.
    unmeasured : ndarray of shape (n, k), or None
        The missing values that nobody tried to get, since the output was added later.
    """

    keys: Array
    X: Array
    y: Array
    weight: Array
    failed: Array
    exhaustive: bool = False
    importance: Array | None = None
    strata: Array | None = None
    mass: Any = None
    unmeasured: Array | None = None

    def __post_init__(self) -> None:
        if self.mass is None:
            object.__setattr__(self, "mass", self.weight)

    def __len__(self) -> int:
        return len(self.keys)

    def only(self, rows: Array) -> Self:
        """Return some of the rows."""
        names = "keys", "X", "y", "weight", "importance", "strata", "mass", "unmeasured"
        columns = {name: v[rows] for name in names if (v := getattr(self, name)) is not None}
        return replace(self, exhaustive=False, **columns)

    def keeps_strata(self, rows: Array) -> bool:
        """Say whether these rows include one of every stratum."""
        return self.strata is None or set(self.strata[rows]) == set(self.strata)

    def has(self, keys: Array) -> Array:
        """Return whether each of these runs is here."""
        return np.isin(keys, self.keys)

    def rows(self, keys: Array) -> Array:
        """Return the row of each of these runs, which must be here."""
        return np.searchsorted(self.keys, keys)

    @cached_property
    def scale(self) -> Array:
        """The standard deviation of each output under ``mass``. It is never exactly 0."""
        return Scaling.of(self.y, np.sqrt(self.mass)).scale + TINY

    def relative_error(self, residuals: Array) -> float:
        """Return the root mean square of residuals over ``scale``, across rows and outputs."""
        return float(rms(rms(residuals, self.mass) / self.scale))

    def law_roots(self, basis: Basis, designed: bool) -> Array:
        """Return the square roots of weights under which the rows stand for the input law.

        Given rows are taken to follow that law already. ``designed`` ones follow the paper's μ.
        """
        if not designed:
            return np.sqrt(self.weight)
        terms = basis.space_.leading(min(len(self) // 2 + 1, _WEIGHTING_TERMS))
        return np.sqrt(self.weight) * christoffel_roots(basis.evaluate(self.X, terms))
