import numpy as np

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor


def study(inputs, function, max_evals, seed=0, **settings):
    sampler = ActiveSampler(function, journal=settings.pop("journal", None))
    return SequentialWLSRegressor(
        PolynomialBasis(inputs), sampler=sampler, max_evals=max_evals, random_state=seed, **settings
    ).fit()


def fit(inputs, X, y):
    return SequentialWLSRegressor(PolynomialBasis(inputs)).fit(X, y)


def error(model, function, X=None):
    X = np.asarray(model.sample_inputs(3000, random_state=1)) if X is None else X
    return np.sqrt(np.mean((model.predict(X) - function(X)) ** 2)) / function(X).std()


def rows(n, d, seed=0):
    return np.random.default_rng(seed).random((n, d))
