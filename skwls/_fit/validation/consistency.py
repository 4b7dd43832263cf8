"""Finding derivatives that disagree with the values: a wrong sign, a wrong unit, a swap.

A Gaussian process that is given the derivatives alone predicts the values, up to a constant. That
prediction is a sum of one part per input. Regressing the values on those parts suggests a *repair*:
other factors than 1 for some inputs, or two inputs swapped. The derivatives are disputed if such a
repair makes all the data far likelier, under a kernel that is learned again.

A repair only serves as evidence. It is a guess, so the disputed derivatives are left out.

Other mistakes have no such repair: zeros, a factor near 1, or rows in the wrong order. They show in
that the values alone give a far better model.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg

from skwls._fit.ensemble.learners.kernel import first_kernel, standard_rows
from skwls._fit.ensemble.learners.likelihood import learn_kernel
from skwls._fit.results import Results
from skwls._fit.stage import Effort, Stage
from skwls._linalg.scaling import TINY, Scaling, rms
from skwls._models import IDENTITY, Kernel, Model, indicators, joint_covariance, noise_variances
from skwls._rows import subsample
from skwls._typing import Array

# With fewer runs than this, the values can vouch for nothing.
_LEAST_RUNS = 6
# At most this many outputs are checked, to save time.
_MOST_OUTPUTS = 12
# Likewise this many inputs, those with the largest derivatives ...
_MOST_INPUTS = 50
# ... this many runs ...
_MOST_RUNS = 100
# ... and this many rows in all.
_MOST_ROWS = 450
# The iterations in which a kernel is learned.
_ITERATIONS = 25
# Wrong derivatives mislead the learning, so a kernel that treats all inputs alike is used too. Its
# length scale is this times the root of the number of inputs.
_PLAIN_LENGTH = 2.0
# Factors within this range count as right. Smaller departures may come from a kernel that suits the
# output poorly.
_RIGHT_FACTORS = (0.55, 1.8)
# An input is not singled out if its derivatives, with a repair and without, are under this share of
# the results' standard deviation. The values say little of those, and a kernel may suit them badly.
_LEAST_EFFECT = 0.01
# Each change of a repair costs this much log likelihood, since the best of many gains by chance.
_COST_PER_CHANGE = 3.0
# A repair must gain this much more.
_LEAST_GAIN = 8.0
# This many degrees of freedom are left to judge the factors by.
_LEAST_FREEDOM = 3
# After a dispute the other derivatives are checked again, up to this many times in all.
_MOST_ROUNDS = 4
# Residuals below this share of the values' own are rounding error.
_RESOLUTION = 1e-7
# Derivatives do harm if the model has this many times the error that it has without them ...
_HARM = 4.0
# ... and if that is more than this share of the results' standard deviation.
_LEAST_HARM = 0.01
# That is judged from this many runs on ...
_LEAST_RUNS_FOR_HARM = 3
# ... at this many points of the input law.
_N_POINTS = 128


class Dispute(NamedTuple):
    """The derivatives of an ``output`` by an ``input`` look wrong.

    They would suit the values if they were multiplied by ``factor``; or, if ``other`` is not None,
    if they were swapped with those by that input. A factor of NaN means that no repair is known.
    """

    output: int
    input: int
    factor: float
    other: int | None = None


class _Repair(NamedTuple):
    """Column j of the derivatives becomes column ``sources[j]``, times ``factors[j]``."""

    sources: Array
    factors: Array
    n_changes: int

    @property
    def changed(self) -> Array:
        return np.flatnonzero((self.sources != np.arange(len(self.sources))) | (self.factors != 1))


def disputes(results: Results, stage: Stage) -> tuple[Dispute, ...]:
    """Return the derivatives that the values contradict."""
    found: list[Dispute] = []
    for k in subsample(results.y.shape[1], _MOST_OUTPUTS).tolist() if results.derivatives else ():
        seen = np.flatnonzero(np.isfinite(results.y[:, k]))
        own = results.of_outputs(np.array([k])).only(seen[subsample(len(seen), _MOST_RUNS)])
        for _ in range(_MOST_ROUNDS if len(own) >= _LEAST_RUNS and np.ptp(own.y) else 0):
            if own.n_rows == len(own) or not (new := list(_Check(own, stage).disputes())):
                break
            own = without_disputed(own, tuple(new))
            found += [dispute._replace(output=k) for dispute in new]
    return tuple(found)


def harmful_derivatives(
    results: Results, stage: Stage, model: Model, fit: Callable[[Results, Stage], Model]
) -> tuple[Dispute, ...]:
    """Return all derivatives of each output for which a plain fit of the values beats a model."""
    if not results.derivatives or len(results) < _LEAST_RUNS_FOR_HARM:
        return ()
    draws, y = stage.inputs(results).draws[:_N_POINTS], np.ma.masked_invalid(results.y)

    def error_of(model: Model) -> Array:
        misfit = rms((y - model.predict(results.X)).filled(0.0), results.mass)
        return np.fmax(misfit, rms(np.hypot(*model.uncertainty(draws))))

    is_suspect = (error := error_of(model)) > _LEAST_HARM * rms((y - y.mean(axis=0)).filled(0.0))
    if not is_suspect.any():
        return ()
    plain = replace(stage, options=replace(stage.options, ensemble=False), effort=Effort.STEP)
    is_suspect &= error > _HARM * error_of(
        fit(replace(results, derivatives=None, guide=None), plain)
    )
    is_harmful = np.isfinite(results.derivatives.values).any(axis=0) & is_suspect
    return tuple(Dispute(k, j, np.nan) for k, j in np.argwhere(is_harmful.T).tolist())


def without_disputed(results: Results, disputed: tuple[Dispute, ...]) -> Results:
    """Return the results without those derivatives."""
    if not (disputed and results.derivatives):
        return results
    values = results.derivatives.values.copy()
    for output, j, _, _ in disputed:
        values[:, j, output] = np.nan
    derivatives = results.derivatives._replace(values=values)
    return replace(results, derivatives=derivatives if derivatives.largest_count else None)


class _Check:
    """The results of one output, in standard coordinates."""

    def __init__(self, results: Results, stage: Stage) -> None:
        assert results.derivatives
        values, steps = results.derivatives
        sizes = np.fmax.reduce(np.abs(values[..., 0]), axis=0)
        ranking = np.argsort(-np.nan_to_num(sizes, nan=np.inf), kind="stable")
        ranking = ranking[np.ptp(results.X, axis=0)[ranking] > 0]
        columns = indicators(ranking, stage.basis._coding.categories, results.X.shape[1])
        coordinates = stage.inputs(results).coordinates(np.sort(columns[:_MOST_INPUTS]))
        self.inputs, self._steps = coordinates.columns, steps[:, coordinates.columns]
        results = replace(results, weight=results.weight / results.weight.mean())
        self.results = results.transformed(IDENTITY, coordinates).within(_MOST_ROWS)
        self._scaling = Scaling.of(results.y, np.sqrt(results.weight))

    def disputes(self) -> Iterator[Dispute]:
        """Yield the changes of the likeliest repair, if that is far likelier than none."""
        if not (self.results.derivatives and self._scaling.scale.all()):
            return
        learned, as_given = self._learned(self.results)
        d = len(self.inputs)
        plain = first_kernel(self.results).changed(
            rates=np.full(d, -np.log(_PLAIN_LENGTH * d**0.5))
        )
        repairs = list(filter(None, map(self._suggested, (plain, learned))))
        gains = [as_given - self._loss(repair) for repair in repairs]
        if max(gains, default=0) <= _LEAST_GAIN:
            return
        best = repairs[int(np.argmax(gains))]
        for j in best.changed.tolist():
            other = None if best.sources[j] == j else int(self.inputs[best.sources[j]])
            yield Dispute(0, int(self.inputs[j]), float(best.factors[j]), other)

    def _learned(self, results: Results) -> tuple[Kernel, float]:
        along, y = standard_rows(results, self._scaling)
        return learn_kernel(first_kernel(results), results.X, y, results.weight, _ITERATIONS, along)

    def _gradient(self) -> Array:
        """Return the derivatives by the inputs in the user's units, in which a swap happens."""
        assert self.results.derivatives
        return self.results.derivatives.values[..., 0] / self._steps

    def _loss(self, repair: _Repair) -> float:
        """Return minus the log likelihood of the data as given, if they need this repair."""
        derivatives = self.results.derivatives
        assert derivatives
        values = self._gradient()[:, repair.sources] * self._steps * repair.factors
        repaired = replace(self.results, derivatives=derivatives._replace(values=values[..., None]))
        jacobian = derivatives.known.sum(axis=0) @ np.log(np.abs(repair.factors))
        return self._learned(repaired)[1] - jacobian + _COST_PER_CHANGE * repair.n_changes

    def _parts(self, kernel: Kernel) -> tuple[Array, Array]:
        """Return the values, and the part that each column would predict in the place of each.

        The shapes are (n,) and (n, place, column). Both are whitened, and free of any constant.
        """
        results, n = self.results, len(self.results)
        along, y = standard_rows(results, self._scaling)
        assert along
        features, tangents = kernel.features(results.X), along.tangents(kernel, results.X)
        matrix = joint_covariance(kernel.shape, features, tangents, along.run)
        matrix += np.diag(noise_variances(kernel, results.weight, along))
        # With the derivatives first, the end of the factor belongs to the values, given those.
        order = np.r_[n : len(matrix), :n]
        factor = linalg.cholesky(matrix[np.ix_(order, order)], lower=True, check_finite=False)
        last = np.eye(len(matrix), n, n - len(matrix))
        rows = linalg.solve_triangular(factor, last, lower=True, trans=1, check_finite=False).T
        constant = rows[:, -n:].sum(axis=1)
        rows -= np.outer(constant, constant @ rows) / (constant @ constant)
        slopes = self._gradient()[along.run] * self._steps[along.run, along.input, None]
        slopes = np.nan_to_num(slopes / self._scaling.scale)
        places: Iterator[Array] = (along.input == j for j in range(len(self.inputs)))
        parts = [-rows[:, :-n][:, own] @ slopes[own] for own in places]
        return rows[:, -n:] @ y[:n, 0], np.stack(parts, axis=1)

    def _suggested(self, kernel: Kernel) -> _Repair | None:
        """Return the repair with which a kernel best predicts the values, if any pays its cost."""
        assert self.results.derivatives
        try:
            values, parts = self._parts(kernel)
        except np.linalg.LinAlgError:
            return None
        own, known = np.einsum("ijj->ij", parts), self.results.derivatives.known
        (n, d), least = own.shape, _RESOLUTION * np.linalg.norm(values) + TINY
        sizes = np.abs(np.nan_to_num(self.results.derivatives.values[..., 0])).sum(axis=0)
        effects = sizes / (known.sum(axis=0).clip(1) * self._scaling.scale)

        def cost(repair: _Repair) -> float:
            left = np.linalg.norm(values - parts[:, range(d), repair.sources] @ repair.factors)
            return (n - 1) * np.log(left + least) + _COST_PER_CHANGE * repair.n_changes

        def scaled(groups: Array) -> _Repair:
            """Return the repair that gives each column of this mask its best common factor."""
            shifts = np.linalg.lstsq(own @ groups, values - own.sum(axis=1))[0]
            factors = 1 + groups @ shifts
            is_right = (_RIGHT_FACTORS[0] < factors) & (factors < _RIGHT_FACTORS[1])
            is_slight = effects * np.abs(factors).clip(1) < _LEAST_EFFECT
            is_right |= is_slight & (groups.sum(axis=0).max() == 1)
            factors = np.where(is_right, 1.0, np.where(factors, factors, _RESOLUTION))
            return _Repair(np.arange(d), factors, groups.shape[1])

        used, single = np.flatnonzero(own.any(axis=0)).tolist(), np.eye(d)
        repairs = [_Repair(np.arange(d), np.ones(d), 0), scaled(np.c_[known.any(axis=0)] * 1.0)]
        freed: list[int] = []
        while len(freed) < min(len(used), n - 1 - _LEAST_FREEDOM):
            tries = {j: scaled(single[:, [*freed, j]]) for j in used if j not in freed}
            freed.append(min(tries, key=lambda j: cost(tries[j])))
            repairs.append(tries[freed[-1]])
        for a, b in combinations(used, 2):
            if (known[:, a] == known[:, b]).all():
                sources = np.arange(d)
                sources[[a, b]] = b, a
                repairs.append(_Repair(sources, np.ones(d), 1))
        best = min(repairs, key=cost)
        return best if len(best.changed) else None
