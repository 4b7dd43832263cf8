"""Thirty runs with gradients against 300 without, on a flow with 20 uncertain inputs.

Water seeps through a square of rock from left to right. The log of the rock's permeability is a sum
of 20 smooth modes, and the output is the pressure at a well. One more solve, the adjoint, gives the
derivatives by all 20. Needs scikit-fem.
"""

import numpy as np
import skfem
from scipy import stats
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor

SPACE = skfem.Basis(skfem.MeshTri.init_sqsymmetric().refined(3), skfem.ElementTriP1())
INLET, OUTLET = (SPACE.get_dofs(lambda p, x=x: p[0] == x).all() for x in (0, 1))
FREE = SPACE.complement_dofs(np.r_[INLET, OUTLET])
WELL = SPACE.probes(np.array([[0.4], [0.3]])).toarray()[0]
ACROSS, UP = np.pi * SPACE.global_coordinates().value
ORDERS = sorted(np.ndindex(6, 6), key=lambda pair: np.hypot(*pair))[1:21]
MODES = np.array([np.cos(i * ACROSS) * np.cos(j * UP) / (1 + np.hypot(i, j)) for i, j in ORDERS])


@skfem.BilinearForm
def seepage(u, v, fields):
    return fields.permeability * dot(grad(u), grad(v))


def pressure_and_gradient(x):
    permeability = np.exp(np.tensordot(x, MODES, 1))
    matrix = seepage.assemble(SPACE, permeability=permeability)
    factor, (pressure, adjoint) = splu(matrix[FREE][:, FREE].tocsc()), np.zeros((2, SPACE.N))
    pressure[INLET] = 1
    pressure[FREE] = factor.solve(-(matrix @ pressure)[FREE])
    adjoint[FREE] = factor.solve(WELL[FREE])
    density = permeability * dot(*(grad(SPACE.interpolate(u)) for u in (pressure, adjoint)))
    return WELL @ pressure, -np.tensordot(MODES, density * SPACE.dx, 2)


def pressure(x):
    return pressure_and_gradient(x)[0]


basis = PolynomialBasis([stats.norm()] * len(MODES))
new = np.random.default_rng(1).standard_normal((300, len(MODES)))
truth = np.array([pressure(x) for x in new])
for oracle, gradient, n in ((pressure_and_gradient, True, 30), (pressure, False, 300)):
    sampler = ActiveSampler(oracle, vectorized=False, gradient=gradient, batch_size=n // 3)
    model = SequentialWLSRegressor(basis, sampler=sampler, max_evals=n, random_state=0).fit()
    error = np.sqrt(np.mean((model.predict(new) - truth) ** 2)) / truth.std()
    print(
        f"{n} runs {'with' if gradient else 'without'} gradients: the error is {error:.1%} of the "
        f"standard deviation, and is estimated at {model.error_estimate_:.1%}."
    )
