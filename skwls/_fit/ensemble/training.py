"""Fitting one form to the results of some outputs."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from skwls._fit.ensemble.coordinates import Coordinates, kurtosis
from skwls._fit.ensemble.edges import while_sure
from skwls._fit.ensemble.forms import Form
from skwls._fit.ensemble.kernel import Kernel
from skwls._fit.ensemble.kriging import Kriging
from skwls._fit.ensemble.likelihood import learn_kernel
from skwls._fit.ensemble.member import Member, Terms, basis_of
from skwls._fit.expansion import Expansion
from skwls._fit.explanation import Explainer
from skwls._fit.finishing import finished
from skwls._fit.links import Link
from skwls._fit.model import Surface
from skwls._fit.prior import TABLE_WORK, tail_size
from skwls._fit.results import Results
from skwls._fit.rivals import or_noise
from skwls._fit.scaling import EPS, Scaling, size_of
from skwls._typing import Array
from skwls.bases import Basis

# The most rows that a member is fitted to, which bounds the time and the memory of each. The other
# rows only test it.
_KERNEL_ROWS, _EXPANSION_ROWS = 2000, 3000
# A kernel's few values are learned well enough on this many rows and outputs; a product kernel
# costs as much again for each input.
_LEARNING_ROWS, _PRODUCT_ROWS, _LEARNING_OUTPUTS = 400, 200, 20
# A first, rough expansion has this many terms, or one per row.
_ROUGH_SIZE = 200
# A prediction may exceed the results by a factor of one over the relative error, within these.
_REACH = (3.0, 1e12)
# Coordinates go on beyond their range by this share of it per unit of the log of that factor, up to
# the second share; for a kernel, which does not run away, by the third.
_MARGIN_SLOPE, _MOST_MARGIN, _KERNEL_MARGIN = 0.035, 1.0, 2.0
# Below this relative error, an expansion is not set against one that starts from much noise.
_NOISY = 0.03
# A coordinate with more kurtosis has tails, and gets the polynomials of a normal law.
_TAILED = 2.4


class Entry(NamedTuple):
    """A fitted member, and how it does on the results.

    Attributes
    ----------
    form : Form
        It starts from what was learned.
    member : Member
    residuals, std : ndarray of shape (n, k)
        Of leave-one-out predictions, in the user's units.
    misfit : float
        The relative size of those residuals under the input law.
    loss : float
        Of a kernel: minus the log of its likelihood per row, comparable between links.
    """

    form: Form
    member: Member
    residuals: Array
    std: Array
    misfit: float
    loss: float = np.inf


class _Core(NamedTuple):
    """The fit on the link's scale."""

    form: Form
    surface: Surface
    residuals: Array
    std: Array
    terms: Terms | None = None
    loss: float = np.inf


