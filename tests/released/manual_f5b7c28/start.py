import numpy as np
from scipy import stats

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor, save

basis = PolynomialBasis({"angle": stats.norm(0.7, 0.05), "speed": (18, 22), "drag": (0.0, 0.1)})


def simulate(X):
    """Return the range of a throw for each row of X."""
    angle, speed, drag = np.asarray(X).T
    return speed**2 * np.sin(2 * angle) / (9.81 + drag * speed * np.sin(angle))


model = SequentialWLSRegressor(
    basis, sampler=ActiveSampler(simulate), max_evals=40, random_state=0
).fit()

print(model.predict([[0.75, 20, 0.05]]))
print(model.error_estimate_, model.mean_, model.var_)
print(model.summary())

model = SequentialWLSRegressor(basis, max_evals=40, random_state=0)
while len(X := model.ask()):
    model.tell(X, simulate(X))
    save(model, "throw.skwls")
print(model.stop_reason_)

X = model.sample_inputs(60, random_state=1)
model = SequentialWLSRegressor(basis).fit(X, simulate(X))
