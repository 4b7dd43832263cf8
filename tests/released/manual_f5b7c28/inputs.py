import numpy as np
from scipy import stats

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor

inputs = {
    "load": stats.norm(1000, 100),
    "width": (2, 3),
    "stiffness": stats.lognorm(0.2, scale=210),
    "bolts": stats.randint(2, 7),
    "gravity": 9.81,
}
print(PolynomialBasis(inputs, degree=1).get_feature_names_out())

from skwls import Categorical, Levels

lab = {"catalyst": Categorical(["Pd", "Pt", "Ni"]), "celsius": Levels(np.arange(60, 120.5, 0.5))}
print(SequentialWLSRegressor(PolynomialBasis(lab), random_state=0).ask(4))

from skwls import CopulaBasis

people = {"height": stats.norm(170, 8), "weight": stats.lognorm(0.15, scale=70)}
sampler = ActiveSampler(lambda X: X[:, 1] / (X[:, 0] / 100) ** 2)
basis = CopulaBasis(people, [[1, 0.6], [0.6, 1]])
print(SequentialWLSRegressor(basis, sampler=sampler, max_evals=20, random_state=0).fit().var_)

square = [(0, 1), (0, 1)]
print(PolynomialBasis(square, degree=4, q=0.5).fit().indices_.tolist())

from skwls import FourierBasis, TensorBasis

basis = TensorBasis([PolynomialBasis({"radius": (1, 2)}), FourierBasis({"angle": (0, 360)})])
sampler = ActiveSampler(lambda X: X[:, 0] ** 2 * np.cos(np.radians(X[:, 1])))
model = SequentialWLSRegressor(basis, sampler=sampler, max_evals=30, random_state=0).fit()
print(model.var_)  # 3.1

from skwls import EmpiricalBasis

cloud = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 1000)
model = SequentialWLSRegressor(EmpiricalBasis(cloud, degree=8), max_evals=30, random_state=0)
while len(X := model.ask()):
    model.tell(X, np.sin(X[:, 0] + X[:, 1] / 2))
print(model.n_certified_, model.error_estimate_)

from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, SplineTransformer

products = make_pipeline(SplineTransformer(n_knots=3), PolynomialFeatures(2, interaction_only=True))
print(len(EmpiricalBasis(cloud, products).fit().indices_))
