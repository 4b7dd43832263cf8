import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from skwls import ActiveSampler, LegendreBasis, SequentialWLSRegressor
from skwls.inspection import coefficients


def test_terms_and_outputs_are_named(two_outputs):
    table = coefficients(two_outputs)
    assert table.columns.tolist() == ["lift", "drag", "certified"]
    assert_allclose(table.loc[["1", "P1(a) P1(b)"], ["lift", "drag"]], [[0, 10], [1, 0]], atol=1e-9)


def test_the_tail_is_not_certified():
    sampler = ActiveSampler(lambda X: np.exp(X.sum(axis=1)))
    model = SequentialWLSRegressor(LegendreBasis(3), sampler=sampler, max_evals=25, random_state=0)
    table = coefficients(model.fit())
    assert_array_equal(table["y"], model.coef_)
    assert_array_equal(np.flatnonzero(table["certified"]), np.arange(model.n_certified_))
    assert not table["certified"].all()
