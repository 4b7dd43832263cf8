"""A surrogate of a finite-element solver; needs scikit-fem and matplotlib.

Solve -div(a grad u) = 1 on the unit square, with u = 0 on the boundary. The coefficient a is
constant on each quarter of the square, and its four values are uncertain. The surrogate has one
output per interior node, so its mean and variance are fields.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from scipy import stats
from skfem.models.poisson import laplace, unit_load

from skwls import ActiveSampler, PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import ConvergenceDisplay, sobol_indices

QUARTERS = ["south-west", "south-east", "north-west", "north-east"]


class Diffusion:
    """The solver. The matrix is linear in a, so each quarter is assembled only once."""

    def __init__(self):
        self.mesh = skfem.MeshTri.init_sqsymmetric().refined(3)
        self.interior = self.mesh.interior_nodes()
        element = skfem.ElementTriP1()
        x, y = self.mesh.p[:, self.mesh.t].mean(axis=1)
        quarter = (x > 0.5) + 2 * (y > 0.5)
        self.load = unit_load.assemble(skfem.Basis(self.mesh, element))
        self.matrices = [
            laplace.assemble(skfem.Basis(self.mesh, element, elements=np.flatnonzero(quarter == k)))
            for k in range(len(QUARTERS))
        ]

    def __call__(self, a):
        matrix = sum(value * part for value, part in zip(a, self.matrices, strict=True))
        return skfem.solve(*skfem.condense(matrix, self.load, I=self.interior))[self.interior]

    def draw(self, ax, values, title):
        points = self.mesh.p[:, self.interior]
        ax.figure.colorbar(ax.tricontourf(*points, values, levels=12), ax=ax)
        ax.set(title=title, xlabel="x", ylabel="y")


def main():
    solver = Diffusion()
    model = SequentialWLSRegressor(
        PolynomialBasis(dict.fromkeys(QUARTERS, stats.loguniform(0.3, 3))),
        sampler=ActiveSampler(solver, vectorized=False),
        max_evals=150,
        random_state=0,
    ).fit()

    fresh = model.sample_inputs(200, random_state=1).to_numpy()
    truth = np.array([solver(a) for a in fresh])
    errors = np.sqrt(np.mean((model.predict(fresh) - truth) ** 2, axis=0)) / truth.std(axis=0)
    print(f"{model.n_evals_} solves, {len(errors)} outputs, {model.n_certified_} certified terms")
    print(f"RMSE / std at the worst node: {errors.max():.1e}, estimate {model.error_estimate_:.1e}")

    share = sobol_indices(model).xs("south-west", level="input")["total"]
    figure, axes = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
    solver.draw(axes[0, 0], model.mean_, "mean of u")
    solver.draw(axes[0, 1], np.sqrt(model.var_), "standard deviation of u")
    solver.draw(axes[1, 0], share, "total Sobol index of the south-west quarter")
    ConvergenceDisplay.from_estimator(model, ax=axes[1, 1])
    figure.savefig("diffusion.png")
    print("Wrote diffusion.png")


if __name__ == "__main__":
    main()
