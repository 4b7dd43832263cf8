"""The part of the inputs' range in which runs succeed, and that is likely enough to matter."""

from functools import lru_cache
from typing import Any

import numpy as np

from skwls._linalg.gramian import christoffel_roots
from skwls._linalg.scaling import TINY
from skwls._rows import is_within
from skwls._typing import Array
from skwls.bases import Basis
from skwls.bases._base import TAIL_MASSES

# The rounds of rejection sampling. After them, points are taken wherever they fall, so that a draw
# always ends.
_REJECTION_ROUNDS = 4
# A point is worth trying if its run has at least this probability of success.
_LEAST_ODDS = 0.15
# The model's error is counted only at points whose runs have at least this probability of success.
_SAFE_ODDS = 0.7
# This many trees give those probabilities in steps of a few percent.
_N_TREES = 40
# A tail of the input law matters once its probability exceeds this share of the squared relative
# error. The share is small because the model is worse out there, and there are several tails.
_TAIL_SHARE = 0.03


class Region:
    """Learns from failed runs where others would fail, and draws points elsewhere.

    Parameters
    ----------
    basis : Basis
    succeeded, failed : ndarray of shape (n, d)
        The points of the runs so far.
    error : float or None
        The present relative error. The smaller it is, the further points go into long tails. With
        None they go all the way.
    bounds : ndarray of shape (2, d), or None
        Bounds on the inputs, beyond which results were too extreme to fit.
    """

    def __init__(
        self,
        basis: Basis,
        succeeded: Array,
        failed: Array,
        error: float | None = None,
        bounds: Array | None = None,
    ) -> None:
        self.basis, self._succeeded, self._failed = basis, succeeded, failed
        self._bounds = np.array([[-np.inf], [np.inf]])
        if error is not None:
            level = np.count_nonzero(np.array(TAIL_MASSES[1:]) >= _TAIL_SHARE * error**2)
            self._bounds = basis._tail_bounds()[level]
        if bounds is not None:
            low, high = self._bounds
            self._bounds = np.stack([np.maximum(low, bounds[0]), np.minimum(high, bounds[1])])

    @property
    def is_whole(self) -> bool:
        """Whether the region is all of the law under which the basis is orthonormal."""
        is_bounded = np.isfinite(self._bounds).any()
        return not (self.knows_failures or is_bounded or self.basis._assumed)

    def free_terms(self, terms: Array) -> Array:
        """Return the terms whose μ the draws can follow.

        An input whose law is narrower than that of the basis is always drawn from its own law.
        """
        if (narrower := self.basis._assumed) is None:
            return terms
        return terms[~self.basis._term_groups(terms)[:, narrower.columns].any(axis=1)]

    def quadrature(self, terms: Array, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return points and weights that average over the input law within the region.

        Half are drawn from the law, and half from μ for these terms. The second half finds the
        edges, which have little probability but large errors.
        """
        terms = self.free_terms(terms)
        mixed = np.concatenate([terms, 0 * terms])
        X = self.draw(mixed, n, rng, safe=True, fill=False)
        X = X if len(X) else self.draw(mixed, n, rng)
        weights = christoffel_roots(self.basis.evaluate(X, terms)) ** 2
        weights /= 1 + weights
        return X, weights / weights.sum()

    @property
    def knows_failures(self) -> bool:
        """Whether there are both failed and successful runs to learn from."""
        return len(self._failed) > 0 and len(self._succeeded) > 0

    def odds(self, X: Array) -> Array:
        """Return the estimated chance that a run at each point succeeds."""
        if not self.knows_failures or len(X) == 0:
            return np.ones(len(X))
        points = np.concatenate([self._succeeded, self._failed], dtype=float)
        trees, centre, scale = _classifier(points.tobytes(), X.shape[1], len(self._succeeded))
        with np.errstate(over="ignore"):
            standard = ((X - centre) / scale).clip(-1e30, 1e30)
        return trees.predict_proba(standard)[:, 1]

    def draw(
        self,
        terms: Array,
        n: int,
        rng: np.random.Generator,
        *,
        safe: bool = False,
        fill: bool = True,
    ) -> Array:
        """Draw ``n`` points from the even mixture of the terms' σ_j.

        A point that is too far out or likely to fail is drawn again, a few times at most. Doubtful
        points are let through, since they map the edge of a failing region, unless ``safe`` is
        set. Without ``fill``, fewer points are returned rather than any that were refused.
        """
        if n == 0:
            return np.empty((0, self.basis.n_features_in_))

        def mixture(terms: Array, size: int) -> Array:
            X = self.basis.sample_terms(terms[rng.integers(len(terms), size=size)], rng)
            return self.basis._assumed.imposed(X, rng) if self.basis._assumed else X

        if self.is_whole:
            return mixture(terms, n)
        accepted = []
        for _ in range(_REJECTION_ROUNDS):
            X = mixture(terms, 2 * n + 8 if self.knows_failures else n)
            X = X[is_within(X, self._bounds)]
            accepted.append(X[self.odds(X) >= (_SAFE_ODDS if safe else _LEAST_ODDS)])
            if sum(map(len, accepted)) >= n:
                return np.concatenate(accepted)[:n]
        if not fill:
            return np.concatenate(accepted)
        # Nearly all draws for terms of high degree may be too far out. The rest come from the law.
        rest = mixture(terms[:1] * 0 if np.isfinite(self._bounds).any() else terms, n)
        return np.concatenate([*accepted, rest.clip(*self._bounds)])[:n]


# One step builds several regions from the same runs, and this cache trains their classifier once.
@lru_cache(maxsize=2)
def _classifier(points: bytes, n_inputs: int, n_succeeded: int) -> tuple[Any, Array, Array]:
    """Return a classifier of success, with the centre and scale that its inputs need.

    The first ``n_succeeded`` points are those of runs that succeeded.
    """
    # This import is slow, and most studies never need it.
    from sklearn.ensemble import ExtraTreesClassifier

    X = np.frombuffer(points).reshape(-1, n_inputs)
    # Trees compute in single precision, which loses an input whose mean is far from its spread.
    centre, scale = np.median(X, axis=0), np.ptp(X, axis=0) + TINY
    trees = ExtraTreesClassifier(_N_TREES, max_features=None, random_state=0)
    trees.fit((X - centre) / scale, np.arange(len(X)) < n_succeeded)
    return trees, centre, scale
