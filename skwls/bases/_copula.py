"""Inputs with given laws, joined by a Gaussian copula."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr, ndtri

from skwls._rows import fingerprints
from skwls._typing import Array
from skwls.bases._base import row_blocks
from skwls.bases._joined import JoinedBasis
from skwls.bases._laws import as_law
from skwls.bases._laws._variables import NormalScore, Variable
from skwls.bases._spaces import Space

# A matrix may have come from arithmetic, or through single precision.
_TOLERANCE = 1e-6
# With a smaller eigenvalue, one input is as good as a function of the others.
_SINGULAR = 1e-8
# The score at the end of a bounded input is infinite; double precision resolves this much of it.
_END_SCORE = 8.0
# In the text of an input, this comes between its own law and a digest of its correlations.
CORRELATED = " <correlated, digest "


class CopulaBasis(JoinedBasis):
    """Orthonormal terms for correlated inputs: given laws, joined by a Gaussian copula.

    Each input is freed of what the inputs before it say about it (Rosenblatt's transformation), and
    then gets the polynomials of its own law. In the terms' names, a star marks such an input.

    Parameters
    ----------
    inputs : list or dict
        As for `PolynomialBasis`. An input that is correlated with another must be continuous.
    correlation : array-like of shape (n_inputs, n_inputs)
        That of the inputs' normal scores; for normal inputs, their ordinary correlation. From
        Spearman's rank correlation r it is 2 sin(π r / 6). A DataFrame is read by name.
    degree : int, default=None
        The cap on the total degree, as for `PolynomialBasis`.

    Examples
    --------
    >>> from scipy import stats
    >>> inputs = {"height": stats.norm(170, 8), "weight": stats.lognorm(0.15, scale=70)}
    >>> CopulaBasis(inputs, [[1, 0.6], [0.6, 1]], degree=1).get_feature_names_out().tolist()
    ['1', 'He1(height)', 'He1(log weight*)']
    """

    _mixes_inputs = True

    def __init__(self, inputs: Any, correlation: Any, *, degree: int | None = None) -> None:
        self.inputs = inputs
        self.correlation = correlation
        self.degree = degree

    def _setup(self, X: Array | None, sample_weight: Array | None) -> Space:
        names = self.declared_names()
        self.n_features_in_ = self._count_inputs()
        shown = names or [f"x{j}" for j in range(self.n_features_in_)]
        self._matrix = _checked(self.correlation, shown)
        self._free = self._template.prepare()
        self._joined = np.flatnonzero(np.count_nonzero(self._matrix, axis=0) > 1)
        self._root = np.linalg.cholesky(self._matrix[np.ix_(self._joined, self._joined)])
        self._variables = [self._score(j, shown[j]) for j in self._joined.tolist()]
        return self._free.space_

    def _score(self, j: int, name: str) -> Variable:
        law, family = as_law(self._free._specs()[j], name), self._free.families_[j]
        if law.kind != "continuous":
            raise ValueError(
                f"Input {name!r} is {law.kind}, and only continuous inputs can be correlated. Set "
                "its correlations to 0. In Python, EmpiricalBasis takes any dependent inputs."
            )
        # Hermite polynomials are in the normal score already, often by a formula.
        return (
            vars(family)["variable"] if vars(family)["symbol"] == "He" else NormalScore(law, False)
        )

    def _set_indices(self, indices: Array) -> None:
        self.indices_, self._free = indices, self._free.with_terms(indices)

    def _to_scores(self, X: Array) -> Array:
        columns = zip(self._variables, X[:, self._joined].T, strict=True)
        scores = np.reshape([score.forward(x) for score, x in columns], (-1, len(X)))
        return np.nan_to_num(scores, nan=-_END_SCORE, posinf=_END_SCORE, neginf=-_END_SCORE)

    def _mapped(self, X: Array, matrix: Array) -> Array:
        """Return points whose scores are ``matrix`` times those of ``X``."""
        if not (len(X) and len(matrix)):
            return X
        Y, scores = X.copy(), matrix @ self._to_scores(X)
        for row in np.flatnonzero(np.count_nonzero(matrix, axis=1) > 1):
            score, family = self._variables[row], self._free.families_[self._joined[row]]
            ends = vars(family)["limits"] or (-np.inf, np.inf)
            z = scores[row].clip(
                *ends if score is vars(family)["variable"] else (-_END_SCORE, _END_SCORE)
            )
            Y[:, self._joined[row]] = score.inverse(z).clip(*family.support)
        return Y

    @property
    def _unmixing(self) -> Array:
        return linalg.solve_triangular(self._root, np.eye(len(self._root)), lower=True)

    def _freed(self, X: Array) -> Array:
        """Return independent inputs with the same laws."""
        return self._mapped(X, self._unmixing)

    def _chained(self, X: Array, freed: Array, slopes: Array) -> Array:
        """Turn derivatives along the freed inputs, of shape (n, k, d), into those along ``X``."""
        rates = []
        for points in (X, freed):
            columns = zip(
                self._variables, points[:, self._joined].T, self._to_scores(points), strict=True
            )
            each = [np.broadcast_to(score.slope(x, z), len(X)) for score, x, z in columns]
            rates.append(np.reshape(each, (-1, len(X))).T[:, None].clip(np.finfo(float).tiny))
        along = slopes[..., self._joined] / rates[1]
        slopes[..., self._joined] = along @ self._unmixing * rates[0]
        return slopes

    def evaluate(self, X: Array, indices: Array) -> Array:
        """Evaluate any terms of the space; see `Basis.evaluate`."""
        return self._free.evaluate(self._freed(X), indices)

    def combine(self, X: Array, coef: Array) -> Array:
        """Return ``transform(X) @ coef.T``, for a 2-D ``coef``, in bounded memory."""
        values = np.empty((len(X), len(coef)))
        for rows in row_blocks(len(X), X.shape[1]):
            values[rows] = self._free.combine(self._freed(X[rows]), coef)
        return values

    def _combine_slopes(self, X: Array, coef: Array) -> Array:
        return self._chained(X, freed := self._freed(X), self._free._combine_slopes(freed, coef))

    def differentiate(self, X: Array, indices: Array, column: int) -> Array:
        """Return the derivatives of the terms along one input, laid out as by `evaluate`."""
        freed = self._freed(X)
        slopes = [self._free.differentiate(freed, indices, j) for j in range(X.shape[1])]
        return self._chained(X, freed, np.stack(slopes, axis=-1))[..., column]

    def sample_terms(self, indices: Array, rng: np.random.Generator) -> Array:
        """Draw one point from σ_j for each term listed; see `Basis.sample_terms`."""
        return self._mapped(self._free.sample_terms(indices, rng), self._root)

    def _at_levels(self, levels: Array, rng: np.random.Generator) -> Array:
        levels = levels.copy()
        levels[:, self._joined] = ndtr(ndtri(levels[:, self._joined]) @ self._root.T)
        return self._free._at_levels(levels.clip(ndtr(-_END_SCORE), ndtr(_END_SCORE)), rng)

    def _score_correlation(self) -> Array:
        return self._matrix

    def term_inputs(self, indices: Array) -> Array:
        """Return which inputs each term varies with, provided that none is correlated."""
        if len(self._joined):
            raise ValueError(
                "The inputs are correlated, so the variance has no unique split into Sobol "
                "indices. Use shapley_effects."
            )
        return indices > 0

    def _independent_groups(self) -> Array:
        return connected_components(self._matrix != 0, directed=False)[1]

    def describe_inputs(self) -> dict[str, str]:
        """Return a text for the law of each input."""
        sums = fingerprints(self._matrix, 12)
        laws = self._free.describe_inputs().values()
        texts = [f"{law}{CORRELATED}{own}>" for law, own in zip(laws, sums, strict=True)]
        return dict(zip(self.input_names_, texts, strict=True))

    def check_support(self, X: Array) -> None:
        """Warn about rows of ``X`` that the input law could not have produced."""
        self._free.check_support(X)

    def _tail_bounds(self) -> Array:
        return self._free._tail_bounds()

    def _labels(self, indices: Array, names: list[str]) -> list[str]:
        is_freed = np.count_nonzero(np.tril(self._matrix, -1), axis=1) > 0
        starred = [name + "*" * int(freed) for name, freed in zip(names, is_freed, strict=True)]
        return self._free._labels(indices, starred)


def _checked(correlation: Any, names: list[str]) -> Array:
    """Return a correlation matrix in the order of the inputs, or say why it is none."""
    if isinstance(correlation, pd.DataFrame) and any(isinstance(c, str) for c in correlation):
        if set(correlation.columns) != set(names):
            raise ValueError(
                f"correlation has the columns {list(correlation.columns)}; name them after the "
                f"inputs, {names}."
            )
        has_names = set(correlation.index) == set(names)
        rows = correlation if has_names else correlation.set_axis(correlation.columns)
        correlation = rows.loc[names, names]
    d = len(names)
    try:
        matrix = np.array(correlation, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (d, d) or not np.isfinite(matrix).all():
        raise ValueError(
            f"correlation must be a {d} by {d} matrix of finite numbers, a row and a column per "
            f"input; got {correlation!r:.80}."
        )
    faults = {
        "its diagonal must be 1. Divide a covariance by the standard deviations": np.diag(
            np.abs(matrix.diagonal() - 1)
        ),
        "it must be symmetric": np.abs(matrix - matrix.T),
        "its entries must lie between -1 and 1": np.abs(matrix) - 1,
    }
    for reason, excess in faults.items():
        for i, j in np.argwhere(excess > _TOLERANCE)[:1]:
            raise ValueError(
                f"correlation has {matrix[i, j]:g} for {names[i]!r} and {names[j]!r}, but {reason}."
            )
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < _SINGULAR:
        involved = [names[j] for j in np.flatnonzero(vectors[:, 0] ** 2 > 0.1 / d)]
        reason = (
            "cannot all hold at once. Weaken some of them"
            if values[0] < -_SINGULAR
            else "make one input a function of the others. Drop it, and compute it in the simulator"
        )
        raise ValueError(
            f"correlation is not positive definite (least eigenvalue {values[0]:.2g}): the "
            f"correlations among {involved} {reason}."
        )
    return matrix