@dataclass(frozen=True)
class Trainer:
    """Fits forms to results that all vary.

    Attributes
    ----------
    basis : Basis
    results : Results
    mass : ndarray of shape (n,)
        The weight of each result under the input law.
    draws : ndarray
        Points that are spread evenly over that law.
    designed, in_bulk : bool
        Whether the points were chosen, and whether far tails are left out.
    """

    basis: Basis
    results: Results
    mass: Array
    draws: Array
    designed: bool
    in_bulk: bool
    _all_points: Array | None = None
    _maps: dict[tuple[bool, bytes], Coordinates] = field(default_factory=dict)

    def only(self, rows: Array) -> Self:
        """Return the trainer of some rows."""
        points = self.results.X if self._all_points is None else self._all_points
        part = self.results.only(rows)
        return replace(self, results=part, mass=self.mass[rows], _all_points=points)

    @property
    def scale(self) -> Array:
        """The standard deviation of each output under the input law."""
        return Scaling.of(self.results.y, np.sqrt(self.mass)).scale + np.finfo(float).tiny

    def size(self, residuals: Array) -> float:
        """Return the relative size of residuals under the input law."""
        return float(size_of(size_of(residuals, self.mass) / self.scale))

    def coordinates(self, columns: Array, logs: bool = False) -> Coordinates:
        """Return standard coordinates for some inputs."""
        if (key := (logs, columns.tobytes())) not in self._maps:
            X = self.results.X if self._all_points is None else self._all_points
            self._maps[key] = Coordinates.of(
                self.draws, X, columns, self.basis._coding.categories, logs=logs
            )
        return self._maps[key]

    def train(self, form: Form, effort: int) -> Entry | None:
        """Fit a form with this many steps or rounds, unless its link does not suit the results.

        An expansion without a start is a rough one at an ``effort`` of 0.
        """
        results, X, y = self.results, self.results.X, self.results.y
        link = form.power.link(y, _REACH[0])
        rows = fitted_rows(form, len(results))
        if link is None or not Scaling.of(link.forward(y[rows]), self.mass[rows]).scale.all():
            return None
        coordinates = None if form.columns is None else self.coordinates(form.columns, form.logs)
        t, Z = link.forward(y), coordinates(X) if coordinates else X
        own = replace(results.only(rows), X=Z[rows], y=t[rows])
        if form.core == "kernel":
            core = _kernel(form, own, link, effort)
        elif form.core == "mean":
            core = _mean(form, self.basis, own, self.mass[rows])
        else:
            core = self._expansion(form, own, coordinates, effort)
        residuals, std = np.empty((2, *y.shape))
        residuals[rows], std[rows] = core.residuals, core.std
        if len(rest := np.setdiff1d(np.arange(len(y)), rows)):
            residuals[rest] = t[rest] - core.surface.predict(Z[rest])
            std[rest] = np.hypot(*core.surface.uncertainty(Z[rest]))
        residuals, std = (
            y - link.inverse(t - residuals),
            link.deviations(t - residuals, std, 0 * std)[0],
        )
        misfit = self.size(residuals)
        if not np.isfinite(misfit):
            return None
        reach = float(np.clip(1 / (misfit + EPS), *_REACH))
        # Wavelets go flat at the end of their range, which is therefore where their doubt begins.
        margin = min(_MARGIN_SLOPE * np.log(reach), _MOST_MARGIN) * (form.core != "wavelets")
        wider = coordinates and coordinates.widened(margin if core.terms else _KERNEL_MARGIN)
        if wider and core.terms:
            wider = while_sure(wider, core.surface, Z, t, self.draws)
        link = form.power.link(y, reach) or link
        member = Member(core.form.name, core.surface, link, wider, core.terms)
        return Entry(core.form, member, residuals, std, misfit, core.loss)

    def _expansion(
        self, form: Form, results: Results, coordinates: Coordinates | None, rounds: int
    ) -> _Core:
        basis, terms, n = self.basis, None, len(results)
        if coordinates is not None:
            tailed = (kurtosis(coordinates(self.draws)) > _TAILED) & (form.core != "wavelets")
            sizes = {j: len(values) for j, values in self.basis._categories}
            ranges = zip(coordinates.columns, tailed, *coordinates.limits.tolist(), strict=True)
            laws = [sizes.get(j, None if is_tailed else (a, b)) for j, is_tailed, a, b in ranges]
            terms = form.core, laws
            basis = basis_of(terms)
        size, constant = tail_size(basis, n, TABLE_WORK), basis.space_.leading(1)
        if form.start is None and rounds == 0:
            size, rounds = min(size, max(n, _ROUGH_SIZE)), 1
        explainer = Explainer(basis, self.designed, constant, size, form.stiff)
        assert not isinstance(form.start, Kernel)
        explanation = explainer.explain(results, form.start, rounds)
        part = explanation.part
        assert part is not None
        if rounds > 1 and not form.stiff and explanation.misfit > _NOISY:
            part = or_noise(basis, explanation.data, explanation.roots, part, constant, size)
        explanation = explanation._replace(part=part)
        in_bulk, rng = self.in_bulk or terms is not None, np.random.default_rng(0)
        model = finished(basis, explanation, [part], constant, 1.0, rng, tame=in_bulk, prune=True)
        learned = form._replace(start=part.prior.ranked(), stiff=part.stiff)
        return _Core(learned, model, explanation.residuals(), explanation.loo_std(), terms)


def spread_rows(n: int, most: int) -> Array:
    """Return all of ``n`` rows, or ``most`` of them in no pattern."""
    return np.sort(np.random.default_rng(0).permutation(n)[:most])


def fitted_rows(form: Form, n: int) -> Array:
    """Return those of ``n`` rows that a form is fitted to."""
    return spread_rows(n, _KERNEL_ROWS if form.core == "kernel" else _EXPANSION_ROWS)


def _mean(form: Form, basis: Basis, results: Results, mass: Array) -> _Core:
    centre, scale = Scaling.of(results.y, np.sqrt(mass))
    constant, spread = basis.with_terms(basis.space_.leading(1)), np.ones((1, 1, 1))
    doubt = scale / np.sqrt(len(results))
    model = Expansion(constant, centre[:, None], spread, doubt, scale, np.ones(len(scale)))
    residuals = (results.y - centre) / (1 - mass / mass.sum()).clip(EPS)[:, None]
    return _Core(form, model, residuals, np.broadcast_to(scale, residuals.shape))


def _kernel(form: Form, results: Results, link: Link, steps: int) -> _Core:
    assert isinstance(form.start, Kernel)
    Z, t, weight = results.X, results.y, results.weight / results.weight.mean()
    rows = spread_rows(len(Z), _PRODUCT_ROWS if "shares" in form.start.values else _LEARNING_ROWS)
    scaling, outputs = Scaling.of(t, np.sqrt(weight)), spread_rows(t.shape[1], _LEARNING_OUTPUTS)
    y = scaling.apply(t[rows])[:, outputs]
    kernel, loss = learn_kernel(form.start, Z[rows], y, weight[rows], steps)
    loss = loss / len(rows) + np.log(np.abs(link.slope(t[rows])) * scaling.scale).mean()
    return _Core(form._replace(start=kernel), *Kriging.fit(kernel, Z, t, weight), loss=loss)
