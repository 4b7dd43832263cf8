import skwls
from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor

basis = PolynomialBasis({"load": (1, 2), "width": (2, 3)})
sampler = ActiveSampler(lambda X: X[:, 0] / X[:, 1] ** 3)
model = SequentialWLSRegressor(basis, sampler=sampler, max_evals=20, random_state=0).fit()

skwls.save(model, "beam.skwls")
print(skwls.load("beam.skwls").predict([[1.5, 2.5]]))

from pathlib import Path

Path("beam.c").write_text(skwls.export(model, "c"))
Path("beam.py").write_text(skwls.export(model, "python"))
