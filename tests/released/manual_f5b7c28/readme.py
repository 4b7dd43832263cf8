import numpy as np
from scipy import stats
from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor

inputs = PolynomialBasis({"load": stats.norm(1000, 100), "width": (2, 3), "angle": (0, 1)})
sampler = ActiveSampler(lambda X: X[:, 0] * np.cos(X[:, 2]) / X[:, 1] ** 3)  # your simulator
model = SequentialWLSRegressor(inputs, sampler=sampler, max_evals=50, ensemble=True).fit()
print(model.predict([[1100, 2.5, 0.3]]), model.summary())
