"""Checking the rule ‖G − I‖ ≤ δ on a sample, and finding the part of a space that passes."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skwls._fit.options import Options
from skwls._fit.results import Results
from skwls._limits import MAX_MATRIX_ENTRIES
from skwls._linalg.gramian import (
    Spectrum,
    christoffel_roots,
    gram,
    spectrum,
    stable_prefix,
    tuned_prefix,
)
from skwls._rows import find_keys
from skwls._typing import Array
from skwls.bases import Basis

# Searches aim at this multiple of δ, so that rounding cannot put their result outside the rule.
MARGIN = 1 - 1e-8
# A search with fixed weights starts with this many terms, and doubles them until the rule fails.
_FIRST_SIZE = 64
# A search with tuned weights looks at twice as many terms as its guess, plus this many, so that a
# tiny guess can still grow.
_EXTRA_TERMS = 16


@dataclass(frozen=True)
class Certificate:
    """A space, a weighted sample, and the spectrum of their Gramian.

    Attributes
    ----------
    terms : ndarray of shape (m, n_axes)
    runs : ndarray of shape (n,)
        The keys of the sample. A run that was drawn twice is listed twice.
    roots : ndarray of shape (n,)
        The square roots of the weights. The weights themselves can underflow.
    ends : Spectrum
        The least and the greatest eigenvalue.
    refused : (int, float) or None
        The size and deviation of a space that was asked for and failed the rule.
    boosts : ndarray of shape (n,) or None
        The tuned factors on the Christoffel weights. The next tuning starts from them.
    """

    terms: Array
    runs: Array
    roots: Array
    ends: Spectrum
    refused: tuple[int, float] | None = None
    boosts: Array | None = None


class Checked(NamedTuple):
    """A certificate, with the weighted rows and the Gramian on which it rests."""

    certificate: Certificate
    rows: Array
    gramian: Array


def check(
    basis: Basis,
    results: Results,
    terms: Array,
    runs: Array,
    roots: Array | None = None,
    boosts: Array | None = None,
) -> Checked:
    """Compute the Gramian Gⱼₖ = (1/n) Σᵢ wᵢ φⱼ(xᵢ) φₖ(xᵢ) of some runs, and its spectrum.

    The rule holds if ``certificate.ends.deviation``, which is ‖G − I‖, is at most δ. The weights
    are the paper's w = m / kₘ, unless their square ``roots`` are given. With ``boosts``, they are
    multiplied by these and by the common factor that centres the spectrum on 1.
    """
    if len(runs) * len(terms) > MAX_MATRIX_ENTRIES:
        raise ValueError(
            f"{len(runs):,} rows by {len(terms):,} terms exceed the limit of "
            f"{MAX_MATRIX_ENTRIES:,} entries. Lower max_terms or the degree, or pass the rows to "
            "partial_fit in chunks, with declared inputs, growth='ordered' and tail=False."
        )
    rows = basis.evaluate(results.X[results.rows(runs)], terms)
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
    certificate = Certificate(terms, runs, roots, spectrum(gramian), None, boosts)
    checked = Checked(certificate, rows, gramian)
    return checked if boosts is None else _balanced(checked)


def truncated(checked: Checked, delta: float) -> Checked:
    """Return the largest leading part that passes with the same weights."""
    old = checked.certificate
    size = max(stable_prefix(checked.gramian, delta * MARGIN), 1)
    gramian = checked.gramian[:size, :size]
    new = replace(old, terms=old.terms[:size], ends=spectrum(gramian))
    part = Checked(new, checked.rows[:, :size], gramian)
    # Even the constant term alone fails if the mean weight is far from 1.
    return part if new.ends.deviation <= delta else _balanced(part)


def enforce(checked: Checked, options: Options) -> Checked:
    """Apply ``on_unstable`` to a space that was asked for."""
    certificate, delta = checked.certificate, options.delta
    if certificate.ends.deviation <= delta:
        return checked
    refused = len(certificate.terms), certificate.ends.deviation
    checked = checked._replace(certificate=replace(certificate, refused=refused))
    return checked if options.on_unstable in ("warn", "zero") else truncated(checked, delta)


def longest_fixed(
    basis: Basis, results: Results, terms: Array, roots: Array, delta: float
) -> Checked:
    """Return the largest leading part of ``terms`` that passes with the given weights."""
    size = _FIRST_SIZE
    while True:
        checked = check(basis, results, terms[:size], results.keys, roots)
        if checked.certificate.ends.deviation > delta:
            return truncated(checked, delta)
        if size >= len(terms) or 2 * size * len(results) > MAX_MATRIX_ENTRIES:
            return checked
        size *= 2


def longest_tuned(
    basis: Basis, results: Results, delta: float, terms: Array, boosts: Array, guess: int
) -> Checked:
    """Return a long leading part of ``terms`` that passes on all results, with tuned weights."""
    terms = terms[: min(len(results), 2 * guess + _EXTRA_TERMS)]
    design = basis.evaluate(results.X, terms)
    size, roots, boosts = tuned_prefix(design, boosts, delta * MARGIN, guess)
    checked = _balanced(check(basis, results, terms[:size], results.keys, roots))
    return checked._replace(certificate=replace(checked.certificate, boosts=boosts))


def boosts_of(runs: Array, known_runs: Array, known_boosts: Array | None) -> Array:
    """Return the boost of each run, or 1 where it has none yet."""
    if known_boosts is None:
        return np.ones(len(runs))
    return np.append(known_boosts, 1.0)[find_keys(runs, known_runs)]


def _balanced(checked: Checked) -> Checked:
    """Centre the spectrum on 1 by a common factor, which leaves the solution as it is."""
    old = checked.certificate
    factor = 2 / (old.ends.low + old.ends.high)
    ends = Spectrum(old.ends.low * factor, old.ends.high * factor)
    new = replace(old, roots=old.roots * np.sqrt(factor), ends=ends)
    return Checked(new, checked.rows * np.sqrt(factor), checked.gramian * factor)
