"""A fixed space fitted to more rows than are worth keeping."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skwls._linalg.gramian import gram, spectrum, stable_prefix
from skwls._linalg.least_squares import Summary, solve
from skwls._loop.certificate import MARGIN, Certificate
from skwls._loop.settings import Settings
from skwls._loop.state import Fit
from skwls._loop.surrogate import Surrogate
from skwls._typing import Array
from skwls.bases import Basis
from skwls.bases._base import row_blocks

# `partial_fit` keeps this many rows before it condenses them.
KEPT_ROWS = 10_000


@dataclass(frozen=True)
class Stream:
    """All rows so far, in memory that depends on the number of terms alone.

    Attributes
    ----------
    terms : ndarray of shape (m, n_axes)
    centre : ndarray of shape (k,)
        Taken off the results, so that a large mean costs no digits.
    summary : Summary
    """

    terms: Array
    centre: Array
    summary: Summary

    @staticmethod
    def suits(basis: Basis, settings: Settings) -> bool:
        """Say whether the space and its law are the same whatever rows are still to come."""
        return not (settings.learns_prior or basis.inferred) and settings.names_a_space(
            basis.space_
        )

    @classmethod
    def start(cls, basis: Basis, settings: Settings, centre: Array) -> Self:
        """Return a stream without rows."""
        terms = basis.space_.leading(settings.largest(basis.space_))
        return cls(terms, centre.copy(), Summary.empty(len(terms), len(centre)))

    def check_settings(self, basis: Basis, settings: Settings) -> None:
        """Raise if the settings now ask for a fit that the condensed rows cannot give."""
        if not self.suits(basis, settings) or settings.largest(basis.space_) != len(self.terms):
            raise ValueError(
                f"partial_fit has condensed its rows for {len(self.terms):,} terms, so growth, "
                "tail and max_terms can no longer change. Set them back, or start afresh with fit."
            )

    def add(self, basis: Basis, X: Array, y: Array, weight: Array) -> "Stream":
        """Return the stream with more rows."""
        listed, summary = basis.with_terms(self.terms), self.summary
        for part in row_blocks(len(X), len(self.terms)):
            roots = np.sqrt(weight[part])[:, None]
            rows = listed.evaluate(X[part], self.terms) * roots
            summary = summary.add(rows, (y[part] - self.centre) * roots, weight[part].sum())
        return Stream(self.terms, self.centre, summary)

    def fit(self, settings: Settings) -> Fit:
        """Return the least squares fit; its error comes from generalised cross-validation."""
        summary, gramian, m = self.summary, self.summary.gramian(), len(self.terms)
        ends, refused = spectrum(gramian), None
        if ends.deviation > settings.delta:
            refused = m, ends.deviation
            if settings.on_unstable not in ("warn", "zero"):
                m = max(stable_prefix(gramian, settings.delta * MARGIN), 1)
                ends = spectrum(gramian[:m, :m])
        rows = summary.rows[:, :m]
        solution = solve(rows, summary.y, gram(rows), ends)
        misfit = summary.leftover + ((summary.y - rows @ solution.coef) ** 2).sum(axis=0)
        sizes = np.sqrt(misfit / summary.weight) / max(1 - m / summary.n_rows, 1e-3)
        # The first row belongs to the constant, so the others hold the variance.
        std = np.sqrt((summary.leftover + (summary.y[1:] ** 2).sum(axis=0)) / summary.weight)
        coef, errors = solution.coef.T.copy(), sizes / np.where(std > 0, std, np.inf)
        coef[:, 0] += self.centre
        if refused and settings.on_unstable == "zero":
            coef[:], errors[:] = 0.0, np.inf
        scale = sizes * np.sqrt(summary.weight / summary.n_rows)
        surrogate = Surrogate(
            self.terms[:m], coef, solution.spread[None].copy(), scale, sizes, errors
        )
        certificate = Certificate(self.terms[:m], np.empty(0, int), np.empty(0), ends, refused)
        return Fit(certificate, surrogate, None, np.empty(0), 1.0, summary.n_rows, 0, 0)
