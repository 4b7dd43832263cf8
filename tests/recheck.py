"""What anyone can recompute from a fitted regressor's public attributes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose


def assert_consistent(model):
    sampler, m = model.sampler_, model.n_certified_
    design = model.basis_.transform(sampler.X_)
    rows = design[:, :m] * np.sqrt(sampler.weights_)[:, None]
    values = np.linalg.eigvalsh(rows.T @ rows / len(rows))
    assert model.gramian_deviation_ == pytest.approx(np.abs(values - 1).max(), abs=1e-9)
    assert model.is_stable_ == (np.abs(values - 1).max() <= model.delta)
    if model.is_stable_:
        assert model.condition_number_ == pytest.approx(values[-1] / values[0])
    rounding = 1e-12 * (np.abs(design) @ np.abs(model.coef_.T))
    assert (np.abs(model.predict(sampler.X_) - design @ model.coef_.T) <= rounding).all()
    assert_allclose(model.mean_, model.coef_[..., 0])
    assert_allclose(model.var_, (model.coef_[..., 1:] ** 2).sum(axis=-1))
    last = model.history_.iloc[-1]
    assert (last.n_certified, last.n_samples, last.n_evals) == (m, len(rows), model.n_evals_)
    assert last.gramian_deviation == model.gramian_deviation_
    assert last.error_estimate == model.error_estimate_


class Recorder:
    """An oracle that remembers each batch."""

    def __init__(self, function):
        self.function, self.batches = function, []

    def __call__(self, X):
        self.batches.append(X.copy())
        return self.function(X)

    @property
    def points(self):
        return np.vstack(self.batches)

    @property
    def n_distinct(self):
        return len(np.unique(self.points, axis=0))
