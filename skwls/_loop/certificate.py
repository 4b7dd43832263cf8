"""Checking the rule on a sample, and finding the part of a space that passes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skwls._limits import MAX_MATRIX_ENTRIES
from skwls._linalg.gramian import (
    Spectrum,
    christoffel_roots,
    gram,
    spectrum,
    stable_prefix,
    tuned_prefix,
)
from skwls._typing import Array
from skwls.bases import Basis
from skwls.runs import Ledger

# Searches aim this much inside the rule, so that rounding cannot put the result outside.
MARGIN = 1 - 1e-8


@dataclass(frozen=True)
class Certificate:
    """A space, a weighted sample, and the spectrum of their Gramian.

    Attributes
    ----------
    terms : ndarray of shape (m, n_axes)
    runs : ndarray of shape (n,)
        The ids of the sample; a run drawn twice stands twice.
    roots : ndarray of shape (n,)
        The square roots of the weights, which stay in range where the weights underflow.
    ends : Spectrum
    refused : (int, float) or None
        The size and deviation of a space that was asked for and failed the rule.
    """

    terms: Array
    runs: Array
    roots: Array
    ends: Spectrum
    refused: tuple[int, float] | None = None


class Checked(NamedTuple):
    """A certificate, with the weighted rows and the Gramian on which it rests."""

    certificate: Certificate
    rows: Array
    gramian: Array


def check(
    basis: Basis,
    ledger: Ledger,
    terms: Array,
    runs: Array,
    roots: Array | None = None,
    boosts: Array | None = None,
) -> Checked:
    """Compute the Gramian of a sample.

    The weights are ``roots`` squared if those are given. Otherwise they are Christoffel's, and
    with ``boosts`` they are multiplied by these and by the best common factor.
    """
    if len(runs) * len(terms) > MAX_MATRIX_ENTRIES:
        raise ValueError(
            f"{len(runs):,} rows by {len(terms):,} terms exceed the limit of "
            f"{MAX_MATRIX_ENTRIES:,} entries. Lower max_terms or the degree, or pass the rows to "
            "partial_fit in chunks, with declared inputs, growth='ordered' and tail=False."
        )
    rows = basis.evaluate(ledger.X[runs], terms)
    if roots is None:
        roots = christoffel_roots(rows) * (1 if boosts is None else np.sqrt(boosts))
    if (roots != 1).any():
        rows *= roots[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        gramian = gram(rows)
    gramian /= len(rows)
    if not np.isfinite(gramian.trace()):
        raise ValueError(
            "The basis overflows at some points. Check that they follow the declared inputs, or "
            "lower the degree."
        )
    checked = Checked(Certificate(terms, runs, roots, spectrum(gramian)), rows, gramian)
    return checked if boosts is None else _balanced(checked)


def truncated(checked: Checked, delta: float) -> Checked:
    """Return the largest leading part that passes with the same weights."""
    old = checked.certificate
    size = max(stable_prefix(checked.gramian, delta * MARGIN), 1)
    gramian = checked.gramian[:size, :size]
    new = Certificate(old.terms[:size], old.runs, old.roots, spectrum(gramian), old.refused)
    part = Checked(new, checked.rows[:, :size], gramian)
    # Even the constant fails when the weights are far from mean 1.
    return part if new.ends.deviation <= delta else _balanced(part)


def longest_fixed(
    basis: Basis, ledger: Ledger, terms: Array, runs: Array, roots: Array, delta: float
) -> Checked:
    """Return the largest leading part of ``terms`` that passes with the given weights."""
    size = min(64, len(terms))
    while True:
        checked = check(basis, ledger, terms[:size], runs, roots)
        if checked.certificate.ends.deviation > delta:
            return truncated(checked, delta)
        if size == len(terms) or 2 * size * len(runs) > MAX_MATRIX_ENTRIES:
            return checked
        size = min(2 * size, len(terms))


def longest_tuned(
    basis: Basis, ledger: Ledger, terms: Array, runs: Array, boosts: Array, delta: float, guess: int
) -> tuple[Checked, Array]:
    """Return a long leading part of ``terms`` that passes with tuned weights, and the boosts."""
    terms = terms[: min(len(runs), 2 * guess + 16)]
    design = basis.evaluate(ledger.X[runs], terms)
    size, roots, boosts = tuned_prefix(design, boosts, delta * MARGIN, guess)
    return _balanced(check(basis, ledger, terms[:size], runs, roots)), boosts


def _balanced(checked: Checked) -> Checked:
    """Centre the spectrum on 1 by a common factor, which leaves the solution as it is."""
    old = checked.certificate
    factor = 2 / (old.ends.low + old.ends.high)
    ends = Spectrum(old.ends.low * factor, old.ends.high * factor)
    new = Certificate(old.terms, old.runs, old.roots * np.sqrt(factor), ends, old.refused)
    return Checked(new, checked.rows * np.sqrt(factor), checked.gramian * factor)
