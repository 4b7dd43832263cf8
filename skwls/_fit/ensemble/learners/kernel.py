"""Gaussian processes, and starting values for their hyperparameters."""

from dataclasses import replace

import numpy as np

from skwls._fit.ensemble.learners.likelihood import learn_kernel
from skwls._fit.learner import LUCK_ROWS, Fitted, Learner, Optimism
from skwls._fit.results import Results
from skwls._fit.stage import Effort, Stage
from skwls._fit.transforms import PLAIN
from skwls._linalg.scaling import TINY, Scaling, ratio
from skwls._models import Along, Kernel, Kriging, Stored, takes_derivatives
from skwls._rows import subsample
from skwls._typing import Array

# The iterations of L-BFGS, by the effort.
_ITERATIONS = {Effort.QUICK: 8, Effort.STEP: 25, Effort.FINAL: 40}
# A kernel has few hyperparameters, and this many rows determine them well enough.
_LEARNING_ROWS = 400
# A product kernel costs as much again for each input, so it learns from this many.
_PRODUCT_ROWS = 200
# Derivatives join those rows, up to this many in all.
_LEARNING_ROWS_IN_ALL = 500
# An input's rate starts at this share of the typical derivative by it, in standard units ...
_RATE_PER_SLOPE = 0.5
# ... within this range.
_FIRST_RATES = (3e-3, 3.0)
# Outputs that share a kernel are represented by this many.
_LEARNING_OUTPUTS = 20
# The log of the noise's share of the variance with which a new kernel starts.
_FIRST_NOISE = -6.0
# A variant starts from at least this, because the likelihood is flat in a smaller noise.
_LEAST_FIRST_NOISE = -14.0
# For the same results, the shapes have different length scales. These are the usual logs of their
# rates, less that of Matérn 5/2.
RATE_SHIFTS = {"Gaussian": 0.7, "Matérn 5/2": 0.0, "Matérn 3/2": -0.5, "exponential": -1.5}
# The gradients at this many runs suggest directions and fronts.
_N_PROBES = 150
# The most directions that a kernel gets.
_N_DIRECTIONS = 3
# A new front starts with this steepness, in standard coordinates.
_FRONT_STEEPNESS = 3.0
# The log of the optimism of leave-one-out residuals is this, times hyperparameters over rows.
_OPTIMISM_SLOPE = 2.0


class KernelLearner(Learner):
    """Fits a Gaussian process by restricted maximum likelihood. Its warm start is a `Kernel`."""

    kind = "kernel"
    max_rows = 2000
    standalone = False

    def fit(self, results: Results, stage: Stage, start: Kernel | None = None) -> Fitted | None:
        """Fit as any learner does, with a loss that can be compared between links."""
        if (fitted := super().fit(results, stage, start)) is None:
            return None
        mapped = results.transformed(link := fitted.model.link, fitted.model.coordinates)
        used = _learning_part(fitted.start, mapped.only(subsample(len(results), self.max_rows)))
        logs = np.log(np.abs(link.slope(used.y))).mean(axis=1)
        return fitted._replace(loss=fitted.loss + np.average(logs, weights=used.rows_per_run))

    def fit_core(self, results: Results, stage: Stage, start: Kernel | None) -> Fitted:
        """Learn the hyperparameters on some of the rows, and condition on all that it can take."""
        results = replace(results, weight=results.weight / results.weight.mean())
        start = start or first_kernel(results)
        results = _usable_by(start, results, self.max_rows)
        start = _with_noises(start, results)
        used, scaling = _learning_part(start, results), Scaling.of(results.y, results.weight**0.5)
        along, y = standard_rows(used, scaling)
        y, steps = y[:, subsample(y.shape[1], _LEARNING_OUTPUTS)], _ITERATIONS[stage.effort]
        kernel, loss = learn_kernel(start, used.X, y, used.weight, steps, along)
        loss = loss / len(y) + np.log(scaling.scale + TINY).mean()
        derivatives = results.derivatives and results.derivatives.rows()
        found = Kriging.fit(kernel, results.X, results.y, results.weight, derivatives)
        return Fitted(self, *found, kernel, loss, rows_per_run=results.n_rows / len(results))

    def refit(self, results: Results, stage: Stage, start: Kernel) -> Fitted | None:
        """Learn the kernel again from where it is. A front is found afresh."""
        if "front" not in start.values:
            return self.fit(results, stage, start)
        plain = self.fit(results, stage)
        return plain and self.fit(results, stage, with_front(plain, start.shape))

    def name(self, start: Kernel) -> str:
        """Return a few words for ``ensemble_``."""
        return start.name if self.power == PLAIN else f"{start.name}, on {self.power.name}"

    def optimism(self, start: Kernel, n_rows: int) -> Optimism:
        """Return an optimism that grows with the number of hyperparameters."""
        count = sum(values.size for values in start.values.values())
        return Optimism(_OPTIMISM_SLOPE * count / n_rows, LUCK_ROWS / n_rows)

    def stored(self, start: Kernel) -> Stored:
        """Return the learner and its kernel as arrays and plain values."""
        return super().stored(tuple(start))

    @classmethod
    def restore(cls, stored: Stored) -> tuple[Learner, Kernel]:
        """Return the learner and its kernel."""
        return super().restore(stored)[0], Kernel(*stored["start"])


