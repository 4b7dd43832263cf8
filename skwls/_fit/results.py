"""The data that a fit is given."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from skwls._fit.derivatives import Derivatives
from skwls._linalg.gramian import christoffel_roots
from skwls._linalg.scaling import TINY, Scaling, rms
from skwls._models import Coordinates, Guide, Link
from skwls._typing import Array
from skwls.bases import Basis

# The Christoffel weights of this many terms are enough to undo the crowding of chosen points at
# the ends of the inputs' ranges.
_WEIGHTING_TERMS = 300


@dataclass(frozen=True)
class Results:
    """The runs that succeeded. Each has a row of values, and may have derivatives.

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
    derivatives : Derivatives or None
    guide : Guide or None
        A cheaper model of the same outputs.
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
    derivatives: Derivatives | None = None
    guide: Guide | None = None

    def __post_init__(self) -> None:
        if self.mass is None:
            object.__setattr__(self, "mass", self.weight)

    def __len__(self) -> int:
        return len(self.keys)

    def only(self, rows: Array) -> Self:
        """Return some of the rows."""
        names = "keys", "X", "y", "weight", "importance", "strata", "mass", "unmeasured"
        columns = {name: v[rows] for name in names if (v := getattr(self, name)) is not None}
        derivatives = self.derivatives and self.derivatives.only(rows)
        return replace(self, exhaustive=False, derivatives=derivatives, **columns)

    def of_outputs(self, outputs: Array) -> Self:
        """Return some of the outputs."""
        derivatives = self.derivatives and self.derivatives.of_outputs(outputs)
        guide = self.guide and self.guide.of_outputs(outputs)
        return replace(self, y=self.y[:, outputs], derivatives=derivatives, guide=guide)

    def of_components(self, scores: Array, mix: Array) -> Self:
        """Return other outputs, whose ``scores`` are ``y @ mix`` up to constants."""
        derivatives, used = self.derivatives, mix.any(axis=1)
        if derivatives:
            derivatives = derivatives._replace(values=derivatives.values[..., used] @ mix[used])
        guide = self.guide and self.guide.mixed(mix)
        return replace(self, y=scores, derivatives=derivatives, guide=guide)

    def transformed(self, link: Link, coordinates: Coordinates | None) -> Self:
        """Return the results on the scale of a link, and at other coordinates if there are any."""
        X, t, derivatives = self.X, link.forward(self.y), self.derivatives
        derivatives = derivatives and derivatives.over(link.slope(t))
        if coordinates:
            X, derivatives = (
                coordinates(X),
                derivatives and derivatives.in_coordinates(X, coordinates),
            )
        return replace(self, X=X, y=t, derivatives=derivatives)

    @cached_property
    def rows_per_run(self) -> Array:
        """How many rows each run gives a fit of all outputs: its value, and its derivatives."""
        return 1 + (self.derivatives.known.sum(axis=1) if self.derivatives else 0 * self.keys)

    @property
    def n_rows(self) -> int:
        """The number of values and derivatives together."""
        return int(self.rows_per_run.sum())

    def within(self, n_rows: int) -> Self:
        """Return the same with only as many derivatives as keep the rows within this number."""
        derivatives = self.derivatives and self.derivatives.at_most(n_rows - len(self))
        is_any = derivatives and derivatives.known.any()
        return replace(self, derivatives=derivatives if is_any else None)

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
