"""Coefficients and error bars, from weighted least squares or from the shrunk fit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skwls._linalg.gramian import christoffel_roots
from skwls._linalg.least_squares import N_DRAWS, solve
from skwls._linalg.posterior import Posterior
from skwls._loop.certificate import Checked
from skwls._loop.tail import Data, Prior
from skwls._rows import distinct_rows, find_rows
from skwls._typing import Array
from skwls.bases import Basis
from skwls.bases._base import row_blocks

EPS = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Surrogate:
    """A fitted expansion with its uncertainty, in the user's units.

    Attributes
    ----------
    terms : ndarray of shape (N, n_axes)
        The certified terms, then the tail.
    coef : ndarray of shape (k, N)
    spread : ndarray of shape (1 or k, r, N)
        With ``spread_scale``, a square root of the covariance of each output's coefficients.
    spread_scale, noise_std : ndarray of shape (k,)
    errors : ndarray of shape (k,)
        The estimated RMSE over the standard deviation of each output.
    """

    terms: Array
    coef: Array
    spread: Array
    spread_scale: Array
    noise_std: Array
    errors: Array

    @property
    def error(self) -> float:
        """The estimated relative error of the worst output."""
        return float(self.errors.max())

    def signal_std(self, basis: Basis, X: Array) -> Array:
        """Return the standard deviation of each prediction without noise, of shape (n, k)."""
        listed, groups = basis.with_terms(self.terms), len(self.spread)
        draws, variance = self.spread.reshape(-1, len(self.terms)), np.empty((len(X), groups))
        for rows in row_blocks(len(X), len(draws)):
            errors = listed.combine(X[rows], draws).reshape(-1, groups, self.spread.shape[1])
            variance[rows] = np.einsum("igr,igr->ig", errors, errors)
        return np.sqrt(variance) * self.spread_scale


class Scaling(NamedTuple):
    """The centre and scale of each output; the scale of a constant output is 0."""

    centre: Array
    scale: Array

    @classmethod
    def of(cls, y: Array, roots: Array) -> "Scaling":
        """Measure the outputs under the weights ``roots`` squared."""
        shares = (roots / roots.max())[:, None]
        shares = shares / np.linalg.norm(shares)
        # One of the results, so that a constant output leaves exact zeros.
        anchor = y[np.argmax(roots)]
        centre = anchor + ((y - anchor) * shares**2).sum(axis=0)
        deviations = (y - centre) * shares
        peak = np.abs(deviations).max(axis=0) + np.finfo(float).tiny
        scale = peak * np.linalg.norm(deviations / peak, axis=0)
        return cls(centre, np.where(scale > 4 * EPS * np.abs(centre), scale, 0.0))

    def apply(self, y: Array) -> Array:
        """Return standardised results; those of a constant output are 0."""
        return (y - self.centre) / np.where(self.scale > 0, self.scale, np.inf)

    def restore(self, coef: Array) -> Array:
        """Return coefficients of shape (k, N) in the user's units; the constant comes first."""
        coef = np.multiply(coef, self.scale[:, None], order="C")
        coef[:, 0] += self.centre
        return coef


def standardise(
    basis: Basis, X: Array, y: Array, weight: Array, designed: bool
) -> tuple[Data, Scaling]:
    """Put the outputs that vary on one scale, so that each counts whatever its units.

    A ``designed`` sample over-represents the far ends of the inputs, which must not set the scale.
    """
    roots = np.sqrt(weight)
    if designed:
        terms = basis.space_.leading(min(len(X) // 2 + 1, 300))
        roots = roots * christoffel_roots(basis.evaluate(X, terms))
    scaling = Scaling.of(y, roots)
    varying = scaling.scale > 0
    sizes = np.abs(y[:, varying]) / scaling.scale[varying]
    rounding = 8 * EPS * (1 + sizes.max(axis=1, initial=0))
    return Data(X, scaling.apply(y)[:, varying], weight / weight.mean(), rounding), scaling


def least_squares(checked: Checked, y: Array) -> Surrogate:
    """Return the weighted least squares fit of a sample's results on its space."""
    certificate, rows, gramian = checked
    roots, n = certificate.roots, len(rows)
    scaling = Scaling.of(y, roots)
    solution = solve(rows, scaling.apply(y) * roots[:, None], n * gramian, certificate.ends)
    errors = np.linalg.norm(solution.loo, axis=0) / np.linalg.norm(roots)
    sizes = errors * scaling.scale
    coef = scaling.restore(solution.coef.T)
    spread_scale = sizes * np.sqrt(np.mean(roots**2))
    errors = errors if n > 1 else np.full_like(errors, np.inf)
    return Surrogate(
        certificate.terms, coef, solution.spread[None].copy(), spread_scale, sizes, errors
    )


class Part(NamedTuple):
    """The shrunk fit of some outputs; ``doubt`` is variance that its posterior does not know of."""

    prior: Prior
    posterior: Posterior
    doubt: float = 0.0

    def loo(self) -> Array:
        """Return the leave-one-out residuals of the standardised results."""
        constant, growing = self.posterior.data.sources
        return self.posterior.loo()[0] / np.sqrt(constant / growing).clip(1e-100)[:, None]


def shrunk(parts: list[Part], scaling: Scaling, certified: Array, inflation: float) -> Surrogate:
    """Return the posterior mean, with its variance times ``inflation``.

    ``parts`` holds one fit for all outputs that vary, or one for each.
    """
    terms = distinct_rows(certified, *(part.prior.ranked().terms for part in parts))
    k, varying = len(scaling.scale), np.flatnonzero(scaling.scale > 0)
    coef, factor, noise = np.zeros((k, len(terms))), np.zeros(k), np.zeros(k)
    spread = np.zeros((1 if len(parts) == 1 else k, N_DRAWS, len(terms)))
    for outputs, (prior, posterior, doubt) in zip(
        np.split(varying, len(parts)), parts, strict=True
    ):
        columns, draws = find_rows(prior.terms, terms), posterior.spread()
        coef[np.ix_(outputs, columns)] = posterior.coef.T
        spread[0 if len(parts) == 1 else outputs[0]][: len(draws), columns] = draws
        factor[outputs] = 1.0
        if len(outputs) > 1:
            # Outputs that share a prior differ in how well it predicts them.
            residuals, variance = posterior.loo()
            misfit = np.mean(residuals**2 / variance[:, None], axis=0) + np.finfo(float).tiny
            factor[outputs] = misfit / misfit.mean()
        noise[outputs] = (prior.noise.sum() + doubt) * factor[outputs]
    errors = np.sqrt((spread**2).sum(axis=(1, 2)) * factor * inflation + noise)
    scales = np.sqrt(factor * inflation) * scaling.scale, np.sqrt(noise) * scaling.scale
    return Surrogate(terms, scaling.restore(coef), spread, *scales, errors)
