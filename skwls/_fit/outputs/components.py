"""Fitting many outputs through a few combinations of them.

From step to step the outputs share one prior, and if they are very many only some are fitted. A
final fit gives each leading principal component a prior, or a blend, of its own.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg

from skwls._fit.fitter import fit_model
from skwls._fit.options import SEPARATE_OUTPUTS, representative_outputs
from skwls._fit.results import Results
from skwls._fit.solution import Fit
from skwls._fit.stage import Stage
from skwls._linalg.scaling import TINY, Scaling, ratio
from skwls._models import Compressed
from skwls._typing import Array

# Up to this many outputs take no more time on their own than their components would.
_MOST_UNCOMPRESSED = 12
# The most principal components that are fitted.
_MOST_COMPONENTS = 20
# Components are added until what they leave of every output is under this share of its error with
# the shared prior.
_NEGLIGIBLE_SHARE = 0.2
# A component is predictable if the shared fit has a smaller relative error than this on it.
_PREDICTABLE_ERROR = 0.7
# At most this many components are fitted after the last predictable one.
_EXTRA_COMPONENTS = 3
# Components are computed to about this relative error, so a more accurate fit is left as it is.
_RESOLUTION = 1e-7
# The components are given up if they multiply the outputs' mean error by more than this ...
_MEAN_LOSS = 1.3
# ... or the worst error by more than this. The outputs then have too little in common.
_WORST_LOSS = 2.0
# Where some outputs stand for all, directions among them count down to this share of the error.
_DETAIL_SHARE = 0.01
# The representative outputs are joined by this many others: those that they explain least.
_N_UNEXPLAINED = 8
# For that choice, their directions count down to this share of the largest singular value.
_SPANNED_SHARE = 1e-6
# Outputs are standardised in blocks of this many, to save memory. With more than one block, the
# residuals are kept only as a square root of their covariance.
_BLOCK = 4096
# A row's leverage is taken to be at most this, so that one row cannot blow up the estimate.
_MOST_LEVERAGE = 0.8


def fit_complete(results: Results, stage: Stage, last: Fit | None) -> Fit:
    """Fit results that have no missing values."""
    options, k = stage.options, results.y.shape[1]
    if k <= SEPARATE_OUTPUTS or results.exhaustive or not (options.adaptive and options.tail):
        return fit_model(results, stage, last)
    is_last = stage.is_final and not stage.growing
    if is_last and k <= _MOST_UNCOMPRESSED:
        return fit_model(results, replace(stage, n_separate=k), last)
    outputs = _ManyOutputs(results, stage)
    shared = outputs.through_some(last) or fit_model(results, stage, last)
    return (is_last and outputs.through_components(shared)) or shared


class _ManyOutputs:
    """Results with many outputs, standardised under the input law."""

    def __init__(self, results: Results, stage: Stage) -> None:
        self.results, self.stage = results, stage
        roots = results.law_roots(stage.basis, stage.designed)
        self.y, self.roots = results.y, (roots / np.linalg.norm(roots))[:, None]
        self._cuts = [slice(start, start + _BLOCK) for start in range(0, self.y.shape[1], _BLOCK)]
        self._parts = [Scaling.of(self.y[:, cut], roots) for cut in self._cuts]
        self.scaling = Scaling(*map(np.concatenate, zip(*self._parts, strict=True)))

    def _blocks(self) -> Iterator[Array]:
        for cut, scaling in zip(self._cuts, self._parts, strict=True):
            yield scaling.apply(self.y[:, cut]) * self.roots

    def through_some(self, last: Fit | None) -> Fit | None:
        """Fit some outputs, and regress the rest on them. Return None if there are not many."""
        if len(columns := representative_outputs(self.y.shape[1])) == self.y.shape[1]:
            return None
        columns = np.r_[columns, self._least_explained(columns)]
        results = self.results.of_outputs(columns)
        fit = fit_model(results, self.stage, last)
        if fit.residuals is None:
            return None
        own = self.scaling.only(columns)
        least = float(np.clip(_DETAIL_SHARE * fit.loo_error, 1e-12, 1e-4))
        return self._compressed(fit, own, own.apply(results.y), least, is_shared=True)

    def _least_explained(self, columns: Array) -> Array:
        """Return the outputs that these explain least, chosen by a pivoted QR factorisation."""
        known = self.scaling.only(columns).apply(self.y[:, columns])
        left, sizes, _ = np.linalg.svd(known * self.roots, full_matrices=False)
        # With few runs, any directions at all would explain every output.
        left = left[:, sizes > _SPANNED_SHARE * sizes[0]][:, : len(left) // 2]
        unexplained = [
            np.sum(block**2, axis=0) - np.sum((left.T @ block) ** 2, axis=0)
            for block in self._blocks()
        ]
        odd = np.argsort(-np.concatenate(unexplained), kind="stable")[: _N_UNEXPLAINED**2]
        rest = self.scaling.only(odd).apply(self.y[:, odd]) * self.roots
        order = linalg.qr(rest - left @ (left.T @ rest), mode="r", pivoting=True)[1]
        return odd[order[:_N_UNEXPLAINED]]

    def through_components(self, shared: Fit) -> Fit | None:
        """Fit the leading components, each on its own. Return None if the shared fit is better."""
        errors = shared.model.errors
        if shared.residuals is None or errors.max() < _RESOLUTION:
            return None
        squares, left = np.linalg.eigh(sum(block @ block.T for block in self._blocks()))
        rank = int(np.count_nonzero(squares > _RESOLUTION**2 * squares[-1]))
        count = min(rank, _MOST_COMPONENTS, len(left) // 2)
        if count == 0:
            return None
        left, sizes = left[:, : -count - 1 : -1], np.sqrt(squares[: -count - 1 : -1])
        loadings = np.hstack([left.T @ block for block in self._blocks()])
        left_out = (self.scaling.scale > 0) - np.cumsum(loadings**2, axis=0)
        is_too_few = (left_out > (_NEGLIGIBLE_SHARE * errors.clip(_RESOLUTION)) ** 2).any(axis=1)
        missed = np.linalg.norm(shared.residuals @ loadings.T, axis=0) / sizes**2
        n_predictable = int(np.flatnonzero(missed < _PREDICTABLE_ERROR).max(initial=-1)) + 1
        count = min(int(is_too_few.sum()) + 1, n_predictable + _EXTRA_COMPONENTS, count)
        directions = (loadings[:count] / sizes[:count, None] ** 2).T
        scores = sum(
            scaling.apply(self.y[:, cut]) @ directions[cut]
            for cut, scaling in zip(self._cuts, self._parts, strict=True)
        )
        mix = ratio(directions, self.scaling.scale[:, None])
        results, stage = self.results.of_components(np.asarray(scores), mix), self.stage
        inner = fit_model(results, replace(stage, n_separate=count), replace(shared, starts={}))
        if inner.residuals is None:
            return None
        own = Scaling(np.zeros(count), np.ones(count))
        fit = self._compressed(inner, own, results.y, _RESOLUTION, is_shared=False)
        usual = np.mean(fit.model.errors**2) / np.mean(errors**2)
        worst = fit.model.error / errors.max()
        if usual > _MEAN_LOSS**2 or worst > _WORST_LOSS:
            return None
        # The next fit is again one of the outputs themselves, so it starts from the shared fit.
        kept = {name: getattr(shared, name) for name in ("prior", "outliers", "loo_error")}
        return replace(fit, **kept, starts=fit.starts and {})

    def _compressed(
        self, fit: Fit, own: Scaling, scores: Array, least: float, *, is_shared: bool
    ) -> Fit:
        """Return the fit of all outputs, given that of some standardised ``scores``."""
        assert fit.residuals is not None
        left, sizes, right = np.linalg.svd(scores * self.roots, full_matrices=False)
        kept = sizes > least * sizes[0]
        left, sizes, right = left[:, kept], sizes[kept], right.T[:, kept]
        # The components were found from these rows, so they leave more of a new row. Dividing by
        # one minus the leverage allows for that.
        slack = 1 - np.sum(left**2, axis=1, keepdims=True).clip(max=_MOST_LEVERAGE)
        loadings, remainders = [], []
        for block in self._blocks():
            loadings.append((right / sizes) @ (along := left.T @ block))
            remainders.append(np.linalg.norm(rest := (block - left @ along) / slack, axis=0))
        matrix, remainder, errors = np.hstack(loadings), np.hstack(remainders), fit.model.errors
        # Leave-one-out residuals are too small, so they are scaled up to the error estimates.
        # Outputs that share a prior get one factor, which keeps their cancellations.
        lengths = np.linalg.norm(fit.residuals, axis=0) + TINY
        factor = np.linalg.norm(errors) / np.linalg.norm(lengths) if is_shared else errors / lengths
        residuals = fit.residuals * factor
        carried = np.linalg.norm(root := np.linalg.qr(residuals, mode="r") @ matrix, axis=0)
        # The error that the components carry into each output, and what it would be if their errors
        # were independent.
        independent = np.sqrt(errors**2 @ matrix**2)
        gain = ratio(carried, independent)
        total = np.hypot(carried, remainder)
        model = Compressed(fit.model, own, self.scaling, matrix, gain, remainder, total)
        residuals = residuals @ matrix + rest if len(loadings) == 1 else root
        return replace(fit, model=model, residuals=residuals)
