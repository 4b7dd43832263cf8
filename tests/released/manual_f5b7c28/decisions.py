import numpy as np
from scipy import stats

from skwls import ActiveSampler, Exceedance, PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import calibrate, exceedance


def deflection(X):
    load, stiffness, height = np.asarray(X).T
    return 1.3e5 * load / (stiffness * height**3)


basis = PolynomialBasis(
    {"load": stats.norm(1000, 100), "stiffness": stats.lognorm(0.1, scale=210), "height": (45, 55)}
)
model = SequentialWLSRegressor(
    basis, sampler=ActiveSampler(deflection), max_evals=30, ensemble=True, random_state=0
).fit()

probability, low, high = exceedance(model, 10, random_state=0)  # more than 10 mm
print(probability, low, high)

sampler = ActiveSampler(deflection, goal=Exceedance(10))
aimed = SequentialWLSRegressor(
    basis, sampler=sampler, tol=0.05, max_evals=60, ensemble=True, random_state=0
).fit()
print(exceedance(aimed, 10, random_state=0), aimed.n_evals_)

draws = calibrate(model, 5.6, 0.05, fixed={"load": 1000, "height": 50}, random_state=0)
print(draws["stiffness"].quantile([0.05, 0.5, 0.95]))

from scipy.optimize import minimize

X = model.sample_inputs(1000, random_state=0).to_numpy()
best = minimize(
    lambda x: model.predict([x])[0],
    X[model.predict(X).argmin()],
    jac=lambda x: model.predict_gradient([x])[0],
    bounds=np.column_stack([X.min(axis=0), X.max(axis=0)]),
    tol=1e-12,
)
print(best.x, best.fun, deflection([best.x]))
