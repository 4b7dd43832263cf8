import numpy as np
from scipy import stats

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor


def deflection(X):
    load, length, width, height = np.asarray(X).T
    return 4 * load * length**3 / (210e3 * width * height**3)


inputs = {
    "load": stats.norm(1000, 100),
    "length": (900, 1100),
    "width": (28, 32),
    "height": (45, 55),
}
model = SequentialWLSRegressor(
    PolynomialBasis(inputs), sampler=ActiveSampler(deflection), max_evals=50, random_state=0
).fit()

print(model.summary())

print(model.mean_, np.sqrt(model.var_))

values = model.predict(model.sample_inputs(100_000, random_state=1))
print(np.quantile(values, [0.05, 0.5, 0.95]))

print(model.history_.tail(3))

X_new = model.sample_inputs(40, random_state=2)
y_new = deflection(X_new)
predicted, std = model.predict(X_new, return_std=True)
print(model.error_estimate_, np.sqrt(np.mean((predicted - y_new) ** 2) / model.var_))
print(np.mean(np.abs(predicted - y_new) <= 2 * std))

from skwls.inspection import sobol_indices

print(sobol_indices(model))
print(sobol_indices(model, pairs=True).loc["length:height"])
print(sobol_indices(model, groups={"section": ["width", "height"], "use": ["load", "length"]}))

X = model.sample_inputs(60, random_state=3)
y = X.assign(deflection=deflection(X), area=X["width"] * X["height"])[["deflection", "area"]]
both = SequentialWLSRegressor(PolynomialBasis(inputs)).fit(X, y)

print(sobol_indices(both)["total"].unstack("output"))
print(sobol_indices(both, output="area"))

from skwls.inspection import shapley_effects

print(shapley_effects(model, random_state=0))

from skwls.inspection import coefficients

print(coefficients(model).sort_values("y", key=abs, ascending=False).head())

print(model.predict_gradient([[1000, 1000, 30, 50]]))

import matplotlib.pyplot as plt

from skwls.inspection import ConvergenceDisplay, PredictionDisplay, SamplingDisplay, SobolDisplay

figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
ConvergenceDisplay.from_estimator(model, ax=axes[0, 0])
SobolDisplay.from_estimator(model, ax=axes[0, 1])
SamplingDisplay.from_estimator(model, ["load", "height"], ax=axes[1, 0])
PredictionDisplay.from_estimator(model, X_new, y_new, kind="residual_vs_predicted", ax=axes[1, 1])
figure.savefig("results.png")

from sklearn.inspection import PartialDependenceDisplay, permutation_importance

PartialDependenceDisplay.from_estimator(model, X_new, ["height"])
print(permutation_importance(model, X_new, y_new, random_state=0).importances_mean)
