"""Random points for the strategies, away from where runs have failed."""

from functools import cached_property

import numpy as np

from skwls._rows import find_rows, first_occurrences, row_keys
from skwls._typing import Array
from skwls.bases import Basis
from skwls.runs import BATCH_FAILED, Ledger, Status

_REDRAWS = 4
# Points whose estimated chance of success is lower are not proposed.
_LEAST_ODDS, _SAFE_ODDS = 0.15, 0.7


class Proposer:
    """Draws from the measures σ_j of a basis, given the runs so far.

    Attributes
    ----------
    basis : Basis
    rng : numpy.random.Generator
    """

    def __init__(self, basis: Basis, ledger: Ledger, rng: np.random.Generator) -> None:
        self.basis, self.rng, self._ledger = basis, rng, ledger

    @cached_property
    def _failed(self) -> Array:
        """The runs that failed on their own account."""
        failed = self._ledger.ids(Status.FAILED)
        return failed[[not str(c).startswith(BATCH_FAILED) for c in self._ledger.cause[failed]]]

    @property
    def knows_failures(self) -> bool:
        """Whether there are both failed and successful runs to learn from."""
        return len(self._failed) > 0 and self._ledger.count(Status.DONE) > 0

    @cached_property
    def _classifier(self) -> tuple[object, Array, Array]:
        # Imported here: most studies never need it, and it is slow to import.
        from sklearn.ensemble import ExtraTreesClassifier

        ids = np.concatenate([self._ledger.ids(Status.DONE), self._failed])
        X = self._ledger.X[ids]
        # Trees compute in single precision, which an off-centre input would not survive.
        centre, scale = np.median(X, axis=0), np.ptp(X, axis=0) + np.finfo(float).tiny
        trees = ExtraTreesClassifier(40, max_features=None, random_state=0)
        return (
            trees.fit((X - centre) / scale, self._ledger.status[ids] == Status.DONE),
            centre,
            scale,
        )

    def odds(self, X: Array) -> Array:
        """Return the estimated chance that a run at each point succeeds."""
        if not self.knows_failures or len(X) == 0:
            return np.ones(len(X))
        trees, centre, scale = self._classifier
        with np.errstate(over="ignore"):
            standard = ((X - centre) / scale).clip(-1e30, 1e30)
        return trees.predict_proba(standard)[:, 1]  # type: ignore[attr-defined]

    def draw(self, terms: Array, n: int, *, safe: bool = False) -> Array:
        """Draw ``n`` points from the even mixture of the terms' σ_j.

        A point that is likely to fail is drawn again, a few times at most. Doubtful points
        are let through, since they map the edge of a failing region, unless ``safe`` is set.
        """
        if n == 0:
            return np.empty((0, self.basis.n_features_in_))

        def mixture(size: int) -> Array:
            return self.basis.sample_terms(
                terms[self.rng.integers(len(terms), size=size)], self.rng
            )

        if not self.knows_failures:
            return mixture(n)
        accepted = []
        for _ in range(_REDRAWS):
            X = mixture(2 * n + 8)
            accepted.append(X[self.odds(X) >= (_SAFE_ODDS if safe else _LEAST_ODDS)])
            if sum(map(len, accepted)) >= n:
                break
        return np.concatenate([*accepted, mixture(n)])[:n]

    def pool(self, terms: Array, n: int, taken: Array | None = None) -> tuple[Array, Array]:
        """Return up to ``n`` distinct points that are neither runs nor ``taken``, and their odds.

        There are fewer where the inputs have few values left.
        """
        ledger = self._ledger
        known = ledger.X[ledger.status != Status.DROPPED]
        known = known if taken is None else np.concatenate([known, taken])
        for size in (n, 30 * n):
            X = self.draw(terms, size)
            X = X[first_occurrences(row_keys(X))]
            X = X[find_rows(X, known) < 0][:n]
            if len(X) >= n // 20 + 1:
                break
        return X, self.odds(X)
