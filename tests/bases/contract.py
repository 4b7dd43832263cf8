"""What every basis must do; a subclass gives ``basis`` and a quadrature ``rule`` of its law."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from tests.bases.quadrature import gramian_error


def as_set(indices):
    return set(map(tuple, indices.tolist()))


class BasisContract:
    basis = rule = data = None
    differentiable = True
    independent = True

    @pytest.fixture
    def fitted(self):
        return clone(self.basis).fit(self.data)

    @pytest.fixture
    def X(self):
        rng = np.random.default_rng(0)
        return rng.choice(self.rule.points, 60, p=self.rule.weights / self.rule.weights.sum())

    def test_orthonormal_with_the_constant_first(self, fitted):
        design = fitted.transform(self.rule.points)
        assert design.shape[1] > 3
        assert gramian_error(design, self.rule.weights) < 1e-8
        assert not fitted.indices_[0].any()
        assert_array_equal(design[:, 0], 1)

    def assert_drawn_from(self, draws, density):
        """Compare the mass below each cut, and below random corners, to five standard errors."""
        rng, cuts = np.random.default_rng(0), self.rule.cuts
        corners = [[rng.choice(c) for c in cuts] for _ in range(10)]
        corners += [
            np.where(np.arange(len(cuts)) == j, cut, np.inf)
            for j in range(len(cuts))
            for cut in cuts[j]
        ]
        mass = self.rule.weights * density
        for corner in corners:
            expected = mass @ (self.rule.points <= corner).all(axis=1)
            error = np.sqrt(abs(expected * (1 - expected)) / len(draws)) + 0.5 / len(draws)
            assert abs((draws <= corner).all(axis=1).mean() - expected) < 5 * error

    def test_each_term_is_sampled_from_its_square(self, fitted):
        rng, m = np.random.default_rng(1), len(fitted.indices_)
        terms = fitted.indices_[[0, 1, m // 2, m - 1]]
        which = rng.integers(len(terms), size=12_000)
        draws = fitted.sample_terms(terms[which], rng)
        for j, values in enumerate(fitted.evaluate(self.rule.points, terms).T):
            self.assert_drawn_from(draws[which == j], values**2)

    def test_sample_follows_the_christoffel_function(self, fitted):
        density = fitted.christoffel(self.rule.points) / len(fitted.indices_)
        self.assert_drawn_from(fitted.sample(4000, random_state=2), density)

    def test_sample_is_seeded_and_may_be_empty(self, fitted):
        assert_array_equal(fitted.sample(5, 0), fitted.sample(5, 0))
        assert not np.array_equal(fitted.sample(5, 0), fitted.sample(5, 1))
        assert fitted.sample(0).shape == (0, fitted.n_features_in_)

    def test_christoffel(self, fitted, X):
        assert_allclose(fitted.christoffel(X), (fitted.transform(X) ** 2).sum(axis=1))

    @pytest.mark.parametrize("n_outputs", [1, 9])
    def test_combine(self, fitted, X, n_outputs):
        basis = fitted.with_terms(fitted.indices_[::-2])
        coef = np.random.default_rng(0).standard_normal((n_outputs, len(basis.indices_)))
        assert_allclose(basis.combine(X, coef), fitted.transform(X)[:, ::-2] @ coef.T, atol=1e-9)

    def test_any_terms_at_any_points(self, fitted, X):
        design = fitted.transform(X)
        picks = np.random.default_rng(0).integers(len(fitted.indices_), size=7)
        terms = fitted.indices_[picks]
        assert_allclose(fitted.evaluate(X, terms), design[:, picks], atol=1e-9)
        assert_allclose(fitted.evaluate(X[:1], terms), design[:1, picks], atol=1e-9)
        assert fitted.evaluate(X[:0], terms).shape == (0, 7)
        assert fitted.evaluate(X, terms[:0]).shape == (len(X), 0)

    def test_derivatives(self, fitted, X):
        if not self.differentiable:
            with pytest.raises(NotImplementedError, match="finite differences"):
                fitted.differentiate(X, fitted.indices_, 0)
            return
        for j, spread in enumerate(X.std(axis=0)):
            step = 1e-6 * (spread or 1) * np.eye(X.shape[1])[j]
            expected = (fitted.transform(X + step) - fitted.transform(X - step)) / (2 * step[j])
            slopes = fitted.differentiate(X, fitted.indices_, j)
            assert_allclose(slopes, expected, atol=1e-5 * np.abs(expected).max() + 1e-9)

    def test_term_inputs(self, fitted, X):
        if not self.independent:
            with pytest.raises(ValueError, match="independent"):
                fitted.term_inputs(fitted.indices_)
            return
        points = fitted.sample(1000, random_state=0)
        design, flags = fitted.transform(points), fitted.term_inputs(fitted.indices_)
        for j in range(X.shape[1]):
            shuffled = np.where(np.arange(X.shape[1]) == j, points[::-1], points)
            varies = np.abs(fitted.transform(shuffled) - design).max(axis=0) > 1e-9
            assert_array_equal(flags[:, j], varies)

    def test_leading_terms(self, fitted):
        space = fitted.space_
        terms = space.leading(150)
        assert len(as_set(terms)) == len(terms) == min(150, space.size)
        assert space.contains(terms).all()
        assert not space.contains(-terms[1:]).any()
        for n in (1, 2, 7, 40):
            assert_array_equal(space.leading(n), terms[:n])
        grades = space.grades(terms)
        assert grades.dtype.kind == "i"
        assert_array_equal(grades > 0, terms > 0)
        child, parent = space.parents(terms)
        assert (grades[parent] <= grades[child]).all()
        assert (parent != child).all()
        if space.capped:
            assert len(fitted.indices_) == space.size

    def test_neighbours_exhaust_the_space(self, fitted, X):
        space = fitted.space_
        terms = space.leading(1)
        while len(terms) < 150 and len(new := space.neighbours(terms, 20)):
            assert len(new) <= 20
            assert space.contains(new).all()
            terms = np.vstack([new, terms])
            assert len(as_set(terms)) == len(terms)
        assert len(terms) >= min(150, space.size)
        assert np.isfinite(fitted.evaluate(X, terms)).all()

    def test_names(self, fitted):
        names = fitted.get_feature_names_out()
        assert names[0] == "1"
        assert len(set(names)) == len(fitted.indices_)
        assert list(fitted.describe_inputs()) == fitted.input_names_
        assert len(fitted.input_names_) == fitted.n_features_in_

    def test_copies_agree_whatever_was_called_before(self, fitted, X):
        rng = np.random.default_rng(0)
        fitted.sample_terms(fitted.space_.leading(100), rng)
        fitted.evaluate(X, fitted.space_.leading(100))
        prepared = clone(fitted).prepare(self.data)
        assert len(prepared.indices_) == 1
        for other in (pickle.loads(pickle.dumps(fitted)), prepared.with_terms(fitted.indices_)):
            assert_array_equal(other.transform(X), fitted.transform(X))
            assert_array_equal(other.sample(20, 0), fitted.sample(20, 0))
            assert other.describe_inputs() == fitted.describe_inputs()

    def test_transform_changes_nothing(self, fitted, X):
        state, given = pickle.dumps(fitted), X.copy()
        fitted.transform(X)[:] = np.nan
        assert pickle.dumps(fitted) == state
        assert_array_equal(X, given)
