import numpy as np

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import CurveDisplay, sobol_indices

basis = PolynomialBasis({"rate": (0.5, 1.5), "start": (1, 2)})
times = np.linspace(0.1, 2, 20).round(2)


def level(X):
    return {t: X["start"] / (1 + (X["rate"] * t) ** 2) for t in times}


sampler = ActiveSampler(level, as_frame=True)
model = SequentialWLSRegressor(basis, sampler=sampler, max_evals=20, random_state=0).fit()

print(model.error_estimates_)  # one per output; error_estimate_ is the worst
print(sobol_indices(model, output=1.5))  # at one time
print(sobol_indices(model, aggregate=True))  # of the whole curve
CurveDisplay.from_estimator(model).figure_.savefig("curve.png")


def until_empty(X):
    return {t: values.where(values > 0.3) for t, values in level(X).items()}


model.set_params(sampler__oracle=until_empty, sampler__partial=True).fit()
print(model.predict([[1.4, 1.1], [0.6, 1.9]], return_std=True)[1][:, -1])
