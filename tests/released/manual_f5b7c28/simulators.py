import numpy as np

from skwls import ActiveSampler, CommandOracle, PolynomialBasis, SequentialWLSRegressor

basis = PolynomialBasis({"load": (-1, 1), "width": (2, 3)})


def simulate(X):
    return np.sin(X[:, 0] * X[:, 1])


sampler = ActiveSampler(simulate, journal="study.sqlite")
model = SequentialWLSRegressor(basis, sampler=sampler, max_evals=20, random_state=0).fit()

model.set_params(max_evals=24)
while model.partial_fit().stop_reason_ is None:
    pass

from concurrent.futures import ThreadPoolExecutor

with ThreadPoolExecutor(4) as pool:
    sampler = ActiveSampler(simulate, executor=pool, batch_size=4)
    SequentialWLSRegressor(basis, sampler=sampler, max_evals=12, random_state=0).fit()

import sys
from pathlib import Path

Path("beam.py").write_text("print('deflection =', @{load} / @{width} ** 3)")
oracle = CommandOracle([sys.executable, "beam.py"], template="beam.py", timeout=60)
beam = SequentialWLSRegressor(basis, sampler=ActiveSampler(oracle), max_evals=8).fit()


def labelled(X):
    return {"stress": X["load"] / X["width"], "mass": 7.8 * X["width"]}


sampler = ActiveSampler(labelled, as_frame=True)
print(SequentialWLSRegressor(basis, sampler=sampler, max_evals=8).fit().output_names_)