def first_kernel(results: Results) -> Kernel:
    """Return a start for a plain kernel. Derivatives show how much each input matters."""
    rates = np.full(d := results.X.shape[1], -np.log(1.2 * np.sqrt(d)))
    if derivatives := results.within(results.n_rows).derivatives:
        along, slopes = derivatives.over(results.scale).rows()
        counts = np.bincount(along.input, minlength=d)
        squares = np.bincount(along.input, np.mean(slopes**2, axis=1) / along.step**2, d)
        sizes = _RATE_PER_SLOPE * np.sqrt(ratio(squares, counts))
        rates = np.where(counts > 0, np.log(sizes.clip(*_FIRST_RATES)), rates)
    values = {"noise": np.array([_FIRST_NOISE]), "rates": rates}
    return _with_noises(Kernel("Matérn 5/2", values), results)


def _with_noises(kernel: Kernel, results: Results) -> Kernel:
    """Return a kernel that has a noise level for derivatives just if the results have any."""
    values = dict(kernel.values)
    level = values.pop("derivative_noise", np.array([_FIRST_NOISE]))
    has_derivatives = results.n_rows > len(results)
    return kernel._replace(values=values | ({"derivative_noise": level} if has_derivatives else {}))


def _learning_part(kernel: Kernel, results: Results) -> Results:
    """Return the results from which a kernel's hyperparameters are learned."""
    most = _PRODUCT_ROWS if "shares" in kernel.values else _LEARNING_ROWS
    part = results.only(subsample(len(results), most))
    return _usable_by(kernel, part, _LEARNING_ROWS_IN_ALL)


def _usable_by(kernel: Kernel, results: Results, n_rows: int) -> Results:
    """Return the results with the derivatives that a kernel can take within so many rows."""
    if takes_derivatives(kernel):
        return results.within(n_rows)
    return replace(results, derivatives=None)


def standard_rows(results: Results, scaling: Scaling) -> tuple[Along | None, Array]:
    """Return which derivatives there are, and all rows in standard units, the values first."""
    if not results.derivatives:
        return None, scaling.apply(results.y)
    along, slopes = results.derivatives.rows()
    return along, np.vstack([scaling.apply(results.y), ratio(slopes, scaling.scale)])


def variant(kernel: Kernel, shape: str | None, sharper: float = 0.0, **values: Array) -> Kernel:
    """Return a start for a kernel with another shape or further hyperparameters."""
    sharper += RATE_SHIFTS[shape or kernel.shape] - RATE_SHIFTS[kernel.shape]
    names = kernel.values.keys() & {"noise", "derivative_noise"}
    noises = {name: kernel.values[name].clip(_LEAST_FIRST_NOISE) for name in names}
    return kernel.changed(shape, sharper, **noises, **values)


def _probed(fitted: Fitted) -> tuple[Array, Array]:
    """Return some of a process's points, and the gradients of its first few outputs there."""
    process = fitted.model.core
    points = process.points[subsample(len(process.points), _N_PROBES)]
    return points, ratio(process.gradient(points), process.deviation[:, None])[:, :_N_DIRECTIONS]


def principal_directions(fitted: Fitted) -> Array:
    """Return a start for a kernel's directions: the principal axes of a process's gradients."""
    rates = fitted.start.values["rates"]
    _, sizes, axes = np.linalg.svd(_probed(fitted)[1].reshape(-1, len(rates)), full_matrices=False)
    return (axes.T * sizes / (sizes[0] or 1.0))[:, :_N_DIRECTIONS] * np.exp(rates.max())


def first_product(rates: Array) -> Kernel:
    """Return a start for a product kernel, in which inputs with long length scales count little."""
    values = {"noise": np.array([_FIRST_NOISE]), "rates": np.full(len(rates), -0.3)}
    return Kernel("Matérn 5/2", values | {"shares": (2 * (rates - rates.max())).clip(-4)})


def with_front(fitted: Fitted, shape: str) -> Kernel:
    """Return a start for a kernel with a front, which runs across the steepest gradients."""
    points, slopes = _probed(fitted)
    steepness = np.linalg.norm(slopes := slopes[:, 0], axis=1)
    steepest = steepness.argmax()
    weights = (steepness / (steepness[steepest] or 1.0)) ** 4 * np.sign(slopes @ slopes[steepest])
    normal = _FRONT_STEEPNESS * weights @ slopes / (np.linalg.norm(weights @ slopes) or 1.0)
    # The front takes over some of the variation, so the length scales start a little longer.
    return variant(fitted.start, shape, -0.3, front=np.r_[normal, -normal @ points[steepest], 0.3])
