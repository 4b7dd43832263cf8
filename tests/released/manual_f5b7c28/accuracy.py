import numpy as np
from scipy import stats

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor

basis = PolynomialBasis({"kelvin": (600, 1200), "bar": stats.loguniform(1, 30)})


def delay(X):
    kelvin, bar = np.asarray(X).T
    return np.exp(9000 / kelvin - 12) / (bar + 0.002 * kelvin)


model = SequentialWLSRegressor(
    basis, sampler=ActiveSampler(delay), link="log", max_evals=30, random_state=0
).fit()
print(model.predict([[900, 5]]), model.predict_interval([[900, 5]]))

model.set_params(link=None, ensemble=True).fit()
print(model.ensemble_)
