"""A greedy search for members that suit some results. Each step starts from the best so far."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from skwls._fit.ensemble.learners import kernel as kernels
from skwls._fit.ensemble.learners.averaged import AveragedLearner
from skwls._fit.ensemble.learners.guided import GuidedLearner
from skwls._fit.ensemble.learners.mean import MeanLearner
from skwls._fit.ensemble.learners.polynomials import PolynomialLearner, WaveletLearner
from skwls._fit.learner import LEARNERS, Fitted, Learner
from skwls._fit.results import Results
from skwls._fit.shrinkage.learner import ExpansionLearner
from skwls._fit.shrinkage.restarts import EXACT
from skwls._fit.stage import Effort, Stage
from skwls._fit.transforms import LOG, PLAIN, RECIPROCAL, Power
from skwls._linalg.scaling import Scaling
from skwls._models import IDENTITY, Conditioned
from skwls._rows import subsample
from skwls._typing import Array

# The links that are screened: powers of y, and logarithms with a pole near either end of its range.
_POWERS = [Power(power) for power in (0.0, -1.0, -2.0, -0.5, 0.5, 2.0)]
_POWERS += [Power(0.0, side * gap) for gap in (0.01, 0.1, 0.5) for side in (-1, 1)]
# The screening reads at most this many rows.
_SCREENED_ROWS = 300
# Derivatives may join those, up to this many in all.
_SCREENED_ROWS_IN_ALL = 500
# It fits least squares with at most this many terms per row.
_TERMS_PER_ROW = 0.6
# A link must raise a kernel's log likelihood by this much, since the best of a dozen gains a little
# by chance.
_LEAST_GAIN = 3.0
# With fewer distinct results than this, a link only moves them closer together, which looks like a
# better fit. So none is tried.
_LEAST_VALUES = 8
# A kernel gets at most this many inputs, the most important ones.
KERNEL_INPUTS = 50
# A product kernel, whose cost grows with each input, gets at most this many.
_PRODUCT_INPUTS = 12
# A product kernel also gets directions if there are at most this many inputs.
_DIRECTION_INPUTS = 8
# A kernel gets no more work if its error is more than this many times the best one.
HOPELESS_FACTOR = 20.0
# A screened expansion is fitted in full if its error is under this many times the best one.
_SCREENING_FACTOR = 2.0
# With fewer results than this, averaged kernels guide the next points as well as any other member.
_LEAST_FOR_LIKELIEST = 20
# With fewer than this, variants of a kernel are left to the final fit, which saves a third of the
# time. They would seldom change the points.
_LEAST_FOR_VARIANTS = 50
# Product kernels take no derivatives, so they are not tried from this many rows per run on.
_ROWS_AGAINST_PRODUCTS = 2.0
# The shapes that take derivatives.
_SMOOTH_SHAPES = ("Gaussian", "Matérn 5/2", "Matérn 3/2")
# Wavelets are tried if the likeliest kernel has one of these shapes ...
_ROUGH_SHAPES = ("Matérn 3/2", "exponential")
# ... and the best relative error is still above this.
_WAVELET_ERROR = 0.01


class Search:
    """Gathers candidates for a stack.

    Parameters
    ----------
    results : Results
    stage : Stage
    candidates : list of Fitted
        Those that have been fitted already.
    ranking : ndarray
        The columns that vary, the most important first; see `indicators`.
    """

    def __init__(
        self, results: Results, stage: Stage, candidates: list[Fitted], ranking: Array
    ) -> None:
        self.results, self.stage, self.candidates = results, stage, list(candidates)
        self._columns = np.sort(ranking[:KERNEL_INPUTS])
        # A kernel has a column for each category of an input, where an expansion has one for all.
        self._inputs = np.unique(self._columns % results.X.shape[1])

    def run(self) -> list[Fitted]:
        """Return the first candidates, and all that were tried against them."""
        is_final = self.stage.is_final
        if self._best > EXACT:
            self.try_averaged()
        if self._best > EXACT and self.results.guide:
            self.try_guided()
        if self._best > EXACT and (is_final or self.results.n_rows >= _LEAST_FOR_LIKELIEST):
            self.try_likeliest()
        for kind in LEARNERS.values():
            if self._best > EXACT and kind.standalone and (is_final or kind.guides_points):
                self._try(kind(), self.stage.effort)
        return self.candidates

    @property
    def _best(self) -> float:
        return min((fitted.error for fitted in self.candidates), default=np.inf)

    @property
    def _has_links(self) -> bool:
        return self.results.y.shape[1] == 1 and len(np.unique(self.results.y)) >= _LEAST_VALUES

    def _try(self, learner: Learner, effort: Effort, start: Any = None) -> Fitted | None:
        if fitted := learner.fit(self.results, replace(self.stage, effort=effort), start):
            self.candidates.append(fitted)
        return fitted

    def try_averaged(self) -> None:
        """Sample averaged kernels afresh, in the place of any that were only brought up to date."""
        earlier = [fitted.error for fitted in self.candidates if fitted.learner.is_averaged]
        if min(earlier, default=0.0) <= HOPELESS_FACTOR * self._best:
            self.candidates = [f for f in self.candidates if not f.learner.is_averaged]
            self._try(AveragedLearner(columns=self._columns), self.stage.effort)

    def try_guided(self) -> None:
        """Try members that build on the guide, in the place of any that were brought up to date."""
        self.candidates = [f for f in self.candidates if not isinstance(f.learner, GuidedLearner)]
        is_single, kernel = (
            self.results.y.shape[1] == 1,
            kernels.KernelLearner(columns=self._columns),
        )
        averaged: Learner = AveragedLearner(columns=self._columns)
        is_few = len(self.results) <= averaged.max_rows
        flexible = averaged if is_few and not self.results.derivatives else kernel
        for power in (PLAIN, LOG)[: 1 + is_single]:
            pairs = [(MeanLearner(), False), (flexible, False), (ExpansionLearner(), False)]
            for inner, sees_guide in pairs + [(averaged if is_few else kernel, True)] * is_single:
                if self._best > EXACT:
                    learner = GuidedLearner(power, inner=inner, sees_guide=sees_guide)
                    self._try(learner, self.stage.effort)

    def try_likeliest(self) -> None:
        """Try members whose hyperparameters are the likeliest ones, led by a plain kernel."""
        if (
            kernel := self._try(kernels.KernelLearner(columns=self._columns), Effort.FINAL)
        ) is None:
            return
        kernel, powers = self.try_links(kernel)
        self.try_expansions(powers)
        if self._best > EXACT and (self.stage.is_final or len(self.results) >= _LEAST_FOR_VARIANTS):
            self.try_kernels(kernel)

    def try_links(self, kernel: Fitted) -> tuple[Fitted, list[Power]]:
        """Return the kernel under its best link, and the links to try with expansions."""
        if not self._has_links:
            return kernel, []
        likeliest, powers = self._likeliest_link(kernel), [self._simplest_link()]
        linked = self._try(replace(kernel.learner, power=likeliest), Effort.FINAL, kernel.start)
        n_rows = min(self.results.n_rows, _SCREENED_ROWS)
        if linked and (kernel.loss - linked.loss) * n_rows > _LEAST_GAIN:
            kernel, powers = linked, [likeliest, *powers]
        tries_reciprocal = self.stage.is_final or any(p.power < 0 for p in powers)
        return kernel, list(dict.fromkeys([*powers, LOG, *[RECIPROCAL] * tries_reciprocal]))

    def _screened(self, part: Results) -> Iterator[tuple[Power, Array, Array]]:
        """Yield each link that suits, with the standardised transformed rows t, and |dy/dt|."""
        for power in [*_POWERS, PLAIN]:
            if link := power.link(self.results.y, 1.0):
                linked = part.transformed(link, None)
                if (scaling := Scaling.of(linked.y, np.ones(len(part)))).scale.all():
                    t = kernels.standard_rows(linked, scaling)[1]
                    yield power, t, np.abs(link.slope(linked.y)) * scaling.scale

    def _likeliest_link(self, kernel: Fitted) -> Power:
        """Return the link under which a kernel is likeliest, without learning it again."""
        results = replace(self.results, weight=self.results.weight / self.results.weight.mean())
        part = results.only(subsample(len(results), _SCREENED_ROWS))
        part = part.transformed(IDENTITY, kernel.model.coordinates)
        part = part.within(_SCREENED_ROWS_IN_ALL * bool(kernel.model.core.along))
        along = part.derivatives.rows()[0] if part.derivatives else None
        known = Conditioned(kernel.start, part.X, part.weight, along)
        losses = {
            power: np.log(known.solve(t)[2][0] + EXACT)
            + np.average(np.log(slope[:, 0]), weights=part.rows_per_run)
            for power, t, slope in self._screened(part)
            if power != PLAIN
        }
        return min(losses, key=losses.__getitem__, default=LOG)

    def _simplest_link(self) -> Power:
        """Return the link under which the leading terms have the least leave-one-out error."""
        results, basis = self.results, self.stage.basis
        rows = subsample(len(results), _SCREENED_ROWS)
        roots, n_terms = np.sqrt(results.mass[rows])[:, None], int(_TERMS_PER_ROW * len(rows))
        design = basis.evaluate(results.X[rows], basis.space_.leading(n_terms))
        q = linalg.qr(design * roots, mode="economic", check_finite=False)[0]
        # Column m of these arrays belongs to the fit with the first m + 1 terms.
        slack, errors = (1 - np.cumsum(q**2, axis=1)).clip(1e-9), {}
        for power, t, slope in self._screened(results.only(rows).within(0)):
            residuals = (t * roots - np.cumsum(q * (q.T @ (t * roots)).T, axis=1)) / slack
            errors[power] = np.linalg.norm(residuals * (slope / results.scale), axis=0).min()
        return min(errors, key=errors.__getitem__, default=PLAIN)

    def try_expansions(self, powers: list[Power]) -> None:
        """Try expansions under these links, and polynomials in other coordinates."""
        basis, columns, inputs = self.stage.basis, self._inputs, self.stage.inputs(self.results)
        learners: list[Learner] = [ExpansionLearner(power) for power in powers if power != PLAIN]
        has_log = LOG in powers and LOG.link(self.results.y, 1.0) is not None
        even, logs = (inputs.coordinates(columns, logs).width for logs in (False, True))
        if (logs != even).any():
            learners.append(PolynomialLearner(LOG if has_log else PLAIN, columns, logs=True))
        if (basis.inferred and even.any()) or basis._mixes_inputs or len(inputs.overshot):
            others = dict.fromkeys([PLAIN, *powers[:1], *[LOG] * has_log])
            learners += [PolynomialLearner(power, columns) for power in others]
        self._screen(learners)

    def _screen(self, learners: list[Learner]) -> None:
        """Fit expansions quickly, and the best one or two again with more effort."""
        screened: list[Fitted] = []
        known = {fitted.model.form for fitted in self.candidates}
        for learner in learners:
            # A user who caps the basis wants no expansion in another one.
            is_allowed = learner.columns is None or not self.stage.basis.space_.capped
            if is_allowed and learner.name(None) not in known and self._best > EXACT:
                screened += filter(None, [self._try(learner, Effort.QUICK)])
        is_final = self.stage.is_final
        for fitted in sorted(screened, key=lambda fitted: fitted.error)[: 1 + is_final]:
            if EXACT < fitted.error < _SCREENING_FACTOR * self._best:
                self.candidates = [other for other in self.candidates if other is not fitted]
                self._try(fitted.learner, Effort.FINAL if is_final else Effort.STEP, fitted.start)

    def _variant(
        self, kernel: Fitted, shape: str | None = None, sharper: float = 0.0, **values: Array
    ) -> Fitted:
        """Learn a variant of a kernel, and return the likelier of the two."""
        effort = Effort.FINAL if "directions" in values else Effort.STEP
        start = kernels.variant(kernel.start, shape, sharper, **values)
        return _likeliest(kernel, self._try(kernel.learner, effort, start))

    def try_shapes(self, kernel: Fitted) -> Fitted:
        """Return the likeliest shape, given a Matérn 5/2 kernel."""
        if (smoother := self._variant(kernel, "Gaussian")) is not kernel:
            return smoother
        rougher = self._variant(kernel, "Matérn 3/2")
        # An exponential kernel takes no derivatives, so its likelihood could not be compared.
        if rougher is kernel or rougher.model.core.along:
            return rougher
        return self._variant(rougher, "exponential")

    def try_kernels(self, kernel: Fitted) -> None:
        """Try other shapes and structures of a kernel, and wavelets if it is rough."""
        kernel, d = self.try_shapes(kernel), len(self._columns)
        if kernel.error > HOPELESS_FACTOR * self._best:
            return
        if kernel.start.shape in _ROUGH_SHAPES and self._best > _WAVELET_ERROR:
            self._screen([WaveletLearner(columns=self._inputs)])
        if kernel.model.core.along:
            kernel = directed = self.try_all_together(kernel)
        else:
            # This variant warps each input, and lets the amplitude vary; see `Kernel`.
            self._variant(kernel, bends=np.zeros(d), swell=np.zeros(d))
            self._with_front(kernel)
            directed = self._directed(kernel)
        if d > 1 and kernel.rows_per_run < _ROWS_AGAINST_PRODUCTS:
            self.try_products(kernel, directed)

    def _with_front(self, kernel: Fitted) -> Fitted | None:
        return self._try(
            kernel.learner, Effort.FINAL, kernels.with_front(kernel, kernel.start.shape)
        )

    def _directed(self, kernel: Fitted) -> Fitted:
        if len(self._columns) == 1:
            return kernel
        # The directions take over some variation, so the length scales start e times longer.
        return self._variant(kernel, sharper=-1.0, directions=kernels.principal_directions(kernel))

    def try_all_together(self, kernel: Fitted) -> Fitted:
        """Add bends, directions and a front to one kernel, and review its shape and its link.

        Values alone are seldom enough for so many hyperparameters, but derivatives are.
        """
        bent = self._variant(kernel, bends=np.zeros(len(self._columns)))
        directed = self._directed(bent)
        starts = [bent] if directed is bent else [bent, directed]
        kernel = _likeliest(directed, *map(self._with_front, starts))
        for shape in [shape for shape in _SMOOTH_SHAPES if shape != kernel.start.shape]:
            kernel = self._variant(kernel, shape)
        for power in dict.fromkeys(
            [self._likeliest_link(kernel), PLAIN] if self._has_links else ()
        ):
            if power != kernel.learner.power:
                linked = replace(kernel.learner, power=power)
                kernel = _likeliest(kernel, self._try(linked, Effort.FINAL, kernel.start))
        return kernel

    def try_products(self, kernel: Fitted, directed: Fitted) -> None:
        """Try kernels that can be sums or products of functions of one input or direction."""
        rates, values = kernel.start.values["rates"], directed.start.values
        inputs = np.sort(np.argsort(-rates)[:_PRODUCT_INPUTS])
        learner = replace(kernel.learner, columns=self._columns[inputs])
        if (
            product := self._try(learner, Effort.STEP, kernels.first_product(rates[inputs]))
        ) is None:
            return
        product = self.try_shapes(product)
        if "directions" in values and len(rates) <= _DIRECTION_INPUTS:
            axes = np.linalg.svd(values["directions"], full_matrices=False)[0][:, :2]
            shares = np.r_[product.start.values["shares"], 0.0, 0.0]
            self._variant(product, "Matérn 3/2", directions=axes / 2, shares=shares)


def _likeliest(*tried: Fitted | None) -> Fitted:
    return min(filter(None, tried), key=lambda fitted: fitted.loss)
