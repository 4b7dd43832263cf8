"""Least squares on a fixed space for a stream of rows, by updating a QR factorisation."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skwls._fit.options import Options
from skwls._fit.stability.least_squares import unless_refused
from skwls._fit.stability.rule import Certificate, Checked, enforce
from skwls._linalg.gramian import gram, spectrum
from skwls._linalg.least_squares import LEAST_FREEDOM, Summary, solve
from skwls._linalg.scaling import ratio
from skwls._models import Expansion
from skwls._typing import Array
from skwls.bases import Basis
from skwls.bases._base import row_blocks


@dataclass(frozen=True)
class CondensedRows:
    """All rows so far, in memory that depends on the number of terms alone.

    Attributes
    ----------
    terms : ndarray of shape (m, n_axes)
    centre : ndarray of shape (k,)
        It is subtracted from the results, so that a large mean costs no digits.
    summary : Summary
    """

    terms: Array
    centre: Array
    summary: Summary

    @staticmethod
    def suits(basis: Basis, options: Options) -> bool:
        """Say whether the space and its law are the same whatever rows are still to come."""
        return not (options.learns_prior or basis.inferred) and options.names_a_space(basis.space_)

    @classmethod
    def start(cls, basis: Basis, options: Options, centre: Array) -> Self:
        """Start without rows."""
        terms = basis.space_.leading(options.largest(basis.space_))
        return cls(terms, centre.copy(), Summary.empty(len(terms), len(centre)))

    def check_options(self, basis: Basis, options: Options) -> None:
        """Raise if the options now ask for a fit that the condensed rows cannot give."""
        if not self.suits(basis, options) or options.largest(basis.space_) != len(self.terms):
            raise ValueError(
                f"partial_fit has condensed its rows for {len(self.terms):,} terms, so growth, "
                "tail and max_terms can no longer change. Set them back, or start afresh with fit."
            )

    def add(self, basis: Basis, X: Array, y: Array, weight: Array) -> "CondensedRows":
        """Return the same with more rows."""
        listed, summary = basis.with_terms(self.terms), self.summary
        for part in row_blocks(len(X), len(self.terms)):
            roots = np.sqrt(weight[part])[:, None]
            rows = listed.evaluate(X[part], self.terms) * roots
            summary = summary.add(rows, (y[part] - self.centre) * roots, weight[part].sum())
        return CondensedRows(self.terms, self.centre, summary)

    def fit(self, basis: Basis, options: Options) -> tuple[Expansion, Certificate]:
        """Return the least squares fit. Its error comes from generalised cross-validation."""
        summary, gramian = self.summary, self.summary.gramian()
        whole = Certificate(self.terms, np.empty(0, int), np.empty(0), spectrum(gramian))
        certificate, rows, _ = enforce(Checked(whole, summary.rows, gramian), options)
        solution = solve(rows, summary.y, gram(rows), certificate.ends)
        squares = summary.leftover + ((summary.y - rows @ solution.coef) ** 2).sum(axis=0)
        freedom = max(1 - len(certificate.terms) / summary.n_rows, LEAST_FREEDOM)
        sizes = np.sqrt(squares / summary.weight) / freedom
        # The first row of the factor belongs to the constant term, so the others hold the variance.
        std = np.sqrt((summary.leftover + (summary.y[1:] ** 2).sum(axis=0)) / summary.weight)
        coef, errors = solution.coef.T.copy(), ratio(sizes, std)
        coef[:, 0] += self.centre
        scale = sizes * np.sqrt(summary.weight / summary.n_rows)
        listed = basis.with_terms(certificate.terms)
        model = Expansion(listed, coef, solution.spread[None].copy(), scale, sizes, errors)
        return unless_refused(model, certificate, options), certificate
