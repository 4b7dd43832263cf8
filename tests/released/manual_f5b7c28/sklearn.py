import numpy as np

from skwls import ActiveSampler, LegendreBasis, PolynomialBasis, SequentialWLSRegressor


def simulate(X):
    return np.sin(2 * X[:, 0] + X[:, 1])


rng = np.random.default_rng(0)
X = rng.uniform(-1, 1, (60, 2))
y = simulate(X)

model = SequentialWLSRegressor().fit(X, y)
print(model.n_certified_, len(model.coef_), model.error_estimate_)

from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import QuantileTransformer

pipeline = Pipeline(
    [("ranks", QuantileTransformer(n_quantiles=20)), ("wls", SequentialWLSRegressor())]
)
search = GridSearchCV(pipeline, {"wls__basis__degree": [1, 3, 5]}, cv=3).fit(X, y)
print(search.best_params_)

study = SequentialWLSRegressor(
    LegendreBasis(2), sampler=ActiveSampler(simulate), max_evals=30, random_state=0
).fit()
runs = study.sampler_.X_, study.sampler_.y_
search = GridSearchCV(SequentialWLSRegressor(LegendreBasis(2)), {"basis__degree": [3, 7]}, cv=3)
search.fit(*runs)

sample = study.sampler_
design = study.basis_.transform(sample.X_)[:, : study.n_certified_]
gramian = design.T @ (sample.weights_[:, None] * design) / len(design)
assert np.isclose(np.linalg.norm(gramian - np.eye(len(gramian)), 2), study.gramian_deviation_)

basis = PolynomialBasis([(-1, 1), (-1, 1)], degree=5)
streamed = SequentialWLSRegressor(basis, growth="ordered", tail=False)
for _ in range(5):
    chunk = rng.uniform(-1, 1, (20_000, 2))
    streamed.partial_fit(chunk, simulate(chunk))
print(streamed.history_)
